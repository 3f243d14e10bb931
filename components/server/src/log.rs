//! Lines on the kernel's debug console, without the weight of `core::fmt`.

use microkit_futex_kernel::{self as kernel, Kernel};

#[must_use]
pub struct Line(());

impl Line {
    pub fn new() -> Self {
        Self(()).text("futex_server: ")
    }

    pub fn text(self, text: &str) -> Self {
        self.bytes(text.as_bytes())
    }

    /// Prints up to the first zero. Checking that a name is UTF-8 would take a large function.
    #[inline(never)]
    pub fn bytes(self, bytes: &[u8]) -> Self {
        let text = bytes.iter().take_while(|&&byte| byte != 0);
        text.for_each(|&byte| kernel::current().debug_print(byte));
        self
    }

    #[inline(never)]
    pub fn hex(self, value: u64) -> Self {
        let line = self.text("0x");
        for position in (0..=value.checked_ilog2().unwrap_or(0) / 4).rev() {
            let digit = (value >> (4 * position)) as usize % 16;
            kernel::current().debug_print(b"0123456789abcdef"[digit]);
        }
        line
    }

    pub fn end(self) {
        kernel::current().debug_print(b'\n');
    }
}
