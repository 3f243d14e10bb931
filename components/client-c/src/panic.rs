//! The one panic that a caller can cause is a call from a PD that was not wired.

use core::panic::PanicInfo;

use microkit_futex_kernel::{self as kernel, Kernel};

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    // Formatting the message would put all of `core::fmt` in every image.
    let message = info.message().as_str().unwrap_or("internal error");
    for byte in ["microkit-futex: ", message, "\n"].into_iter().flat_map(str::bytes) {
        kernel::current().debug_print(byte);
    }
    kernel::sel4::trap()
}
