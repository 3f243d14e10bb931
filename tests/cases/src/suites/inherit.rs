//! Who runs at which priority.

use microkit_futex::atomic::Ordering::Relaxed;
use microkit_futex::futex::{self, Wait};
use microkit_futex::sync::{Patience, RawLock};
use microkit_futex::{Error, OwnerId, owner_id, priority, region};

use super::A_WHILE;
use crate::stage::*;

fn a_low_owner_runs_ahead_of_a_spinning_medium(stage: &Stage) {
    stage.rank(&[(B, MEDIUM), (C, HIGH)]);
    let high = stage.queue(C, stage.props.cue_word(1), |props| {
        props.await_cue(1);
        props.pass_through(0, b'h');
    });
    let medium = stage.queue(B, stage.props.cue_word(0), |props| {
        props.await_cue(0);
        props.log(b'm');
        props.cue(1);
        // Medium never gives way, so without inheritance this never ends.
        until("high has had the lock", || props.has_logged(b'h'));
        props.log(b'M');
    });
    stage.run(A, |props| {
        props.take(0);
        props.cue(0);
        until("medium has taken the CPU", || props.has_logged(b'm'));
        props.log(b'l');
        props.release(0);
    });
    high.result();
    medium.result();
    stage.props.assert_log(b"mlhM");
}

fn an_owner_keeps_its_boost_when_it_releases_another_lock(stage: &Stage) {
    stage.rank(&[(B, MEDIUM), (Y, HIGH)]);
    stage.run(A, |props| (props.take(0), props.take(1)));
    let high = stage.queue(Y, &stage.props.locks[0], |props| props.pass_through(0, b'h'));
    let medium = stage.queue(B, &stage.props.locks[1], |props| props.pass_through(1, b'm'));
    stage.run(A, |props| props.release(1));
    medium.result();
    stage.assert_runs_at(A, HIGH);
    stage.run(A, |props| props.release(0));
    high.result();
    stage.assert_runs_at(A, LOW);
}

fn an_owner_drops_at_once_and_cannot_retake_the_lock_from_a_higher_waiter(stage: &Stage) {
    stage.rank(&[(B, HIGH)]);
    stage.run(A, |props| (props.take(0), props.take(1)));
    let high = stage.queue(B, &stage.props.locks[0], |props| props.pass_through(0, b'h'));
    stage.run(A, |props| {
        props.release(0);
        props.pass_through(0, b'l');
    });
    high.result();
    stage.props.assert_log(b"hl");
    stage.assert_runs_at(A, LOW);
    stage.run(A, |props| props.release(1));
}

fn a_boost_passes_down_a_chain_and_moves_the_middle_up_its_queue(stage: &Stage) {
    let locks = &stage.props.locks;
    stage.rank(&[(B, MEDIUM), (C, MEDIUM + 5), (Z, HIGH)]);
    stage.run(A, |props| props.take(0));
    stage.run(B, |props| props.take(1));
    let rival = stage.queue(C, &locks[0], |props| props.pass_through(0, b'r'));
    let medium = stage.queue(B, &locks[0], |props| props.pass_through(0, b'm'));
    stage.assert_runs_at(A, MEDIUM + 5);
    let high = stage.queue(Z, &locks[1], |props| props.pass_through(1, b'h'));
    stage.assert_runs_at(A, HIGH);
    stage.run(A, |props| props.release(0));
    medium.result();
    rival.result();
    stage.assert_runs_at(B, HIGH);
    stage.run(B, |props| props.release(1));
    high.result();
    stage.props.assert_log(b"mrh");
}

fn a_timeout_drops_the_chain_to_the_best_remaining_waiter(stage: &Stage) {
    let locks = &stage.props.locks;
    stage.rank(&[(C, MEDIUM), (Y, HIGH)]);
    stage.run(A, |props| props.take(0));
    stage.run(B, |props| props.take(1));
    let middle = stage.queue(B, &locks[0], |props| props.pass_through(0, b'b'));
    let medium = stage.queue(C, &locks[1], |props| props.pass_through(1, b'm'));
    let high =
        stage.queue(Y, &locks[1], |props| props.locks[1].lock(Patience::Until(A_WHILE.into())));
    assert_eq!(stage.run(A, |_| priority::effective()), HIGH);
    assert_eq!(high.result(), Err(Error::TimedOut));
    stage.assert_runs_at(A, MEDIUM);
    stage.run(A, |props| props.release(0));
    middle.result();
    stage.assert_runs_at(B, MEDIUM);
    stage.run(B, |props| props.release(1));
    medium.result();
}

fn a_boosted_client_that_changes_its_base_queues_at_its_effective_priority(stage: &Stage) {
    let locks = &stage.props.locks;
    stage.rank(&[(C, MEDIUM), (D, HIGH)]);
    stage.run(A, |props| props.take(0));
    stage.run(B, |props| props.take(1));
    let high = stage.queue(D, &locks[1], |props| props.pass_through(1, b'h'));
    let medium = stage.queue(C, &locks[0], |props| props.pass_through(0, b'm'));
    stage.rank(&[(B, LOW - 5)]);
    stage.assert_runs_at(B, HIGH);
    let boosted = stage.queue(B, &locks[0], |props| props.pass_through(0, b'b'));
    stage.run(A, |props| props.release(0));
    boosted.result();
    medium.result();
    stage.run(B, |props| props.release(1));
    high.result();
    stage.props.assert_log(b"bmh");
    stage.assert_runs_at(B, LOW - 5);
}

fn a_base_priority_past_the_limit_is_refused(stage: &Stage) {
    assert_eq!(stage.run(A, |_| priority::set_base(50)), Ok(()));
    assert_eq!(stage.run(A, |_| priority::set_base(51)), Err(Error::NotPermitted));
    assert_eq!(stage.run(A, |_| (priority::base(), priority::effective())), (50, 50));
    assert_eq!(priority::set_base(2), Err(Error::NotPermitted));
}

fn a_plain_wait_boosts_the_owner_that_it_names_until_that_one_wakes_it(stage: &Stage) {
    let word = &stage.props.words[0];
    stage.rank(&[(B, MEDIUM), (Y, HIGH)]);
    let owner = stage.run(A, |_| owner_id());
    let [medium, high] = [B, Y].map(|actor| {
        stage.queue(actor, word, move |props| Wait::new(&props.words[0], 0).owner(owner).block())
    });
    stage.assert_runs_at(A, HIGH);
    assert_eq!(stage.run(A, |props| futex::wake(&props.words[0], 1)), Ok(1));
    high.result().unwrap();
    stage.assert_runs_at(A, LOW);
    assert_eq!(futex::wake(word, 1), Ok(1));
    medium.result().unwrap();
}

fn a_hand_off_makes_the_woken_waiter_inherit_from_the_rest(stage: &Stage) {
    let word = &stage.props.words[0];
    stage.rank(&[(Y, HIGH)]);
    let [first, second] =
        [A, B].map(|actor| stage.queue(actor, word, |props| futex::wait(&props.words[0], 0)));
    assert_eq!(futex::hand_off(word), Ok(true));
    first.result().unwrap();
    let high = stage.queue(Y, word, |props| futex::wait(&props.words[0], 0));
    stage.assert_runs_at(A, HIGH);
    assert_eq!(futex::wake_all(word), Ok(2));
    second.result().unwrap();
    high.result().unwrap();
}

fn naming_an_owner_that_has_since_unlocked_is_neither_a_boost_nor_a_deadlock(stage: &Stage) {
    stage.rank(&[(B, HIGH)]);
    let former = stage.run(A, |_| owner_id());
    stage.props.words[0].store(0, Relaxed);
    stage.run(B, |props| props.take(0));
    let waiting_for_b = stage.queue(A, &stage.props.locks[0], |props| props.pass_through(0, b'a'));
    let stale =
        stage.run(B, move |props| Wait::new(&props.words[0], former.0).owner(former).block());
    assert_eq!(stale, Err(Error::ValueChanged));
    stage.run(B, |props| props.release(0));
    waiting_for_b.result();
    stage.assert_runs_at(A, LOW);
}

fn only_an_owner_that_can_write_to_the_region_may_be_named(stage: &Stage) {
    let director = owner_id();
    for (name, owner) in [(0, director), (1, director), (0, OwnerId(63))] {
        let named = stage.run(A, move |_| {
            let word =
                region::<microkit_futex::atomic::AtomicU32>(["actors_only", "read_only"][name])
                    .unwrap();
            Wait::new(word, 0).owner(owner).block()
        });
        assert_eq!(named, Err(Error::ForeignOwner));
    }
}

fn a_ceiling_holds_without_contention_and_in_any_order_of_release(stage: &Stage) {
    stage.run(A, |props| {
        core::mem::forget((props.lower_ceiling.lock().unwrap(), props.ceilings[0].lock().unwrap()))
    });
    stage.assert_runs_at(A, HIGH);
    // SAFETY: the guards are forgotten.
    stage.run(A, |props| unsafe { props.lower_ceiling.raw() }.unlock().unwrap());
    stage.rank(&[(A, MEDIUM)]);
    stage.assert_runs_at(A, HIGH);
    // SAFETY: as above.
    stage.run(A, |props| unsafe { props.ceilings[0].raw() }.unlock().unwrap());
    stage.assert_runs_at(A, MEDIUM);
}

fn a_ceiling_refuses_a_higher_caller_and_a_failed_attempt_leaves_no_raise(stage: &Stage) {
    stage.rank(&[(B, HIGH + 1)]);
    let attempt = |props: &Props| props.ceilings[0].try_lock().err().map(|error| error.error());
    assert_eq!(stage.run(B, attempt), Some(Error::NotPermitted));
    assert_eq!(
        attempt(stage.props),
        Some(Error::NotPermitted),
        "the ceiling is past the director's limit"
    );
    let holder = stage.queue(Y, stage.props.cue_word(0), |props| {
        let _guard = props.ceilings[0].lock().unwrap();
        props.await_cue(0);
    });
    assert_eq!(stage.run(A, attempt), Some(Error::WouldBlock));
    stage.assert_runs_at(A, LOW);
    stage.props.cue(0);
    holder.result();
}

pub const CASES: &[Case] = cases![
    a_low_owner_runs_ahead_of_a_spinning_medium,
    an_owner_keeps_its_boost_when_it_releases_another_lock,
    an_owner_drops_at_once_and_cannot_retake_the_lock_from_a_higher_waiter,
    a_boost_passes_down_a_chain_and_moves_the_middle_up_its_queue,
    a_timeout_drops_the_chain_to_the_best_remaining_waiter,
    a_boosted_client_that_changes_its_base_queues_at_its_effective_priority,
    a_base_priority_past_the_limit_is_refused,
    a_plain_wait_boosts_the_owner_that_it_names_until_that_one_wakes_it,
    a_hand_off_makes_the_woken_waiter_inherit_from_the_rest,
    naming_an_owner_that_has_since_unlocked_is_neither_a_boost_nor_a_deadlock,
    only_an_owner_that_can_write_to_the_region_may_be_named,
    a_ceiling_holds_without_contention_and_in_any_order_of_release,
    a_ceiling_refuses_a_higher_caller_and_a_failed_attempt_leaves_no_raise,
];
