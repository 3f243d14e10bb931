//! The timer's logic, on a device whose alarm fires only when the counter steps onto it.

use std::cell::Cell;

use microkit_futex_kernel::counter::Clock;
use microkit_futex_timer::{Alarm, Timeouts};

/// 16 ns to a tick, as on QEMU's ARM board.
const FREQUENCY: u64 = 62_500_000;

#[derive(Default)]
struct Model {
    ticks: Cell<u64>,
    alarm: Cell<Option<u64>>,
    /// How many ticks pass while the alarm is being set.
    arming_delay: u64,
}

impl Model {
    fn timeouts(&self) -> Timeouts<&Self> {
        Timeouts::new(self, Clock::new(FREQUENCY).unwrap())
    }
}

impl Alarm for &Model {
    fn ticks(&self) -> u64 {
        self.ticks.get()
    }

    fn arm(&mut self, ticks: u64, _: &Clock) {
        self.ticks.set(self.ticks.get() + self.arming_delay);
        self.alarm.set(Some(ticks).filter(|&alarm| alarm > self.ticks.get()));
    }

    fn disarm(&mut self) {
        self.alarm.set(None);
    }
}

/// Sets timeouts and follows a few alarms. Returns each notification's channel and tick.
fn notifications(model: &Model, requests: &[(u8, u64)]) -> Vec<(u8, u64)> {
    let mut timeouts = model.timeouts();
    let mut seen = Vec::new();
    for &(channel, nanoseconds) in requests {
        timeouts.set(channel, nanoseconds, |channel| seen.push((channel, model.ticks.get())));
    }
    for _ in 0..10 {
        timeouts.expire(|channel| seen.push((channel, model.ticks.get())));
        let Some(alarm) = model.alarm.get() else { break };
        model.ticks.set(alarm);
    }
    seen
}

#[test]
fn a_timeout_is_never_early_and_at_most_two_ticks_late() {
    for nanoseconds in (0..100).chain([999_999_999, 1_000_000_001, 7_200_000_000_000]) {
        let [(1, tick)] = notifications(&Model::default(), &[(1, nanoseconds)])[..] else {
            panic!("{nanoseconds} ns gave other than one notification");
        };
        // The request may have come at the very end of tick 0.
        assert!((tick - 1) * 16 >= nanoseconds && tick * 16 < nanoseconds + 32, "{nanoseconds}");
    }
}

#[test]
fn each_channel_has_one_timeout_and_the_last_request_counts() {
    let requests = [(1, 160), (61, 320), (1, 480), (2, 320)];
    assert_eq!(notifications(&Model::default(), &requests), [(2, 21), (61, 21), (1, 31)]);
}

#[test]
fn a_deadline_that_passes_while_the_alarm_is_set_is_not_lost() {
    let model = Model { arming_delay: 50, ..Model::default() };
    assert_eq!(notifications(&model, &[(1, 160), (2, 480)]), [(1, 50), (2, 100)]);
}

#[test]
fn a_huge_timeout_does_not_wrap() {
    let model = Model { ticks: Cell::new(1 << 40), ..Model::default() };
    assert_eq!(notifications(&model, &[(1, u64::MAX)]), []);
    assert!(model.alarm.get().is_some());
}

#[test]
fn the_time_is_exact_after_a_century() {
    let seconds = 100 * 365 * 86_400;
    let model = Model { ticks: Cell::new(seconds * FREQUENCY + 3), ..Model::default() };
    assert_eq!(model.timeouts().now(), seconds * 1_000_000_000 + 48);
}

#[test]
fn a_timeout_that_is_due_is_delivered_even_if_it_is_replaced_before_the_alarm_comes() {
    let model = Model::default();
    let (mut timeouts, mut seen) = (model.timeouts(), Vec::new());
    for _ in 0..3 {
        timeouts.set(1, 160, |channel| seen.push((channel, model.ticks.get())));
        model.ticks.set(model.ticks.get() + 20);
    }
    assert_eq!(seen, [(1, 20), (1, 40)]);
}
