//! A PD that makes its core reschedule once in every period.
//!
//! On RISC-V, seL4 16.0.0 can leave a core idle for ever after another has suspended or boosted the
//! thread that ran there. Any thread that comes due on that core puts it right.
//! docs/kernel-defects.md has the details.

#![no_std]
#![cfg(target_os = "none")]

use microkit_futex_kernel::sel4;

#[unsafe(no_mangle)]
extern "C" fn init() {
    loop {
        // Its budget is less than its period, so this sleeps until the next refill.
        sel4::yield_now();
    }
}

/// libmicrokit's loop needs the symbol, though the loop never runs.
#[unsafe(no_mangle)]
extern "C" fn notified(_channel: u32) {}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    sel4::trap()
}
