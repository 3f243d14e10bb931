//! Starting, ending, joining and scheduling threads.

use alloc::string::ToString;
use alloc::vec::Vec;
use core::cell::Cell;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicBool, AtomicUsize};
use core::time::Duration;

use microkit_futex::sync::{Acquired, Patience, RawLock, RawMutex};
use microkit_futex::{Semaphore, owner_id, priority};
use microkit_futex_std::sync::{Barrier, Mutex, mpsc};
use microkit_futex_std::thread::{self, Builder, JoinHandle};
use microkit_futex_std::thread_local;
use microkit_futex_std::time::Instant;
use microkit_futex_thread::{self as native, ANY_CORE, DeadlockCycle, Error, Options, Thread};

use crate::{has_waiters, wait_until};

crate::cases! {
    a_second_thread_in_a_pd_sees_nothing_of_the_first,
    a_join_makes_room_for_exactly_one,
    detached_threads_give_their_pds_back,
    a_scope_gives_its_pds_back,
    a_thread_starts_at_its_priority_and_on_its_core,
    one_thread_sets_the_priority_of_another,
    a_holder_inherits_through_a_mutex_on_a_stack,
    a_deadlock_report_names_the_threads,
    a_join_can_time_out_and_an_old_handle_names_nobody,
    a_cycle_of_joins_is_refused,
    every_thread_sees_a_setvar,
    a_join_of_a_reservation_never_outlives_it,
    a_lock_in_a_cycle_with_a_timed_wait_does_not_panic,
    a_sleep_until_an_instant_is_never_short,
    reading_the_clock_makes_no_request,
}

const FURTHER_THREADS: usize = 8;
const PRIORITY: u8 = 100;

fn a_second_thread_in_a_pd_sees_nothing_of_the_first() {
    thread_local!(static MARK: Cell<u32> = const { Cell::new(1) });
    static LOCK: RawMutex = RawMutex::UNLOCKED;

    let first = Builder::new().name("old".into()).spawn(|| {
        MARK.set(2);
        Thread::current().set_priority(PRIORITY + 5).unwrap();
        assert_eq!(LOCK.lock(Patience::FOREVER), Ok(Acquired::Consistent));
        (Thread::current().index(), owner_id())
    });
    let (index, owner) = first.unwrap().join().unwrap();
    let second = thread::spawn(|| {
        let name = Thread::current().name().unwrap().to_string();
        let lock = (LOCK.is_held_by_me(), LOCK.lock(Patience::Try));
        (Thread::current().index(), owner_id(), (MARK.get(), priority::effective(), name, lock))
    });
    let (second_index, second_owner, seen) = second.join().unwrap();
    assert!(second_index == index && second_owner != owner);
    assert_eq!(seen, (1, PRIORITY, "app.1".into(), (false, Ok(Acquired::OwnerDied))));
}

/// A thread that runs until its sender is dropped.
fn lingering() -> Result<(mpsc::Sender<()>, JoinHandle<()>), Error> {
    let (sender, receiver) = mpsc::channel();
    Ok((sender, Builder::new().spawn(move || _ = receiver.recv())?))
}

fn release((sender, thread): (mpsc::Sender<()>, JoinHandle<()>)) {
    drop(sender);
    thread.join().unwrap();
}

fn a_join_makes_room_for_exactly_one() {
    let mut threads: Vec<_> = (0..FURTHER_THREADS).map(|_| lingering().unwrap()).collect();
    for _ in 0..3 * FURTHER_THREADS {
        assert_eq!(lingering().err(), Some(Error::Exhausted));
        release(threads.remove(0));
        threads.push(lingering().unwrap());
    }
    threads.into_iter().for_each(release);
}

fn detached_threads_give_their_pds_back() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    let start = || Builder::new().spawn(|| _ = RUNS.fetch_add(1, SeqCst));
    for round in 0..5 * FURTHER_THREADS {
        wait_until(|| {
            // Half are detached after they have ended, and the rest most likely before.
            let handle = start().inspect(|it| wait_until(|| round % 2 == 0 || it.is_finished()));
            handle.is_ok()
        });
    }
    let reserve_all = || (0..FURTHER_THREADS).map(|_| native::reserve(ANY_CORE));
    wait_until(|| reserve_all().collect::<Result<Vec<_>, _>>().is_ok());
    assert_eq!(RUNS.load(SeqCst), 5 * FURTHER_THREADS);
}

fn a_scope_gives_its_pds_back() {
    let everyone = Barrier::new(FURTHER_THREADS);
    for _ in 0..3 {
        thread::scope(|scope| {
            (0..FURTHER_THREADS).for_each(|_| _ = scope.spawn(|| everyone.wait()))
        });
    }
    let runs = AtomicUsize::new(0);
    thread::scope(|scope| {
        for _ in 0..2 * FURTHER_THREADS {
            let handle = scope.spawn(|| runs.fetch_add(1, SeqCst));
            wait_until(|| handle.is_finished());
        }
    });
    assert_eq!(runs.into_inner(), 2 * FURTHER_THREADS);
}

fn a_thread_starts_at_its_priority_and_on_its_core() {
    // It runs before its creator goes on, though that is above the priority of an idle PD.
    Thread::current().set_priority(PRIORITY + 10).unwrap();
    let has_run = AtomicBool::new(false);
    thread::scope(|scope| {
        let higher = Builder::new().core(0).priority(PRIORITY + 11);
        higher.spawn_scoped(scope, || has_run.store(true, SeqCst)).unwrap();
        assert!(has_run.load(SeqCst));
    });
    assert_eq!(thread::spawn(priority::effective).join().unwrap(), PRIORITY + 10);
    Thread::current().set_priority(PRIORITY).unwrap();

    let refusal = |builder: Builder| builder.spawn(|| ()).err();
    let not_permitted = Error::Futex(microkit_futex::Error::NotPermitted);
    assert_eq!(refusal(Builder::new().priority(121)), Some(not_permitted));
    assert_eq!(refusal(Builder::new().core(4)), Some(Error::NoSuchCore));
    assert_eq!(refusal(Builder::new().stack_size(1 << 20)), Some(Error::Invalid));
    assert_eq!(thread::available_parallelism().unwrap().get(), pd::cores());

    // The creator spins above it, so the thread can answer only from another core.
    for core in 1..pd::cores() as u8 {
        let lower = Builder::new().core(core).priority(PRIORITY - 1);
        let thread = lower.spawn(|| Thread::current().core()).unwrap();
        while !thread.is_finished() {
            core::hint::spin_loop();
        }
        assert_eq!(thread.join().unwrap(), Ok(core));
    }
}

fn one_thread_sets_the_priority_of_another() {
    let (handle, go) = (Mutex::new(None), Semaphore::default());
    thread::scope(|scope| {
        let other = scope.spawn(|| {
            *handle.lock().unwrap() = Some(Thread::current());
            go.acquire().unwrap();
            (priority::base(), priority::effective())
        });
        wait_until(|| handle.lock().unwrap().is_some());
        let thread = handle.lock().unwrap().unwrap();
        thread.set_priority(7).unwrap();
        assert_eq!(thread.priority(), Ok(7));
        go.release(1).unwrap();
        assert_eq!(other.join().unwrap(), (7, 7));
    });
}

fn a_holder_inherits_through_a_mutex_on_a_stack() {
    let lock = microkit_futex::Mutex::new(());
    thread::scope(|scope| {
        let guard = lock.lock().unwrap();
        let higher = Builder::new().priority(PRIORITY + 15);
        higher.spawn_scoped(scope, || drop(lock.lock().unwrap())).unwrap();
        wait_until(|| has_waiters(&lock, 1));
        assert_eq!(priority::effective(), PRIORITY + 15);
        drop(guard);
        assert_eq!(priority::effective(), PRIORITY);
    });
}

fn a_deadlock_report_names_the_threads() {
    let [mine, theirs] = [(); 2].map(microkit_futex::Mutex::new);
    thread::scope(|scope| {
        let _guard = mine.lock().unwrap();
        let take_both = || drop((theirs.lock().unwrap(), mine.lock().unwrap()));
        Builder::new().name("parser".into()).spawn_scoped(scope, take_both).unwrap();
        wait_until(|| has_waiters(&mine, 1));
        let error = theirs.lock().err().map(|error| error.error());
        assert_eq!(error, Some(microkit_futex::Error::Deadlock));
        assert_eq!(DeadlockCycle.to_string(), "app -> app.1 (parser) -> app");
    });
}

fn start(entry: extern "C" fn(usize) -> usize, argument: usize) -> Thread {
    // SAFETY: the function is safe to call anywhere.
    unsafe { native::reserve(ANY_CORE).unwrap().start(&Options::default(), entry, argument) }
        .unwrap()
}

fn a_join_can_time_out_and_an_old_handle_names_nobody() {
    static GO: AtomicBool = AtomicBool::new(false);
    extern "C" fn linger(argument: usize) -> usize {
        wait_until(|| GO.swap(false, SeqCst));
        argument + 1
    }
    let old = start(linger, 41);
    assert_eq!(old.join_until(Duration::from_millis(2).into()), Err(Error::TimedOut));
    GO.store(true, SeqCst);
    assert_eq!(old.join(), Ok(42));

    let new = start(linger, 0);
    assert_eq!(new.index(), old.index());
    for stale in [old, Thread::from_bits(0), Thread::from_bits(u64::MAX)] {
        assert_eq!(stale.join(), Err(Error::NoSuchThread));
        assert_eq!(stale.detach(), Err(Error::NoSuchThread));
    }
    new.detach().unwrap();
    assert_eq!(new.join(), Err(Error::NotJoinable));
    GO.store(true, SeqCst);
    wait_until(|| !new.exists());
}

fn a_cycle_of_joins_is_refused() {
    extern "C" fn join_creator(creator: usize) -> usize {
        let join = || Thread::from_bits(creator as u64).join_until(Duration::from_millis(1).into());
        wait_until(|| join() == Err(Error::Deadlock));
        1
    }
    assert_eq!(Thread::current().join(), Err(Error::Deadlock));
    let other = start(join_creator, Thread::current().to_bits() as usize);
    // Whichever of the two joins comes second is refused.
    wait_until(|| other.join() == Ok(1));
}

fn every_thread_sees_a_setvar() {
    pd::setvar!(fn address = shared_address);
    assert_eq!([address(), thread::spawn(address).join().unwrap()], [0x2000_0000; 2]);
}

/// The joiner is below the first thread, so it runs again only once the PD has a new thread.
fn a_join_of_a_reservation_never_outlives_it() {
    static GO: AtomicBool = AtomicBool::new(false);
    extern "C" fn linger(_: usize) -> usize {
        wait_until(|| GO.swap(false, SeqCst));
        7
    }
    for detached in [false, true] {
        let reserved = native::reserve(ANY_CORE).unwrap();
        let old = reserved.thread();
        let joiner =
            Builder::new().core(0).priority(PRIORITY - 1).spawn(move || old.join()).unwrap();
        wait_until(|| old.join_until(Duration::ZERO.into()) == Err(Error::NotJoinable));
        if detached {
            // SAFETY: the function is safe to call anywhere.
            unsafe { reserved.start(&Options { detached, ..Options::default() }, linger, 0) }
                .unwrap();
            assert_eq!(joiner.join().unwrap(), Err(Error::NotJoinable));
            GO.store(true, SeqCst);
            wait_until(|| !old.exists());
        } else {
            drop(reserved);
            let new = start(linger, 0);
            assert_eq!(new.index(), old.index());
            assert_eq!(joiner.join().unwrap(), Err(Error::NoSuchThread));
            assert_eq!(old.set_priority(PRIORITY + 1), Err(Error::NoSuchThread));
            GO.store(true, SeqCst);
            assert_eq!(new.join(), Ok(7));
        }
    }
}

fn a_lock_in_a_cycle_with_a_timed_wait_does_not_panic() {
    let (mine, theirs) = (microkit_futex::Mutex::new(()), Mutex::new(()));
    thread::scope(|scope| {
        let _guard = mine.lock().unwrap();
        scope.spawn(|| {
            let _guard = theirs.lock().unwrap();
            while !has_waiters(&theirs, 1) {
                assert!(mine.lock_timeout(Duration::from_millis(20)).is_err());
            }
        });
        wait_until(|| has_waiters(&mine, 1));
        drop(theirs.lock().unwrap());
    });
}

fn a_sleep_until_an_instant_is_never_short() {
    let mut deadline = Instant::now();
    for _ in 0..5 {
        deadline += Duration::from_millis(1);
        thread::sleep_until(deadline);
        assert!(Instant::now() >= deadline);
    }
}

fn reading_the_clock_makes_no_request() {
    let count = || {
        let before = microkit_futex::diagnostics::requests();
        Instant::now();
        microkit_futex::diagnostics::requests() - before
    };
    // The second count is a request itself.
    assert_eq!([count(), thread::spawn(count).join().unwrap()], [1; 2]);
}
