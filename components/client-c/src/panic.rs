//! The one panic that a caller can cause is a call from a PD that was not wired.

use core::arch::asm;
use core::panic::PanicInfo;

use microkit_futex_kernel::{self as kernel, Kernel};

/// Faults, so that the PD's parent or the monitor hears of it.
#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    // Formatting the message would put all of `core::fmt` in every image.
    let message = info.message().as_str().unwrap_or("internal error");
    for byte in ["microkit-futex: ", message, "\n"].into_iter().flat_map(str::bytes) {
        kernel::current().debug_print(byte);
    }
    // SAFETY: the instruction is undefined, so it changes nothing and never completes.
    unsafe {
        #[cfg(target_arch = "aarch64")]
        asm!("udf 0", options(noreturn));
        #[cfg(target_arch = "riscv64")]
        asm!("unimp", options(noreturn));
        #[cfg(target_arch = "x86_64")]
        asm!("ud2", options(noreturn));
    }
}
