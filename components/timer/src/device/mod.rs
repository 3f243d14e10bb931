//! The timer device of each architecture's QEMU board.
//!
//! Each also has the word `microkit_futex_timer_for_BOARD`, which `wire` has the Microkit tool set.
//! The builder renames that word for any other board, so the tool refuses a system that was wired for
//! one board and built for another.

#[cfg_attr(target_arch = "aarch64", path = "arm_generic.rs")]
#[cfg_attr(target_arch = "riscv64", path = "goldfish.rs")]
#[cfg_attr(target_arch = "x86_64", path = "pc.rs")]
mod board;

pub use board::{Device, board};

/// The page of registers that `wire` maps.
#[cfg(not(target_arch = "aarch64"))]
struct Mapped;

#[cfg(not(target_arch = "aarch64"))]
microkit_futex_kernel::setvar!(fn base = microkit_futex_timer_registers);

#[cfg(not(target_arch = "aarch64"))]
impl crate::Registers for Mapped {
    fn read(&self, offset: usize) -> u32 {
        // SAFETY: the system description maps the device's page there.
        unsafe { ((base() + offset) as *const u32).read_volatile() }
    }

    fn write(&mut self, offset: usize, value: u32) {
        // SAFETY: the system description maps the device's page there.
        unsafe { ((base() + offset) as *mut u32).write_volatile(value) }
    }
}
