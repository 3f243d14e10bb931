//! What a supervisor can do to a living client.

use microkit_futex::sync::Patience;
use microkit_futex::{Error, Timeout, futex, priority, sleep, supervisor};

use super::BRIEFLY;
use crate::stage::*;

fn a_supervisor_moves_a_client_s_base_priority_beneath_its_ceiling(stage: &Stage) {
    let peer = stage.peer(B);
    supervisor::set_priority(peer, HIGH).unwrap();
    stage.assert_runs_at(B, HIGH);
    // A ceiling that is no higher than the base needs no request, and must hold all the same.
    assert!(stage.run(B, |props| props.locks[0].lock_at_ceiling(HIGH, Patience::FOREVER)).is_ok());
    supervisor::set_priority(peer, MEDIUM).unwrap();
    stage.assert_runs_at(B, HIGH);
    stage.run(B, |props| props.release(0));
    stage.assert_runs_at(B, MEDIUM);
    assert_eq!(supervisor::set_priority(peer, 51), Err(Error::NotPermitted));
    assert_eq!(
        stage.run(C, move |_| supervisor::set_priority(peer, LOW)),
        Err(Error::NotPermitted)
    );
    assert_eq!(stage.run(B, |_| priority::base()), MEDIUM);
}

fn an_interrupt_ends_the_interruptible_waits_of_one_life(stage: &Stage) {
    let (peer, word) = (stage.peer(B), &stage.props.words[0]);
    let wait =
        |props: &Props| futex::wait_timeout(&props.words[0], 0, Timeout::NEVER.interruptible());
    let first = stage.queue(B, word, wait);
    supervisor::interrupt(peer).unwrap();
    assert_eq!(first.result(), Err(Error::TimedOut));
    assert_eq!(stage.run(B, wait), Err(Error::TimedOut));

    let plain = stage.queue(B, word, |props| futex::wait(&props.words[0], 0));
    supervisor::interrupt(peer).unwrap();
    sleep(BRIEFLY).unwrap();
    assert!(!plain.is_done());
    stage.stop(B);
    assert_eq!(supervisor::interrupt(peer), Err(Error::OwnerDead));
    stage.restart(B);
    let next_life = stage.queue(B, word, wait);
    assert_eq!(futex::wake(word, 1), Ok(1));
    assert_eq!(next_life.result(), Ok(()));
}

fn a_client_that_clears_its_interrupt_blocks_until_the_next(stage: &Stage) {
    let (peer, word) = (stage.peer(B), &stage.props.words[0]);
    let wait =
        |props: &Props| futex::wait_timeout(&props.words[0], 0, Timeout::NEVER.interruptible());
    assert!(!stage.run(B, |_| supervisor::clear_interrupt()));
    for _ in 0..2 {
        let blocked = stage.queue(B, word, wait);
        supervisor::interrupt(peer).unwrap();
        assert_eq!(blocked.result(), Err(Error::TimedOut));
        assert!(stage.run(B, |_| supervisor::clear_interrupt()));
        assert!(!stage.run(B, |_| supervisor::clear_interrupt()));
    }
}

fn a_diverted_client_leaves_its_wait_and_keeps_its_locks(stage: &Stage) {
    stage.run(B, |props| props.take(0));
    stage.queue(B, &stage.props.words[0], |props| futex::wait(&props.words[0], 0)).abandon();
    stage.divert(B);
    assert_eq!(stage.waiters(&stage.props.words[0]), 0);
    let rival = stage.queue(C, &stage.props.locks[0], |props| props.pass_through(0, b'c'));
    stage.run(B, |props| props.release(0));
    rival.result();
}

pub const CASES: &[Case] = cases![
    a_supervisor_moves_a_client_s_base_priority_beneath_its_ceiling,
    an_interrupt_ends_the_interruptible_waits_of_one_life,
    a_client_that_clears_its_interrupt_blocks_until_the_next,
    a_diverted_client_leaves_its_wait_and_keeps_its_locks,
];
