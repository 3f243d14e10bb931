//! The first comparator of x86's HPET. The legacy route takes it to IOAPIC pin 2, as an edge.
//!
//! Some HPETs count in 32 bits and some in 64. This driver uses only the low 32 of either, and only to
//! measure a span, so the counter may wrap. Every access has 32 bits, which all HPETs accept.

#![forbid(unsafe_code)]

use microkit_futex_kernel::counter::Clock;

use crate::Registers;

const CAPABILITIES: usize = 0x000;
const FEMTOSECONDS_PER_TICK: usize = 0x004;
const CONFIGURATION: usize = 0x010;
const COUNTER: usize = 0x0f0;
const ALARM_CONFIGURATION: usize = 0x100;
const COMPARATOR: usize = 0x108;

const HAS_LEGACY_ROUTE: u32 = 1 << 15;
const COUNT: u32 = 1 << 0;
const LEGACY_ROUTE: u32 = 1 << 1;
/// The other bits stay clear: one shot, edge.
const INTERRUPT: u32 = 1 << 2;
const COMPARE_32_BITS: u32 = 1 << 8;

/// The specification allows no tick longer than 100 ns.
const LONGEST_TICK: u32 = 100_000_000;
/// A write can take some ticks to reach the comparator, which fires only on an exact match. So an
/// alarm counts as set only if it is still this far ahead afterwards.
const MARGIN: u32 = 128;
/// Well short of half the counter's range, so that ahead and behind can be told apart.
const LONGEST_SPAN: u32 = 1 << 30;
/// Far more reads than fit in one tick.
const PATIENCE: u32 = 100_000;

/// An HPET that is counting.
pub struct Hpet<R> {
    registers: R,
    clock: Clock,
}

impl<R: Registers> Hpet<R> {
    /// Starts the counter.
    ///
    /// # Errors
    /// Why this hardware is of no use.
    pub fn start(mut registers: R) -> Result<Self, &'static str> {
        let period = registers.read(FEMTOSECONDS_PER_TICK);
        let frequency =
            (1..=LONGEST_TICK).contains(&period).then(|| 10_u64.pow(15) / u64::from(period));
        let clock = frequency.and_then(Clock::new).ok_or("there is no HPET with a valid period")?;
        if registers.read(CAPABILITIES) & HAS_LEGACY_ROUTE == 0 {
            return Err("the HPET lacks the legacy interrupt route");
        }
        registers.write(ALARM_CONFIGURATION, COMPARE_32_BITS);
        registers.write(CONFIGURATION, COUNT | LEGACY_ROUTE);
        let first = registers.read(COUNTER);
        if (0..PATIENCE).all(|_| registers.read(COUNTER) == first) {
            return Err("the HPET does not count");
        }
        Ok(Self { registers, clock })
    }

    /// Interrupts after `nanoseconds`, or sooner if that is beyond the counter's range.
    pub fn interrupt_after(&mut self, nanoseconds: u64) {
        let wanted = self.clock.ticks(nanoseconds).saturating_add(1);
        let mut span = wanted.clamp((2 * MARGIN).into(), LONGEST_SPAN.into()) as u32;
        loop {
            let start = self.registers.read(COUNTER);
            self.registers.write(COMPARATOR, start.wrapping_add(span));
            self.registers.write(ALARM_CONFIGURATION, COMPARE_32_BITS | INTERRUPT);
            let taken = self.registers.read(COUNTER).wrapping_sub(start);
            if taken <= span - MARGIN {
                return;
            }
            span = (2 * span).min(LONGEST_SPAN);
        }
    }

    /// Cancels the interrupt.
    pub fn cancel(&mut self) {
        self.registers.write(ALARM_CONFIGURATION, COMPARE_32_BITS);
    }
}
