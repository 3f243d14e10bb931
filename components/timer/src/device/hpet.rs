//! The first comparator of a 64-bit HPET. The legacy route takes it to IOAPIC pin 2, as an edge.
//!
//! Every access has 32 bits, which all versions of QEMU accept.

use super::Register;
use crate::Device;

const FEMTOSECONDS_PER_TICK: Register = Register(0x004);
const CONFIGURATION: Register = Register(0x010);
const COUNTER_LOW: Register = Register(0x0f0);
const COUNTER_HIGH: Register = Register(0x0f4);
const ALARM_CONFIGURATION: Register = Register(0x100);
const ALARM_LOW: Register = Register(0x108);
const ALARM_HIGH: Register = Register(0x10c);

const COUNT: u32 = 1 << 0;
const LEGACY_ROUTE: u32 = 1 << 1;
/// The other bits stay clear: one shot, edge, 64 bits.
const INTERRUPT: u32 = 1 << 2;

pub struct Timer {
    frequency: u64,
}

impl Timer {
    pub fn start() -> Self {
        CONFIGURATION.write(COUNT | LEGACY_ROUTE);
        // Rounded up, so that a timeout is never short.
        Self { frequency: 10_u64.pow(15).div_ceil(FEMTOSECONDS_PER_TICK.read().into()) }
    }
}

impl Device for Timer {
    fn frequency(&self) -> u64 {
        self.frequency
    }

    fn ticks(&self) -> u64 {
        loop {
            let (high, low) = (COUNTER_HIGH.read(), COUNTER_LOW.read());
            if COUNTER_HIGH.read() == high {
                return u64::from(high) << 32 | u64::from(low);
            }
        }
    }

    fn arm(&mut self, ticks: u64) {
        // Half of the new value with half of the old must not interrupt.
        self.disarm();
        ALARM_HIGH.write((ticks >> 32) as u32);
        ALARM_LOW.write(ticks as u32);
        ALARM_CONFIGURATION.write(INTERRUPT);
    }

    fn disarm(&mut self) {
        ALARM_CONFIGURATION.write(0);
    }
}
