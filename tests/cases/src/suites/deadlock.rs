//! Cycles of owners.

use core::time::Duration;

use microkit_futex::diagnostics::DeadlockCycle;
use microkit_futex::futex::{self, Wait};
use microkit_futex::sync::{Acquired, Patience, RawLock, Robust};
use microkit_futex::{Error, Peer, Timeout, owner_id, supervisor};

use super::requeue::wait_then_lock;
use crate::stage::*;

/// Each actor holds its own lock and waits for the next one's. The last closes the cycle.
pub fn close_cycle(stage: &Stage, actors: impl Iterator<Item = Actor> + Clone) {
    let size = actors.clone().count();
    for (index, actor) in actors.clone().enumerate() {
        stage.run(actor, move |props| props.take(index));
    }
    for (index, actor) in actors.clone().enumerate().take(size - 1) {
        let errand = stage.queue(actor, &stage.props.locks[index + 1], move |props| {
            props.pass_through(index + 1, b'.');
            props.release(index);
        });
        errand.abandon();
    }
    let closer = actors.clone().last().unwrap();
    assert_eq!(stage.run(closer, |props| props.lock(0)), Err(Error::Deadlock));

    let members = stage.run(closer, |_| {
        let mut members = DeadlockCycle.members();
        [(); 61].map(|()| members.next().flatten())
    });
    let expected =
        [closer].into_iter().chain(actors.clone()).take(size).map(|actor| stage.peer(actor));
    assert!(members.into_iter().flatten().eq(expected));
    assert!(
        (1..size).all(|index| stage.waiters(&stage.props.locks[index]) == 1),
        "the others wait on"
    );

    stage.run(closer, move |props| props.release(size - 1));
    until("the cycle has unwound", || actors.clone().all(|actor| stage.is_idle(actor)));
    assert_eq!(stage.props.marks().count(), size - 1);
}

fn locking_twice_is_a_deadlock(stage: &Stage) {
    close_cycle(stage, [A].into_iter());
}

fn a_cycle_of_two_fails_the_closing_request(stage: &Stage) {
    close_cycle(stage, [A, Y].into_iter());
}

fn a_cycle_of_many_fails_the_closing_request(stage: &Stage) {
    close_cycle(stage, [A, X, B, Y, C, Z].into_iter());
}

fn a_cycle_prints_with_the_names_of_its_pds(stage: &Stage) {
    let (other, closer) = (stage.peer(A), stage.run(B, |_| owner_id()));
    let owner = stage.run(A, |_| owner_id());
    let word = &stage.props.words[0];
    let waiter =
        stage.queue(A, word, move |props| Wait::new(&props.words[0], 0).owner(closer).block());
    stage.run(B, move |props| {
        assert_eq!(Wait::new(&props.words[1], 0).owner(owner).block(), Err(Error::Deadlock));
        let me = Peer::me().name();
        let expected = heapless::format!(64; "{me} -> {} -> {me}", other.name()).unwrap();
        assert_eq!(heapless::format!(64; "{DeadlockCycle}").unwrap(), expected);
    });
    assert_eq!(futex::wake(word, 1), Ok(1));
    waiter.result().unwrap();
}

fn a_requeue_that_would_close_a_cycle_fails_and_moves_nobody(stage: &Stage) {
    let (word, locks) = (&stage.props.words[0], &stage.props.locks);
    stage.run(A, |props| props.take(1));
    stage.run(B, |props| props.take(0));
    let b = stage.queue(B, &locks[1], |props| props.pass_through(1, b'b'));
    let a = stage.queue(A, word, |props| wait_then_lock(props, 0));
    assert_eq!(futex::requeue_to_mutex(word, 0, &locks[0], 1), Err(Error::Deadlock));
    assert_eq!(
        [stage.waiters(word), stage.waiters(&locks[0]), stage.waiters(&locks[1])],
        [1, 0, 1]
    );

    stage.stop(B);
    b.abandon();
    stage.restart(B);
    stage.run(B, |props| {
        assert!(props.lock(0).is_ok());
        props.locks[0].mark_consistent();
        props.release(0);
    });
    assert_eq!(futex::requeue_to_mutex(word, 0, &locks[0], 1), Ok(1));
    a.result();
}

fn a_cycle_closed_by_a_notification_fails_the_waiter_that_it_woke(stage: &Stage) {
    let word = &stage.props.words[0];
    stage.run(A, |props| props.take(1));
    stage.run(B, |props| props.take(0));
    let b = stage.queue(B, &stage.props.locks[1], |props| props.pass_through(1, b'b'));
    let a = stage
        .queue(A, word, |props| props.locks[0].wait_then_lock(&props.words[0], 0, Timeout::NEVER));
    assert_eq!(futex::wake(word, 1), Ok(1));
    assert_eq!(a.result(), Err(Error::Deadlock));
    stage.run(A, |props| props.release(1));
    b.result();
}

/// B holds lock 1 and wants lock 0, which A holds while it waits for lock 1 with a deadline.
fn a_cycle_with_a_timed_wait_is_no_deadlock(stage: &Stage) {
    let locks = &stage.props.locks;
    stage.rank(&[(A, LOW), (B, HIGH)]);
    stage.run(A, |props| props.take(0));
    stage.run(B, |props| props.take(1));
    // The director ends this wait early, so that the case depends on no clock.
    let a = stage.queue(A, &locks[1], |props| {
        let limit = Timeout::from(Duration::from_secs(3600)).interruptible();
        let result = props.locks[1].lock(Patience::Until(limit));
        props.release(0);
        result
    });
    let b = stage.queue(B, &locks[0], |props| {
        props.pass_through(0, b'b');
        props.release(1);
    });
    supervisor::interrupt(stage.peer(A)).unwrap();
    assert_eq!(a.result(), Err(Error::TimedOut));
    b.result();
    // An interruption lasts for the rest of a life.
    stage.stop(A);
    stage.restart(A);
}

fn a_wait_that_allows_a_cycle_gets_the_lock_when_a_member_is_stopped(stage: &Stage) {
    let locks = &stage.props.locks;
    stage.run(A, |props| props.take(0));
    stage.run(B, |props| props.take(1));
    stage.queue(A, &locks[1], |props| props.take(1)).abandon();
    assert_eq!(stage.run(B, |props| props.lock(0)), Err(Error::Deadlock));
    let b = stage.queue(B, &locks[0], |props| {
        let acquired = props.locks[0].lock(Patience::FOREVER.allowing_cycles());
        props.locks[0].mark_consistent();
        props.release(0);
        props.release(1);
        acquired
    });
    stage.stop(A);
    assert_eq!(b.result(), Ok(Acquired::OwnerDied));
    stage.restart(A);
}

pub const CASES: &[Case] = cases![
    locking_twice_is_a_deadlock,
    a_cycle_of_two_fails_the_closing_request,
    a_cycle_of_many_fails_the_closing_request,
    a_cycle_prints_with_the_names_of_its_pds,
    a_requeue_that_would_close_a_cycle_fails_and_moves_nobody,
    a_cycle_closed_by_a_notification_fails_the_waiter_that_it_woke,
    a_cycle_with_a_timed_wait_is_no_deadlock,
    a_wait_that_allows_a_cycle_gets_the_lock_when_a_member_is_stopped,
];
