//! Who gets a mutex next.

use core::time::Duration;

use microkit_futex::atomic::Ordering::Relaxed;
use microkit_futex::sync::{Patience, RawLock};
use microkit_futex::{Error, diagnostics, priority, sleep};

use super::ROUNDS;
use crate::stage::*;

/// The most times that an equal may take a lock ahead of one waiter.
const MAX_BARGES: u32 = 256;

fn waiters_get_the_lock_by_priority_and_then_by_age(stage: &Stage) {
    stage.rank(&[(C, MEDIUM), (X, MEDIUM), (Y, HIGH)]);
    stage.run(A, |props| props.take(0));
    let waiters = [(B, b'4'), (C, b'2'), (Z, b'5'), (Y, b'1'), (X, b'3')].map(|(actor, mark)| {
        stage.queue(actor, &stage.props.locks[0], move |props| props.pass_through(0, mark))
    });
    stage.run(A, |props| props.release(0));
    for waiter in waiters {
        waiter.result();
    }
    stage.props.assert_log(b"12345");
}

fn a_waiter_that_arrives_after_a_hand_off_boosts_the_grantee_and_not_the_former_owner(
    stage: &Stage,
) {
    stage.rank(&[(A, MEDIUM), (C, HIGH)]);
    stage.run(A, |props| props.take(0));
    let grantee = stage.queue(B, &stage.props.locks[0], |props| props.pass_through(0, b'l'));
    let high = stage.queue(C, stage.props.cue_word(0), |props| {
        props.await_cue(0);
        props.pass_through(0, b'h');
    });
    stage.run(A, |props| {
        props.release(0);
        props.log(b'p');
        props.cue(0);
        // The former owner is above the grantee and never gives way, so only a boost ends this.
        until("high has had the lock", || props.has_logged(b'h'));
    });
    grantee.result();
    high.result();
    stage.props.assert_log(b"plh");
}

fn a_timeout_that_races_an_unlock_succeeds_exactly_when_it_holds_the_lock(stage: &Stage) {
    stage.rank(&[(Y, HIGH)]);
    // The timeout homes in on the moment of the unlock, and then crosses it back and forth.
    let (mut timeout, mut wins, mut losses) = (Duration::from_micros(500), 0, 0);
    while wins < ROUNDS / 10 || losses < ROUNDS / 10 {
        stage.run(A, |props| props.take(0));
        let owner = stage.queue(A, stage.props.cue_word(0), |props| {
            props.await_cue(0);
            sleep(Duration::from_millis(1)).unwrap();
            props.release(0);
        });
        let won = stage.run(Y, move |props| {
            props.cue(0);
            let result = props.locks[0].lock(Patience::Until(timeout.into()));
            assert_eq!(result.is_ok(), props.locks[0].is_held_by_me());
            assert!(result.is_ok() || result == Err(Error::TimedOut));
            props.locks[0].unlock().is_ok()
        });
        owner.result();
        stage.props.cue_word(0).store(0, Relaxed);
        assert_eq!(stage.run(A, |_| priority::effective()), LOW);
        (timeout, wins, losses) = if won {
            (timeout * 7 / 8, wins + 1, losses)
        } else {
            (timeout * 9 / 8 + Duration::from_micros(1), wins, losses + 1)
        };
    }
    stage.assert_runs_at(A, LOW);
}

fn a_lower_client_that_relocks_in_a_tight_loop_overtakes_at_most_once(stage: &Stage) {
    const SEEN_QUEUED: usize = 0;
    const OVERTAKES: usize = 1;
    const FINISHED: usize = 2;
    stage.rank(&[(A, HIGH)]);
    let high = stage.queue(A, stage.props.cue_word(0), |props| {
        props.await_cue(0);
        let mut contended_rounds = 0;
        while contended_rounds < ROUNDS / 4 {
            sleep(Duration::from_micros(100)).unwrap();
            props.take(0);
            contended_rounds += props.words[SEEN_QUEUED].swap(0, Relaxed);
            assert!(props.words[OVERTAKES].swap(0, Relaxed) <= 1);
            props.release(0);
        }
        props.words[FINISHED].store(1, Relaxed);
    });
    stage.run(Y, |props| {
        props.cue(0);
        while props.words[FINISHED].load(Relaxed) == 0 {
            props.take(0);
            if props.words[SEEN_QUEUED].load(Relaxed) != 0 {
                props.words[OVERTAKES].fetch_add(1, Relaxed);
            } else {
                // One look would seldom do: on one core, high mostly arrives just after it.
                until("high has queued or finished", || {
                    diagnostics::waiters(&props.locks[0]) == Ok(1)
                        || props.words[FINISHED].load(Relaxed) != 0
                });
                props.words[SEEN_QUEUED].store(1, Relaxed);
            }
            props.release(0);
        }
    });
    high.result();
}

fn a_running_equal_retakes_the_lock_without_blocking_but_not_for_ever(stage: &Stage) {
    // The end of a time slice can cut a run short, so the longest of a few counts.
    let runs = (0..4).map(|_| {
        stage.props.words[0].store(0, Relaxed);
        stage.run(A, |props| props.take(0));
        let grantee = stage.queue(B, &stage.props.locks[0], |props| {
            props.take(0);
            props.words[0].store(1, Relaxed);
            props.release(0);
        });
        let retakes = stage.run(A, |props| {
            // This keeps the CPU through the hand-off, which seL4 would give to the grantee.
            priority::set_base(MEDIUM).unwrap();
            props.release(0);
            priority::set_base(LOW).unwrap();
            let grantee_had_it = || {
                props.take(0);
                let had_it = props.words[0].load(Relaxed) != 0;
                props.release(0);
                had_it
            };
            (0..10 * MAX_BARGES).take_while(|_| !grantee_had_it()).count() as u32
        });
        grantee.result();
        retakes
    });
    let longest = runs.max().unwrap();
    assert!(1 < longest && longest <= MAX_BARGES, "{longest} retakes");
}

fn a_higher_waiter_ends_barging_between_equals(stage: &Stage) {
    stage.rank(&[(Y, HIGH)]);
    stage.run(A, |props| props.take(0));
    let grantee = stage.queue(B, &stage.props.locks[0], |props| props.pass_through(0, b'b'));
    let high = stage.queue(Y, stage.props.cue_word(0), |props| {
        props.await_cue(0);
        props.pass_through(0, b'h');
    });
    stage.run(A, |props| {
        priority::set_base(MEDIUM).unwrap();
        props.release(0);
        priority::set_base(LOW).unwrap();
        props.take(0);
        props.cue(0);
        until("high is queued", || priority::effective() == HIGH);
        props.release(0);
        props.pass_through(0, b'a');
    });
    grantee.result();
    high.result();
    assert_eq!(stage.props.marks().last(), Some(b'a'));
}

fn a_try_fails_at_once_while_the_grantee_is_on_its_way(stage: &Stage) {
    stage.rank(&[(A, HIGH)]);
    stage.run(A, |props| props.take(0));
    let grantee = stage.queue(B, &stage.props.locks[0], |props| props.pass_through(0, b'b'));
    let tried = stage.run(A, |props| {
        props.release(0);
        props.locks[0].lock(Patience::Try)
    });
    assert_eq!(tried, Err(Error::WouldBlock));
    grantee.result();
}

fn a_waiter_that_may_not_barge_gives_up_the_cpu(stage: &Stage) {
    stage.rank(&[(A, HIGH), (C, MEDIUM)]);
    stage.run(A, |props| props.take(0));
    let grantee = stage.queue(B, &stage.props.locks[0], |props| {
        props.take(0);
        props.await_cue(1);
        props.release(0);
    });
    let refused = stage.queue(C, stage.props.cue_word(0), |props| {
        props.await_cue(0);
        props.pass_through(0, b'c');
    });
    stage.run(A, |props| {
        props.release(0);
        props.cue(0);
    });
    // D is below C on its core, so it runs only if C sleeps.
    stage.run(D, |props| props.cue(1));
    grantee.result();
    refused.result();
}

pub const CASES: &[Case] = cases![
    waiters_get_the_lock_by_priority_and_then_by_age,
    a_waiter_that_arrives_after_a_hand_off_boosts_the_grantee_and_not_the_former_owner,
    a_timeout_that_races_an_unlock_succeeds_exactly_when_it_holds_the_lock,
    a_lower_client_that_relocks_in_a_tight_loop_overtakes_at_most_once,
    a_running_equal_retakes_the_lock_without_blocking_but_not_for_ever,
    a_higher_waiter_ends_barging_between_equals,
    a_try_fails_at_once_while_the_grantee_is_on_its_way,
    a_waiter_that_may_not_barge_gives_up_the_cpu,
];
