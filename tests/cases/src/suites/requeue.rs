//! Moving waiters from one word to another.

use microkit_futex::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex::futex::{self, Requeued};
use microkit_futex::sync::{Acquired, Patience, RawLock};
use microkit_futex::{Error, Timeout, diagnostics, protocol};

use super::wait_wake::wait_on_first;
use super::{A_WHILE, BRIEFLY};
use crate::stage::*;

pub fn wait_then_lock(props: &Props, index: usize) {
    let acquired = props.locks[index].wait_then_lock(&props.words[0], 0, Timeout::NEVER);
    assert_eq!(acquired, Ok(Acquired::Consistent));
}

/// The word that lies where `word` does, in the director's other mapping of its region.
fn alias(word: &AtomicU32) -> &AtomicU32 {
    let address = core::ptr::from_ref(word).addr() as u64;
    // SAFETY: the pages are only read.
    let mappings = &unsafe { protocol::pages() }.setup.mappings;
    let this = mappings
        .iter()
        .find(|mapping| address.wrapping_sub(mapping.address) < mapping.size)
        .unwrap();
    let other = mappings
        .iter()
        .find(|other| other.name_hash == this.name_hash && other.address != this.address);
    // SAFETY: the other mapping is as large, and this is the same atomic.
    unsafe { &*((other.unwrap().address + address - this.address) as *const AtomicU32) }
}

fn of_six_waiters_three_are_woken_two_moved_and_one_left(stage: &Stage) {
    let [source, target, ..] = &stage.props.words;
    let [a, b, c, x, y, z] =
        [A, B, C, X, Y, Z].map(|actor| stage.queue(actor, source, wait_on_first));
    assert_eq!(futex::requeue(source, 0, 3, target, 2), Ok(Requeued { woken: 3, moved: 2 }));
    for woken in [a, b, c] {
        woken.result().unwrap();
    }
    assert_eq!((stage.waiters(source), stage.waiters(target)), (1, 2));
    assert_eq!(futex::wake_all(target), Ok(2));
    x.result().unwrap();
    y.result().unwrap();
    assert_eq!(futex::wake_all(source), Ok(1));
    z.result().unwrap();
}

fn a_requeue_with_a_stale_value_or_onto_its_own_word_changes_nothing(stage: &Stage) {
    let [source, target, ..] = &stage.props.words;
    let waiters = [A, B].map(|actor| stage.queue(actor, source, wait_on_first));
    assert_eq!(futex::requeue(source, 1, 1, target, 1), Err(Error::ValueChanged));
    assert_eq!(futex::requeue(source, 0, 1, alias(source), 1), Err(Error::SameWord));
    assert_eq!(futex::requeue_to_mutex(source, 0, &stage.props.locks[0], 1), Err(Error::MixedUse));
    assert_eq!(stage.waiters(target), 0);
    assert_eq!(futex::wake_all(alias(source)), Ok(2));
    for waiter in waiters {
        waiter.result().unwrap();
    }
}

fn a_moved_waiter_that_times_out_does_not_take_the_wake_of_the_next(stage: &Stage) {
    let [source, target, ..] = &stage.props.words;
    let a = stage.queue(A, source, |props| futex::wait_timeout(&props.words[0], 0, A_WHILE));
    assert_eq!(futex::requeue(source, 0, 0, target, 1), Ok(Requeued { woken: 0, moved: 1 }));
    let b = stage.queue(B, target, |props| futex::wait(&props.words[1], 0));
    assert_eq!(a.result(), Err(Error::TimedOut));
    assert_eq!(futex::wake(target, 1), Ok(1));
    b.result().unwrap();
}

fn waiters_moved_onto_a_held_mutex_boost_its_owner_and_take_it_by_priority(stage: &Stage) {
    let (word, lock) = (&stage.props.words[0], &stage.props.locks[0]);
    stage.rank(&[(B, MEDIUM), (Y, HIGH)]);
    stage.run(A, |props| props.take(0));
    let waiters = [(B, b'm'), (Y, b'h')].map(|(actor, mark)| {
        stage.queue(actor, word, move |props| {
            wait_then_lock(props, 0);
            props.log(mark);
            props.release(0);
        })
    });
    assert_eq!(futex::requeue_to_mutex(word, 0, lock, 9), Ok(2));
    assert_eq!(stage.waiters(lock), 2);
    stage.assert_runs_at(A, HIGH);
    stage.run(A, |props| props.release(0));
    for waiter in waiters {
        waiter.result();
    }
    stage.props.assert_log(b"hm");
}

fn a_waiter_moved_onto_a_free_mutex_gets_it(stage: &Stage) {
    let word = &stage.props.words[0];
    let waiter = stage.queue(A, word, |props| wait_then_lock(props, 0));
    assert_eq!(futex::requeue_to_mutex(word, 0, &stage.props.locks[0], 1), Ok(1));
    waiter.result();
    stage.run(A, |props| props.release(0));
}

fn a_word_with_lock_waiters_refuses_plain_waits_and_wakes(stage: &Stage) {
    let word = stage.props.word_of(0);
    let owner = stage.run(A, |props| {
        props.take(0);
        microkit_futex::owner_id()
    });
    let waiter = stage.queue(B, word, |props| props.pass_through(0, b'b'));
    assert_eq!(futex::wake_all(word), Err(Error::MixedUse));
    assert_eq!(futex::wait(word, owner.0 | 1 << 31), Err(Error::MixedUse));
    stage.run(A, |props| props.release(0));
    waiter.result();
}

fn a_requeue_leaves_a_free_or_unrecoverable_mutex_as_it_is(stage: &Stage) {
    let props = stage.props;
    stage.crash_after(A, |props| props.take(1));
    assert_eq!(props.lock(1), Ok(Acquired::OwnerDied));
    props.release(1);
    for lock in &props.locks[..2] {
        assert_eq!(futex::requeue_to_mutex(&props.words[0], 0, lock, 1), Ok(0));
    }
    assert_eq!(props.word_of(0).load(Relaxed), 0);
    assert_eq!(props.locks[1].lock(Patience::Try), Err(Error::NotRecoverable));
    stage.restart(A);
}

fn a_mutex_that_a_waiter_has_given_up_on_takes_new_ones_without_waking_them(stage: &Stage) {
    let (word, lock) = (&stage.props.words[0], &stage.props.locks[0]);
    for is_moved in [false, true] {
        stage.run(A, |props| props.take(0));
        assert_eq!(lock.lock(Patience::Until(BRIEFLY.into())), Err(Error::TimedOut));
        let script = move |props: &Props| {
            let before = diagnostics::requests();
            if is_moved {
                wait_then_lock(props, 0)
            } else {
                props.take(0)
            }
            let requests = diagnostics::requests() - before - 1;
            props.release(0);
            requests
        };
        let waiter = stage.queue(B, if is_moved { word } else { stage.props.word_of(0) }, script);
        assert_eq!(futex::requeue_to_mutex(word, 0, lock, 1), Ok(is_moved.into()));
        until("the waiter is queued for the mutex", || stage.waiters(lock) == 1);
        stage.run(A, |props| props.release(0));
        assert_eq!(waiter.result(), 1);
    }
}

pub const CASES: &[Case] = cases![
    of_six_waiters_three_are_woken_two_moved_and_one_left,
    a_requeue_with_a_stale_value_or_onto_its_own_word_changes_nothing,
    a_moved_waiter_that_times_out_does_not_take_the_wake_of_the_next,
    waiters_moved_onto_a_held_mutex_boost_its_owner_and_take_it_by_priority,
    a_waiter_moved_onto_a_free_mutex_gets_it,
    a_word_with_lock_waiters_refuses_plain_waits_and_wakes,
    a_requeue_leaves_a_free_or_unrecoverable_mutex_as_it_is,
    a_mutex_that_a_waiter_has_given_up_on_takes_new_ones_without_waking_them,
];
