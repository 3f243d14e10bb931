//! The Goldfish real-time clock of QEMU's RISC-V board, which counts nanoseconds. Its interrupt
//! is 11. With `-rtc clock=vm` it keeps the guest's time and not the host's.

use microkit_futex_kernel::counter::Clock;

use super::Mapped;
use crate::{Alarm, Registers};

/// Reading it latches the high half.
const TIME_LOW: usize = 0x00;
const TIME_HIGH: usize = 0x04;
/// Writing it sets the alarm, which fires at once if its time has passed.
const ALARM_LOW: usize = 0x08;
const ALARM_HIGH: usize = 0x0c;
const INTERRUPT_ENABLED: usize = 0x10;
const CLEAR_ALARM: usize = 0x14;
const CLEAR_INTERRUPT: usize = 0x1c;

microkit_futex_kernel::setvar!(pub fn board = microkit_futex_timer_for_qemu_virt_riscv64);

pub struct Device;

impl Device {
    pub fn start() -> Result<Self, &'static str> {
        Mapped.write(INTERRUPT_ENABLED, 1);
        Ok(Self)
    }
}

impl Alarm for Device {
    fn arm(&mut self, ticks: u64, clock: &Clock) {
        let span = clock.nanoseconds(ticks.saturating_sub(self.ticks()));
        let low = Mapped.read(TIME_LOW);
        let alarm = (u64::from(Mapped.read(TIME_HIGH)) << 32 | u64::from(low)) + span;
        Mapped.write(ALARM_HIGH, (alarm >> 32) as u32);
        Mapped.write(ALARM_LOW, alarm as u32);
    }

    fn disarm(&mut self) {
        Mapped.write(CLEAR_ALARM, 1);
        Mapped.write(CLEAR_INTERRUPT, 1);
    }
}
