//! The Goldfish real-time clock of QEMU's RISC-V board, which counts nanoseconds. Its interrupt
//! is 11. With `-rtc clock=vm` it keeps the guest's time and not the host's.

use super::Register;
use crate::Device;

/// Reading it latches the high half.
const TIME_LOW: Register = Register(0x00);
const TIME_HIGH: Register = Register(0x04);
/// Writing it sets the alarm.
const ALARM_LOW: Register = Register(0x08);
const ALARM_HIGH: Register = Register(0x0c);
const INTERRUPT_ENABLED: Register = Register(0x10);
const CLEAR_ALARM: Register = Register(0x14);
const CLEAR_INTERRUPT: Register = Register(0x1c);

pub struct Timer {
    /// The clock counts from 1970.
    boot: u64,
}

fn time() -> u64 {
    let low = TIME_LOW.read();
    u64::from(TIME_HIGH.read()) << 32 | u64::from(low)
}

impl Timer {
    pub fn start() -> Self {
        INTERRUPT_ENABLED.write(1);
        Self { boot: time() }
    }
}

impl Device for Timer {
    fn frequency(&self) -> u64 {
        1_000_000_000
    }

    fn ticks(&self) -> u64 {
        time().saturating_sub(self.boot)
    }

    fn arm(&mut self, ticks: u64) {
        let alarm = self.boot + ticks;
        ALARM_HIGH.write((alarm >> 32) as u32);
        ALARM_LOW.write(alarm as u32);
    }

    fn disarm(&mut self) {
        CLEAR_ALARM.write(1);
        CLEAR_INTERRUPT.write(1);
    }
}
