//! Every spin lock for exclusion, and the fair ones for order.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use loom_tests::memory::{Weakening, on_next_spin, zeroed};
use loom_tests::threads::{in_parallel, spawn, wait_until};
use loom_tests::{Data, RACE, check, holding, refute};
use microkit_futex_spinlocks::*;
use spin_tests::roster::{Enrol, Entrant, Lock};

thread_local! {
    static TICKS: Cell<u64> = const { Cell::new(0) };
}

/// On the ticking clock, every waiter looks preempted.
const IMPATIENT: u64 = 0;
const PATIENT: u64 = u64::MAX;

fn caller<C: Enrol>(index: usize, patience: u64) -> C {
    let clock = || TICKS.replace(TICKS.get() + 1);
    // SAFETY: each thread of a case has its own index, and the clock only counts.
    unsafe { C::enrol(Entrant { index, clock, patience }) }.unwrap()
}

/// One thread for each script, in which `L` is a `lock` and `T` a `try_lock`.
fn excludes<R: Lock>(scripts: &'static [&str]) {
    let (lock, data) = (zeroed::<SpinLock<R, ()>>(), Rc::new(Data::default()));
    let last = lock.clone();
    in_parallel(scripts.len(), move |index| {
        let me = caller(index, IMPATIENT);
        for step in scripts[index].chars() {
            if step == 'L' {
                holding(lock.lock(&me), || data.increment());
                continue;
            }
            // A first attempt that spins has waited for a holder.
            on_next_spin(|| panic!("try_lock waited"));
            let guard = lock.try_lock(&me);
            on_next_spin(|| ());
            if let Some(guard) = guard {
                holding(guard, || data.increment());
            }
        }
    });
    assert!(last.try_lock(&caller(0, IMPATIENT)).is_some(), "the lock was left held");
}

/// Thread `i` locks `rounds[i]` times. While one waits, at most `limit` that call later get in.
fn keeps_order<R: Lock>(rounds: &'static [usize], limit: usize) {
    let lock = zeroed::<SpinLock<R, ()>>();
    let waiting = Rc::new(RefCell::new(Vec::<Rc<Wait>>::new()));
    in_parallel(rounds.len(), move |index| {
        let me = caller(index, PATIENT);
        for _ in 0..rounds[index] {
            let earlier = waiting.borrow().clone();
            let wait = Rc::new(Wait::default());
            let (list, entry) = (waiting.clone(), wait.clone());
            on_next_spin(move || list.borrow_mut().push(entry));
            holding(lock.lock(&me), || {
                wait.over.set(true);
                for passed in earlier.iter().filter(|wait| !wait.over.get()) {
                    let times = passed.overtaken.replace(passed.overtaken.get() + 1);
                    assert!(times < limit, "a waiter was overtaken");
                }
            });
        }
    });
}

#[derive(Default)]
struct Wait {
    over: Cell<bool>,
    overtaken: Cell<usize>,
}

macro_rules! cases {
    (pair $lock:ty, $preemptions:literal) => {
        #[test]
        fn excludes_two_that_lock_twice() {
            check(3, || excludes::<$lock>(&["LL", "LL"]));
        }

        #[test]
        fn try_lock_excludes_and_never_waits() {
            check(3, || excludes::<$lock>(&["TL", "LT"]));
            check(3, || excludes::<$lock>(&["T", "LLL"]));
        }

        #[test]
        fn races_without_its_acquires_or_its_releases() {
            for weakening in [Weakening::NoAcquire, Weakening::NoRelease] {
                refute(2, Some(weakening), RACE, || excludes::<$lock>(&["L", "L"]));
            }
        }
    };
    (crowd $lock:ty, $preemptions:literal) => {
        #[test]
        fn excludes_three() {
            check($preemptions, || excludes::<$lock>(&["LL", "L", "L"]));
        }
    };
    (fifo $lock:ty, $preemptions:literal) => {
        #[test]
        fn serves_in_order_of_arrival() {
            check($preemptions, || keeps_order::<$lock>(&[2, 1, 1], 0));
        }
    };
    (unfair $lock:ty, $preemptions:literal) => {
        #[test]
        fn fails_the_check_of_order() {
            refute(2, None, "overtaken", || keeps_order::<$lock>(&[3, 1], 1));
        }
    };
    ($($module:ident: $lock:ty, $preemptions:literal => $($kind:ident)*;)*) => {$(
        mod $module {
            use super::*;
            $(cases!($kind $lock, $preemptions);)*
        }
    )*};
}

// The number is the bound on preemptions with three threads: the most that takes a second or two.
cases! {
    test_and_set: TestAndSet, 2 => pair crowd unfair;
    compare_and_swap: CompareAndSwap, 2 => pair crowd unfair;
    test_and_test_and_set: TestAndTestAndSet, 1 => pair crowd unfair;
    backoff: Backoff, 1 => pair crowd unfair;
    ticket: Ticket, 1 => pair crowd fifo;
    bounded_waiting: BoundedWaiting<3>, 1 => pair crowd;
    peterson: Peterson, 1 => pair;
    anderson: Anderson<3>, 2 => pair crowd fifo;
    anderson_with_too_few_slots: Anderson<2>, 1 => crowd fifo;
    clh: Clh<3>, 2 => pair crowd fifo;
    mcs: Mcs<3>, 1 => pair crowd fifo;
    hemlock: Hemlock<3>, 2 => pair crowd fifo;
    time_published: TimePublished<3>, 1 => pair crowd fifo;
}

#[test]
fn peterson_serves_in_order_of_arrival() {
    check(3, || keeps_order::<Peterson>(&[2, 2], 0));
}

#[test]
fn peterson_races_without_its_fences() {
    refute(2, Some(Weakening::NoFences), RACE, || excludes::<Peterson>(&["L", "L"]));
}

#[test]
fn bounded_waiting_lets_fewer_than_n_overtake() {
    check(3, || keeps_order::<BoundedWaiting<2>>(&[4, 1], 1));
    check(1, || keeps_order::<BoundedWaiting<3>>(&[2, 1, 2], 2));
}

#[test]
fn hemlocks_that_share_a_grant_word_each_reach_their_own_successor() {
    check(2, || {
        let (set, data) = (zeroed::<HemlockSet<2, 3>>(), Rc::new(<[Data; 2]>::default()));
        in_parallel(3, move |index| {
            let me = caller(index, PATIENT);
            let locks = [&[0, 1][..], &[0], &[1]][index];
            locks.iter().for_each(|&lock| set.lock_nth(lock, &me));
            for &lock in locks {
                data[lock].increment();
                // SAFETY: it was locked above.
                unsafe { set.unlock_nth(lock, &me) };
            }
        });
    });
}

/// A waiter queues, and does not run again until the one behind it has had the lock.
fn a_waiter_is_preempted(patience: u64) {
    let lock = zeroed::<SpinLock<TimePublished<3>, ()>>();
    let (data, queued) = (Rc::new(Data::default()), Rc::new(Cell::new(0)));
    let overtaken = Rc::new(Cell::new(false));
    let timed = move |index, clock| {
        // SAFETY: each thread has its own index, and the clocks are constants.
        unsafe { TimedContender::enrol(Entrant { index, clock, patience }) }.unwrap()
    };
    let holder = timed(0, || 100);
    let waiters = holding(lock.lock(&holder), || {
        data.increment();
        [(1, (|| 1) as fn() -> u64), (2, || 100)].map(|(index, clock)| {
            let (lock, data, count) = (lock.clone(), data.clone(), queued.clone());
            let (overtaken, resume) = (overtaken.clone(), overtaken.clone());
            let waiter = spawn(move || {
                on_next_spin(move || {
                    count.set(index);
                    wait_until(move || index == 2 || resume.get());
                });
                holding(lock.lock(&timed(index, clock)), || {
                    data.increment();
                    overtaken.set(true);
                });
            });
            let queued = queued.clone();
            wait_until(move || queued.get() == index);
            waiter
        })
    });
    waiters.into_iter().for_each(|waiter| waiter.join().unwrap());
    assert_eq!(data.read(), 3);
}

#[test]
fn a_preempted_waiter_is_skipped_and_rejoins() {
    check(2, || a_waiter_is_preempted(10));
    refute(2, None, "every thread is waiting", || a_waiter_is_preempted(PATIENT));
}
