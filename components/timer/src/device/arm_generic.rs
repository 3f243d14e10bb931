//! ARM's generic physical timer, which the kernel must export to user mode. Its interrupt is 30.

use core::arch::asm;

use crate::Device;

const ENABLE: u64 = 1;

pub struct Timer {
    frequency: u64,
}

impl Timer {
    pub fn start() -> Self {
        let frequency;
        // SAFETY: reads a register.
        unsafe { asm!("mrs {}, cntfrq_el0", out(reg) frequency, options(nostack)) };
        Self { frequency }
    }
}

impl Device for Timer {
    fn frequency(&self) -> u64 {
        self.frequency
    }

    fn ticks(&self) -> u64 {
        let ticks;
        // SAFETY: reads a register. The barrier keeps the read from happening early.
        unsafe { asm!("isb", "mrs {}, cntpct_el0", out(reg) ticks, options(nostack)) };
        ticks
    }

    fn arm(&mut self, ticks: u64) {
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
