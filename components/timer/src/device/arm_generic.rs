//! ARM's generic physical timer, which the kernel must export to user mode. Its interrupt is 30.

use core::arch::asm;

use microkit_futex_kernel::counter::Clock;

use crate::Alarm;

const ENABLE: u64 = 1;

microkit_futex_kernel::setvar!(pub fn board = microkit_futex_timer_for_qemu_virt_aarch64);

pub struct Device;

impl Device {
    pub fn start() -> Result<Self, &'static str> {
        Ok(Self)
    }
}

impl Alarm for Device {
    fn arm(&mut self, ticks: u64, _: &Clock) {
        // SAFETY: the kernel uses another timer, so this one is the PD's alone.
        unsafe {
            asm!("msr cntp_cval_el0, {}", "msr cntp_ctl_el0, {}", "isb",
                in(reg) ticks, in(reg) ENABLE, options(nostack));
        }
    }

    fn disarm(&mut self) {
        // SAFETY: as in `arm`.
        unsafe { asm!("msr cntp_ctl_el0, xzr", "isb", options(nostack)) };
    }
}
