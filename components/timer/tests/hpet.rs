//! The HPET's driver, on a mock with a 32-bit counter whose comparator fires only on a match.

use std::cell::Cell;

use microkit_futex_timer::{Hpet, Registers};

/// 14.318 MHz, as on most PCs.
const PERIOD: u32 = 69_841_279;
/// Revision 1, three comparators, 32 bits, and the legacy route.
const CAPABILITIES: u32 = 0x8086_8201;

#[derive(Default)]
struct Mock {
    capabilities: u32,
    period: u32,
    /// How many ticks each access takes once the counter runs.
    ticks_per_access: u32,
    counter: Cell<u32>,
    configuration: Cell<u32>,
    alarm_configuration: Cell<u32>,
    comparator: Cell<u32>,
}

impl Mock {
    fn new() -> Self {
        Self { capabilities: CAPABILITIES, period: PERIOD, ticks_per_access: 1, ..Self::default() }
    }

    fn advance(&self) {
        let ticks = self.ticks_per_access * (self.configuration.get() & 1);
        self.counter.set(self.counter.get().wrapping_add(ticks));
    }

    /// Sets an alarm at the count `start`. Returns the ticks from then until it fires.
    fn ticks_until_interrupt(&self, start: u32, nanoseconds: u64) -> u64 {
        let mut hpet = Hpet::start(self).unwrap();
        self.counter.set(start);
        hpet.interrupt_after(nanoseconds);
        assert_eq!((self.configuration.get(), self.alarm_configuration.get()), (0b11, 0x104));
        let (now, comparator) = (self.counter.get(), self.comparator.get());
        hpet.cancel();
        assert_eq!(self.alarm_configuration.get(), 0x100);
        u64::from(now.wrapping_sub(start)) + u64::from(comparator.wrapping_sub(now))
    }
}

impl Registers for &Mock {
    fn read(&self, offset: usize) -> u32 {
        self.advance();
        match offset {
            0x000 => self.capabilities,
            0x004 => self.period,
            0x0f0 => self.counter.get(),
            _ => panic!("a read of {offset:#x}"),
        }
    }

    fn write(&mut self, offset: usize, value: u32) {
        self.advance();
        match offset {
            0x010 => self.configuration.set(value),
            0x100 => self.alarm_configuration.set(value),
            0x108 => self.comparator.set(value),
            _ => panic!("a write to {offset:#x}"),
        }
    }
}

#[test]
fn an_alarm_is_on_time_before_across_and_after_the_wrap() {
    for start in [0, 1 << 31, u32::MAX - 20_000, u32::MAX - 5_000, u32::MAX - 1, u32::MAX] {
        let ticks = Mock::new().ticks_until_interrupt(start, 1_000_000);
        assert!((14_319..14_323).contains(&ticks), "{ticks} ticks from {start}");
    }
}

#[test]
fn a_span_beyond_the_counters_range_fires_early_but_not_at_once() {
    for nanoseconds in [299_966_200_000, 3_600_000_000_000, u64::MAX] {
        let ticks = Mock::new().ticks_until_interrupt(u32::MAX - 7, nanoseconds);
        assert!((1 << 29..1 << 31).contains(&ticks), "{ticks} ticks for {nanoseconds} ns");
    }
}

#[test]
fn an_alarm_that_the_counter_overtakes_is_set_again() {
    for start in [0, u32::MAX - 300] {
        let slow = Mock { ticks_per_access: 200, ..Mock::new() };
        let ticks = slow.ticks_until_interrupt(start, 0);
        assert!(ticks < 4_000, "{ticks} ticks from {start}");
    }
}

#[test]
fn hardware_that_is_of_no_use_is_refused_with_the_reason() {
    let cases = [
        (Mock { capabilities: 0, period: 0, ..Mock::new() }, "no HPET"),
        (Mock { capabilities: u32::MAX, period: u32::MAX, ..Mock::new() }, "no HPET"),
        (Mock { capabilities: CAPABILITIES & !0x8000, ..Mock::new() }, "legacy"),
        (Mock { ticks_per_access: 0, ..Mock::new() }, "does not count"),
    ];
    for (mock, reason) in cases {
        assert!(Hpet::start(&mock).is_err_and(|said| said.contains(reason)), "{reason}");
    }
}
