//! The PC's HPET.

use microkit_futex_kernel::counter::Clock;

use super::Mapped;
use crate::{Alarm, Hpet};

microkit_futex_kernel::setvar!(pub fn board = microkit_futex_timer_for_x86_64_generic);

pub struct Device(Hpet<Mapped>);

impl Device {
    pub fn start() -> Result<Self, &'static str> {
        Hpet::start(Mapped).map(Self)
    }
}

impl Alarm for Device {
    fn arm(&mut self, ticks: u64, clock: &Clock) {
        self.0.interrupt_after(clock.nanoseconds(ticks.saturating_sub(self.ticks())));
    }

    fn disarm(&mut self) {
        self.0.cancel();
    }
}
