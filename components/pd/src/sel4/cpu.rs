//! The few instructions that differ by architecture.

use core::arch::asm;

pub fn work(steps: u64) {
    // Two instructions to a round.
    let rounds = steps.div_ceil(2);
    if rounds == 0 {
        return;
    }
    // SAFETY: the loop changes only its counter and the flags.
    unsafe {
        #[cfg(target_arch = "aarch64")]
        asm!("2: subs {0}, {0}, 1", "b.ne 2b", inout(reg) rounds => _, options(nostack));
        #[cfg(target_arch = "riscv64")]
        asm!("2: addi {0}, {0}, -1", "bnez {0}, 2b", inout(reg) rounds => _, options(nostack));
        #[cfg(target_arch = "x86_64")]
        asm!("2: dec {0}", "jnz 2b", inout(reg) rounds => _, options(nostack));
    }
}

/// Stores to address zero, which is a VM fault on every architecture.
pub fn crash() -> ! {
    // SAFETY: no PD maps the address, so the store never completes.
    unsafe {
        #[cfg(target_arch = "aarch64")]
        asm!("2: str xzr, [{}]", "b 2b", in(reg) 0_usize, options(noreturn));
        #[cfg(target_arch = "riscv64")]
        asm!("2: sd zero, 0(zero)", "j 2b", options(noreturn));
        #[cfg(target_arch = "x86_64")]
        asm!("2: mov byte ptr [{}], 0", "jmp 2b", in(reg) 0_usize, options(noreturn));
    }
}
