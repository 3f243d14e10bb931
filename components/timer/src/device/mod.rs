//! The timer of each architecture's QEMU board.

#[cfg_attr(target_arch = "aarch64", path = "arm_generic.rs")]
#[cfg_attr(target_arch = "riscv64", path = "goldfish.rs")]
#[cfg_attr(target_arch = "x86_64", path = "hpet.rs")]
mod board;

pub use board::Timer;

/// A 32-bit device register, by its offset.
#[cfg(not(target_arch = "aarch64"))]
#[derive(Clone, Copy)]
struct Register(usize);

#[cfg(not(target_arch = "aarch64"))]
impl Register {
    fn pointer(self) -> *mut u32 {
        microkit_futex_kernel::setvar!(fn base = microkit_futex_timer_registers);
        (base() + self.0) as *mut u32
    }

    fn read(self) -> u32 {
        // SAFETY: the system description maps the device's page there.
        unsafe { self.pointer().read_volatile() }
    }

    fn write(self, value: u32) {
        // SAFETY: the system description maps the device's page there.
        unsafe { self.pointer().write_volatile(value) }
    }
}
