//! What all the locks share, and the smaller ones.

use core::sync::atomic::Ordering::Relaxed;

use microkit_futex::sync::{Acquired, Patience, RawLock, RawMutex, RawPlainMutex, RawRwLock};
use microkit_futex::zerocopy::FromZeros;
use microkit_futex::{Barrier, Error, Mutex, diagnostics, futex};

use super::{BRIEFLY, ROUNDS};
use crate::stage::*;

fn use_every_lock(props: &Props) {
    *props.mutex.lock().unwrap() += 1;
    *props.mutex.try_lock().unwrap() += 1;
    *props.plain.lock_timeout(BRIEFLY).unwrap() += 1;
    drop((props.reentrant.lock().unwrap(), props.reentrant.lock().unwrap()));
    *props.rwlock.write().unwrap() += 1;
    drop((props.rwlock.read().unwrap(), props.rwlock.try_read().unwrap()));
    props.condvar.notify_one();
    props.condvar.notify_all();
    props.semaphore.release(1).unwrap();
    props.semaphore.acquire().unwrap();
    props.once.call_once(|| {}).unwrap();
    assert!(Barrier::<1>::new().wait().unwrap().is_leader());
}

/// Long enough for a rival on another core to arrive; and on one core, it gives way.
fn slowly_add_one(value: &mut u32) {
    let seen = *value;
    pd::yield_now();
    *value = seen + 1;
}

fn add_under_every_lock(props: &Props) {
    for _ in 0..ROUNDS / 4 {
        slowly_add_one(&mut props.mutex.lock().unwrap());
        slowly_add_one(&mut props.plain.lock().unwrap());
        slowly_add_one(&mut props.rwlock.write().unwrap());
        slowly_add_one(&mut props.ceilings[0].lock().unwrap());
        let (outer, inner) = (props.reentrant.lock().unwrap(), props.reentrant.lock().unwrap());
        let mut value = inner.get();
        drop(inner);
        slowly_add_one(&mut value);
        outer.set(value);
    }
}

fn no_lock_makes_a_request_when_uncontended(stage: &Stage) {
    stage.run(A, |props| {
        let before = diagnostics::requests();
        use_every_lock(props);
        use_every_lock(props);
        assert_eq!(diagnostics::requests(), before + 1);
    });
}

fn a_failed_try_makes_no_request_and_leaves_the_unlock_uncontended(stage: &Stage) {
    stage.run(A, |props| props.take(0));
    for (actor, unlocks) in [(B, false), (A, true)] {
        stage.run(actor, move |props| {
            let before = diagnostics::requests();
            assert_eq!(props.locks[0].lock(Patience::Try), Err(Error::WouldBlock));
            assert_eq!(props.locks[0].unlock().is_ok(), unlocks);
            assert_eq!(diagnostics::requests(), before + 1);
        });
    }
}

fn every_lock_excludes_under_contention(stage: &Stage) {
    let adders = [A, B, C, Y].map(|actor| {
        stage.queue(actor, stage.props.cue_word(0), |props| {
            props.await_cue(0);
            let blocked = diagnostics::times_blocked();
            add_under_every_lock(props);
            diagnostics::times_blocked() - blocked
        })
    });
    stage.props.cue(0);
    assert!(adders.map(|adder| adder.result()).iter().sum::<u32>() > 0, "there was no contention");
    let totals = stage.run(A, |props| {
        [
            *props.mutex.lock().unwrap(),
            *props.plain.lock().unwrap(),
            *props.rwlock.read().unwrap(),
            *props.ceilings[0].lock().unwrap(),
            props.reentrant.lock().unwrap().get(),
        ]
    });
    assert_eq!(totals, [ROUNDS; 5]);
}

fn a_woken_waiter_that_loses_to_the_fast_path_gets_the_lock_next_time(stage: &Stage) {
    stage.rank(&[(A, HIGH)]);
    stage.run(A, |props| core::mem::forget(props.plain.lock()));
    let waiter = stage.queue(B, &stage.props.plain, |props| *props.plain.lock().unwrap());
    stage.run(A, |props| {
        // SAFETY: the guard is forgotten.
        unsafe { props.plain.raw() }.unlock().unwrap();
        let mut guard = props.plain.try_lock().unwrap();
        while diagnostics::waiters(&props.plain) == Ok(0) {
            microkit_futex::sleep(BRIEFLY).unwrap();
        }
        *guard = 7;
    });
    assert_eq!(waiter.result(), 7);
}

fn a_releaser_that_is_late_with_its_request_does_not_disturb_the_memory_s_next_use(stage: &Stage) {
    // A releases both, and B reuses the memory before A has reached the server.
    stage.rank(&[(B, HIGH)]);
    stage.run(A, |props| props.take(0));
    let reuser = stage.queue(B, &stage.props.locks[0], |props| {
        props.pass_through(0, b'b');
        props.word_of(0).store(0x5a5a_5a5a, Relaxed);
        props.semaphore.acquire().unwrap();
        // SAFETY: the semaphore is idle, and one word.
        unsafe { core::ptr::from_ref(&props.semaphore).cast_mut().write_bytes(0x5a, 1) };
        futex::wait(props.word_of(0), 0x5a5a_5a5a)
    });
    stage.run(A, |props| props.release(0));
    until("the reuser waits for a permit", || stage.waiters(&stage.props.semaphore) == 1);
    stage.run(A, |props| props.semaphore.release(1).unwrap());
    until("the reuser waits on the old lock", || stage.waiters(stage.props.word_of(0)) == 1);
    stage.run(A, |props| {
        use microkit_futex::protocol::{self, Operation, Request, Width};
        let place =
            protocol::place(core::ptr::from_ref(props.word_of(0)).addr(), Width::U32).unwrap();
        // SAFETY: the request stops nobody and uses no slot.
        unsafe { protocol::send(&Request { place, ..Request::of(Operation::Unlock) }) }
            .result()
            .unwrap();
    });
    assert_eq!(stage.props.word_of(0).load(Relaxed), 0x5a5a_5a5a);
    assert_eq!(stage.props.semaphore.available_permits(), 0x5a5a_5a5a);
    assert_eq!(futex::wake_all(stage.props.word_of(0)), Ok(1));
    reuser.result().unwrap();
}

fn idle_locks_work_after_being_copied_to_another_region(stage: &Stage) {
    // Timeouts leave each lock as far from zero as an idle one gets.
    let holder = stage.queue(B, stage.props.cue_word(0), |props| {
        let _guards =
            (props.mutex.lock(), props.plain.lock(), props.reentrant.lock(), props.rwlock.write());
        props.await_cue(0);
    });
    stage.run(A, |props| {
        assert!(
            props.mutex.lock_timeout(BRIEFLY).is_err()
                && props.plain.lock_timeout(BRIEFLY).is_err()
        );
        assert!(
            props.reentrant.lock_timeout(BRIEFLY).is_err()
                && props.rwlock.read_timeout(BRIEFLY).is_err()
        );
    });
    stage.props.cue(0);
    holder.result();
    // SAFETY: the props are all cells, and nobody is using either set.
    unsafe { core::ptr::from_ref(stage.props.twin()).cast_mut().copy_from(stage.props, 1) };
    let adders = [A, B].map(|actor| stage.start(actor, |props| add_under_every_lock(props.twin())));
    for adder in adders {
        adder.result();
    }
    use_every_lock(stage.props.twin());
    assert_eq!(*stage.props.twin().mutex.lock().unwrap(), ROUNDS / 2 + 2);
}

fn a_lock_outside_every_region_works_until_it_would_block(stage: &Stage) {
    stage.run(A, |_| {
        let private = Mutex::<u8>::new_zeroed();
        let guard = private.lock().unwrap();
        assert_eq!(private.lock().unwrap_err().error(), Error::OutsideRegions);
        drop(guard);
        assert!(private.try_lock().is_ok());
    });
}

fn a_recursive_mutex_is_free_only_after_its_last_unlock(stage: &Stage) {
    let holder = stage.queue(A, stage.props.cue_word(0), |props| {
        let outer = props.reentrant.lock().unwrap();
        drop(props.reentrant.try_lock().unwrap());
        props.await_cue(0);
        outer.set(1);
    });
    let waiter =
        stage.queue(Y, &stage.props.reentrant, |props| props.reentrant.lock().unwrap().get());
    stage.props.cue(0);
    holder.result();
    assert_eq!(waiter.result(), 1);
}

fn once_runs_one_initialiser_which_inherits_from_those_that_wait(stage: &Stage) {
    stage.rank(&[(Y, HIGH)]);
    let first = stage.queue(A, stage.props.cue_word(0), |props| {
        props.once.call_once(|| {
            props.await_cue(0);
            props.log(microkit_futex::priority::effective());
        })
    });
    let others = [B, X, Y].map(|actor| {
        stage.queue(actor, &stage.props.once, |props| {
            props.once.call_once(|| props.log(b'!')).is_ok() && props.has_logged(HIGH)
        })
    });
    assert_eq!(stage.props.once.call_once_with(Patience::Try, |_| {}), Err(Error::WouldBlock));
    stage.props.cue(0);
    first.result().unwrap();
    assert_eq!(others.map(|other| other.result()), [true; 3]);
    assert!(stage.props.once.is_completed());
    stage.props.assert_log(&[HIGH]);
}

fn the_next_caller_of_once_takes_over_from_a_dead_initialiser(stage: &Stage) {
    stage
        .queue(A, stage.props.cue_word(0), |props| props.once.call_once(|| props.await_cue(0)))
        .abandon();
    let callers = [B, Y].map(|actor| {
        stage.queue(actor, &stage.props.once, |props| {
            props.once.call_once_with(Patience::FOREVER, |found| {
                props.log(if found == Acquired::OwnerDied { b'd' } else { b'c' })
            })
        })
    });
    stage.stop(A);
    assert_eq!(callers.map(|caller| caller.result()), [Ok(()); 2]);
    stage.props.assert_log(b"d");
    stage.restart(A);
}

fn a_semaphore_gives_each_permit_to_the_highest_waiter(stage: &Stage) {
    let semaphore = &stage.props.semaphore;
    stage.rank(&[(X, MEDIUM), (Y, HIGH)]);
    let [low, medium, high] =
        [A, X, Y].map(|actor| stage.queue(actor, semaphore, |props| props.semaphore.acquire()));
    assert_eq!(semaphore.try_acquire(), Err(Error::WouldBlock));
    semaphore.release(2).unwrap();
    assert_eq!((high.result(), medium.result(), stage.waiters(semaphore)), (Ok(()), Ok(()), 1));
    semaphore.release(3).unwrap();
    low.result().unwrap();
    assert_eq!(semaphore.release(u32::MAX - 1), Err(Error::Overflow));
    assert_eq!(semaphore.available_permits(), 2);
}

fn a_barrier_lets_nobody_ahead_and_has_one_leader_a_round(stage: &Stage) {
    assert_eq!(stage.props.barrier.wait_timeout(BRIEFLY), Err(Error::TimedOut));
    let parties = [A, B, X, Y].map(|actor| {
        stage.start(actor, |props| {
            let leads = (1..=ROUNDS / 4).filter(|round| {
                props.words[0].fetch_add(1, Relaxed);
                let passed = props.barrier.wait().unwrap();
                assert!(props.words[0].load(Relaxed) >= 4 * round);
                passed.is_leader()
            });
            leads.count() as u32
        })
    });
    assert_eq!(parties.map(|party| party.result()).iter().sum::<u32>(), ROUNDS / 4);
}

fn the_raw_locks_serve_lock_api(stage: &Stage) {
    use lock_api::{RawMutexTimed, RawRwLock as _, RawRwLockDowngrade, RawRwLockTimed};
    stage.run(A, |props| {
        lock_api::RawMutex::lock(&props.locks[0]);
        props.raw_rwlock.lock_exclusive();
    });
    assert!(
        !stage.props.locks[0].try_lock_for(BRIEFLY)
            && !stage.props.raw_rwlock.try_lock_shared_for(BRIEFLY)
    );
    // SAFETY: A holds both.
    stage.run(A, |props| unsafe {
        lock_api::RawMutex::unlock(&props.locks[0]);
        RawRwLockDowngrade::downgrade(&props.raw_rwlock);
    });
    assert!(stage.props.locks[0].try_lock_for(BRIEFLY) && stage.props.raw_rwlock.try_lock_shared());
    assert!(!stage.props.raw_rwlock.try_lock_exclusive());
    assert_eq!(*lock_api::Mutex::<RawMutex, _>::new(1).lock(), 1);
    assert_eq!(*lock_api::Mutex::<RawPlainMutex, _>::new(2).lock(), 2);
    assert_eq!(*lock_api::RwLock::<RawRwLock, _>::new(3).read(), 3);
}

pub const CASES: &[Case] = cases![
    no_lock_makes_a_request_when_uncontended,
    a_failed_try_makes_no_request_and_leaves_the_unlock_uncontended,
    every_lock_excludes_under_contention,
    a_woken_waiter_that_loses_to_the_fast_path_gets_the_lock_next_time,
    a_releaser_that_is_late_with_its_request_does_not_disturb_the_memory_s_next_use,
    idle_locks_work_after_being_copied_to_another_region,
    a_lock_outside_every_region_works_until_it_would_block,
    a_recursive_mutex_is_free_only_after_its_last_unlock,
    once_runs_one_initialiser_which_inherits_from_those_that_wait,
    the_next_caller_of_once_takes_over_from_a_dead_initialiser,
    a_semaphore_gives_each_permit_to_the_highest_waiter,
    a_barrier_lets_nobody_ahead_and_has_one_leader_a_round,
    the_raw_locks_serve_lock_api,
];
