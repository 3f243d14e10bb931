//! The blocking locks, over the real turnstile core. A lost wake-up leaves every thread waiting.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use loom_tests::memory::Weakening::{NoAcquire, NoRelease};
use loom_tests::system::{System, expire_timeouts, statuses_seen};
use loom_tests::{Data, RACE, check, holding, refute};
use microkit_futex::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex::sync::{Lock, RawLock};
use microkit_futex::*;
use microkit_futex_abi::Answer;
use microkit_futex_abi::mailbox::status::PARKED;
use zerocopy::FromBytes;

const EQUALS: System = System::new(&[1, 1]);
const THREE_EQUALS: System = System::new(&[1, 1, 1]);
const LOW_HIGH: System = System::new(&[1, 2]);
const LOW_MID_HIGH: System = System::new(&[1, 2, 3]);

/// Checks `case`, and that it made a client block.
fn check_blocking(preemptions: usize, case: impl Fn() + Send + Sync + 'static) {
    check(preemptions, case);
    assert!(statuses_seen().contains(&PARKED), "nobody ever blocked");
}

/// Shows that `case` depends on the lock's own acquires and releases, not on the harness.
fn needs_its_orderings(case: fn()) {
    for weakening in [NoAcquire, NoRelease] {
        refute(2, Some(weakening), RACE, case);
    }
}

/// Client `i` locks `rounds[i]` times.
fn excludes<R: RawLock + FromBytes + 'static>(system: System, rounds: &'static [usize]) {
    system.run(move |number, lock: &Lock<R, ()>, data| {
        for _ in 0..rounds[number] {
            holding(lock.lock().unwrap(), || data.increment());
        }
    });
}

mod mutex {
    use microkit_futex::sync::RawMutex;

    use super::*;

    #[test]
    fn is_handed_between_two_priorities() {
        check_blocking(3, || excludes::<RawMutex>(LOW_HIGH, &[2, 2]));
        needs_its_orderings(|| excludes::<RawMutex>(LOW_HIGH, &[1, 1]));
    }

    #[test]
    fn is_handed_among_three_priorities() {
        check_blocking(2, || excludes::<RawMutex>(LOW_MID_HIGH, &[1, 1, 1]));
    }

    #[test]
    fn is_lent_to_an_equal_and_still_reaches_its_grantee() {
        for (preemptions, system, rounds) in
            [(3, EQUALS, &[3, 1][..]), (2, THREE_EQUALS, &[2, 1, 1])]
        {
            check(preemptions, move || excludes::<RawMutex>(system, rounds));
            assert!(statuses_seen().contains(&Answer::MAY_BARGE.0), "nobody barged");
        }
    }

    #[test]
    fn works_in_a_region_that_the_server_cannot_read() {
        check_blocking(3, || excludes::<RawMutex>(System { unmapped: true, ..EQUALS }, &[2, 2]));
    }

    #[test]
    fn a_timeout_that_races_the_unlock_leaves_the_lock_usable() {
        check(2, || {
            LOW_MID_HIGH.run(|number, mutex: &Mutex<()>, data| {
                match number {
                    0 => {}
                    1 => return expire_timeouts(),
                    _ => match mutex.lock_timeout(Duration::from_secs(1)) {
                        Ok(guard) => return holding(guard, || data.increment()),
                        Err(failure) => assert_eq!(failure.error(), Error::TimedOut),
                    },
                }
                holding(mutex.lock().unwrap(), || data.increment());
            });
        });
        assert!(statuses_seen().contains(&Answer::failed(Error::TimedOut).0));
    }
}

#[test]
fn a_plain_mutex_excludes_and_loses_no_waiter() {
    check_blocking(3, || excludes::<sync::RawPlainMutex>(EQUALS, &[2, 2]));
    check_blocking(2, || excludes::<sync::RawPlainMutex>(THREE_EQUALS, &[1, 1, 1]));
    needs_its_orderings(|| excludes::<sync::RawPlainMutex>(EQUALS, &[1, 1]));
}

#[test]
fn a_ceiling_mutex_excludes_and_gives_its_priority_back() {
    check_blocking(3, || excludes::<sync::RawCeilingMutex<9>>(LOW_HIGH, &[2, 1]));
    needs_its_orderings(|| excludes::<sync::RawCeilingMutex<9>>(LOW_HIGH, &[1, 1]));
}

#[test]
fn a_reentrant_mutex_is_held_until_its_outer_guard_goes() {
    let case = || {
        LOW_HIGH.run(|_, mutex: &ReentrantMutex<()>, data| {
            holding(mutex.lock().unwrap(), || {
                holding(mutex.lock().unwrap(), || data.increment());
                data.increment();
            });
        });
    };
    check_blocking(3, case);
    needs_its_orderings(case);
}

#[derive(FromBytes)]
struct Monitor {
    mutex: Mutex<()>,
    changed: Condvar,
}

/// Client 0 changes the data and then notifies. The others wait for the change.
fn monitor(system: System, notify: fn(&Condvar)) {
    system.run(move |number, Monitor { mutex, changed }, data: &Data| {
        if number == 0 {
            holding(mutex.lock().unwrap(), || data.increment());
            return notify(changed);
        }
        let mut guard = mutex.lock().unwrap();
        loop {
            let held = std::mem::ManuallyDrop::new(guard);
            let waiting = data.read() == 0;
            guard = std::mem::ManuallyDrop::into_inner(held);
            if !waiting {
                return;
            }
            guard = changed.wait(guard).unwrap();
        }
    });
}

#[test]
fn a_condvar_loses_no_notification() {
    check_blocking(3, || monitor(LOW_HIGH, Condvar::notify_one));
    check_blocking(3, || monitor(System { unmapped: true, ..EQUALS }, Condvar::notify_one));
    needs_its_orderings(|| monitor(LOW_HIGH, Condvar::notify_one));
}

#[test]
fn a_broadcast_reaches_every_waiter() {
    check_blocking(2, || monitor(LOW_MID_HIGH, Condvar::notify_all));
}

/// One client for each script, in which `R` reads, `W` writes and `D` writes and downgrades.
fn reads_and_writes(system: System, scripts: &'static [&str]) {
    system.run(move |number, lock: &RwLock<()>, data| {
        for step in scripts[number].chars() {
            match step {
                'R' => _ = holding(lock.read().unwrap(), || data.read()),
                'W' => holding(lock.write().unwrap(), || data.increment()),
                _ => {
                    let guard = lock.write().unwrap();
                    data.increment();
                    holding(sync::RwLockWriteGuard::downgrade(guard), || data.read());
                }
            }
        }
    });
}

#[test]
fn a_writer_excludes_readers_and_writers() {
    check_blocking(3, || reads_and_writes(LOW_HIGH, &["RW", "WR"]));
    check_blocking(3, || reads_and_writes(EQUALS, &["D", "RW"]));
    check_blocking(2, || reads_and_writes(LOW_MID_HIGH, &["R", "W", "R"]));
    needs_its_orderings(|| reads_and_writes(EQUALS, &["R", "W"]));
}

#[test]
fn once_runs_once_and_every_caller_sees_its_work() {
    let case = |system: System| {
        system.run(|_, once: &Once, data| {
            once.call_once(|| data.increment()).unwrap();
            assert_eq!(data.read(), 1);
        });
    };
    check_blocking(3, move || case(EQUALS));
    check_blocking(2, move || case(LOW_MID_HIGH));
    for weakening in [NoAcquire, NoRelease] {
        refute(2, Some(weakening), RACE, move || case(EQUALS));
    }
}

/// Client 0 puts in the only permit, which then serves as a lock.
fn passes_a_permit(system: System) {
    system.run(|number, permits: &Semaphore, data| {
        if number != 0 {
            permits.acquire().unwrap();
        }
        data.increment();
        permits.release(1).unwrap();
    });
}

#[test]
fn a_semaphore_neither_loses_nor_copies_a_permit() {
    check_blocking(3, || passes_a_permit(EQUALS));
    check_blocking(2, || passes_a_permit(THREE_EQUALS));
    needs_its_orderings(|| passes_a_permit(EQUALS));
}

/// In each round one party writes before the barrier, and the next one writes after it.
fn takes_turns<const PARTIES: u8>(system: System, rounds: usize) {
    let leaders = Rc::new(Cell::new(0));
    let count = leaders.clone();
    system.run(move |number, barrier: &Barrier<PARTIES>, data| {
        for round in 0..=rounds {
            if round % usize::from(PARTIES) == number {
                data.increment();
            }
            if round < rounds && barrier.wait().unwrap().is_leader() {
                count.set(count.get() + 1);
            }
        }
    });
    assert_eq!(leaders.get(), rounds);
}

#[test]
fn a_barrier_separates_its_rounds_and_has_one_leader_in_each() {
    check_blocking(3, || takes_turns::<2>(EQUALS, 2));
    check_blocking(2, || takes_turns::<3>(THREE_EQUALS, 1));
    needs_its_orderings(|| takes_turns::<2>(EQUALS, 1));
}

#[test]
fn a_wake_of_all_misses_no_waiter() {
    check_blocking(2, || {
        THREE_EQUALS.run(|number, word: &AtomicU32, _| {
            if number == 0 {
                word.store(1, Relaxed);
                futex::wake_all(word).unwrap();
            } else if let Err(error) = futex::wait(word, 0) {
                assert_eq!(error, Error::ValueChanged);
            }
        });
    });
}
