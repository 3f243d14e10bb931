//! The spans that the core asks its timer for, to the nanosecond.

use microkit_futex_abi::request::flag;
use microkit_futex_abi::{ClientId, Operation, Request};

use crate::machine::{MINUTE, TICK};
use crate::rig::{Rig, with_rig};
use crate::systems::open;

const MILLISECOND: u64 = 1_000_000;

/// Starts an asynchronous sleep, and returns the spans that the timer was asked for.
fn sleep(rig: &mut Rig, slot: u8, deadline: u64) -> Vec<u64> {
    let request =
        Request { slot, flags: flag::DEADLINE, deadline, ..Request::of(Operation::Sleep) };
    rig.request(ClientId::new(0), request).timeouts
}

#[test]
fn a_span_is_asked_for_whole_up_to_a_minute() {
    for span in [TICK, TICK + 1, 4 * TICK, 4 * TICK + 1, 7 * MILLISECOND, MINUTE, 2 * MINUTE] {
        with_rig(&open(1), None, |rig| assert_eq!(sleep(rig, 1, span), [span.min(MINUTE)]));
    }
}

#[test]
fn a_span_whose_class_is_still_pending_gives_way_to_the_next_shorter_class() {
    with_rig(&open(1), None, |rig| {
        assert_eq!(sleep(rig, 1, 60 * TICK), [60 * TICK]);
        assert_eq!(sleep(rig, 2, 50 * TICK), [16 * TICK]);
        assert_eq!(sleep(rig, 3, 15 * TICK), [4 * TICK]);
        assert_eq!(sleep(rig, 4, 3 * TICK), [TICK]);
    });
}

#[test]
fn a_span_at_the_top_of_its_class_takes_no_longer_class() {
    with_rig(&open(1), None, |rig| {
        assert_eq!(sleep(rig, 1, 16 * TICK), [16 * TICK]);
        assert_eq!(rig.fire_at(16 * TICK).timeouts, []);
        assert_eq!(sleep(rig, 1, 32 * TICK), [16 * TICK]);
        assert_eq!(sleep(rig, 2, 31 * TICK), [4 * TICK]);
    });
}

#[test]
fn after_an_early_notification_the_same_moment_is_asked_for_again() {
    with_rig(&open(1), None, |rig| {
        sleep(rig, 1, 60 * TICK);
        assert_eq!(rig.fire_at(10 * TICK).timeouts, [50 * TICK]);
        assert_eq!(rig.fire_at(60 * TICK - 1).timeouts, [TICK]);
    });
}

#[test]
fn a_notification_on_time_is_followed_by_one_span_to_the_next_deadline() {
    with_rig(&open(1), None, |rig| {
        sleep(rig, 1, 3 * TICK);
        assert_eq!(sleep(rig, 2, 60 * TICK), []);
        assert_eq!(rig.fire_at(3 * TICK).timeouts, [57 * TICK]);
    });
}

#[test]
fn a_notification_more_than_a_millisecond_overdue_is_taken_for_lost() {
    with_rig(&open(1), None, |rig| {
        sleep(rig, 1, TICK);
        rig.machine().clock = TICK + MILLISECOND;
        assert_eq!(sleep(rig, 2, MINUTE), []);
        rig.machine().clock += 1;
        assert_eq!(sleep(rig, 3, MINUTE), [TICK]);
    });
}

#[test]
fn a_span_that_is_all_but_over_when_the_timer_has_been_set_is_doubled_until_one_holds() {
    for (latency, doublings) in [(7_000, 0), (7_001, 1), (7 * TICK, 3), (2 * MINUTE, 22)] {
        with_rig(&open(1), None, |rig| {
            rig.machine().timer_latency = latency;
            assert_eq!(sleep(rig, 1, TICK), Vec::from_iter((0..=doublings).map(|it| TICK << it)));
        });
    }
}

#[test]
fn the_clock_is_read_afresh_only_for_a_deadline_that_follows_several_timeouts() {
    // One reading begins the event, and one follows the setting of the timer.
    for (due, reads) in [(0, 2), (1, 2), (2, 3), (3, 3)] {
        with_rig(&open(4), None, |rig| {
            for number in 0..=due {
                let deadline = if number < due { TICK } else { MINUTE };
                let (flags, sleep) = (flag::DEADLINE, Request::of(Operation::Sleep));
                rig.request(ClientId::new(number), Request { flags, deadline, ..sleep });
            }
            assert_eq!(rig.fire_at(TICK).clock_reads, reads, "after {due} timeouts");
        });
    }
}
