//! seL4's system call convention on each architecture.

use core::arch::asm;

/// The registers that carry a message into the kernel and out of it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Message {
    /// Going in, the capability to invoke or to receive on; coming out, the badge.
    pub cap_or_badge: u64,
    /// A `seL4_MessageInfo_t`.
    pub info: u64,
    /// The first four words. The rest are in the IPC buffer.
    pub words: [u64; 4],
}

/// Makes the system call `number`.
///
/// `reply` is the reply object, or the destination of an `NBSendWait`. `destination` is that of an
/// `NBSendRecv`.
///
/// # Safety
/// The call must not break what Rust assumes of this PD, as unmapping its memory or rewriting its
/// registers would.
#[inline(always)]
pub unsafe fn syscall(number: u64, message: Message, reply: u64, destination: u64) -> Message {
    let Message { mut cap_or_badge, mut info, words: [mut w0, mut w1, mut w2, mut w3] } = message;

    #[cfg(target_arch = "aarch64")]
    // SAFETY: the kernel keeps every register that is not listed; the caller vouches for the call.
    unsafe {
        asm!("svc #0", in("x7") number, in("x6") reply, in("x8") destination,
            inout("x0") cap_or_badge, inout("x1") info,
            inout("x2") w0, inout("x3") w1, inout("x4") w2, inout("x5") w3,
            options(nostack));
    }

    #[cfg(target_arch = "riscv64")]
    // SAFETY: the kernel keeps every register that is not listed; the caller vouches for the call.
    unsafe {
        asm!("ecall", in("a7") number, in("a6") reply, in("t0") destination,
            inout("a0") cap_or_badge, inout("a1") info,
            inout("a2") w0, inout("a3") w1, inout("a4") w2, inout("a5") w3,
            options(nostack));
    }

    #[cfg(target_arch = "x86_64")]
    // SAFETY: the kernel keeps every register that is not listed except the stack pointer, which
    // waits in r14; the caller vouches for the call.
    unsafe {
        asm!("mov r14, rsp", "syscall", "mov rsp, r14",
            in("rdx") number, in("r12") reply, in("r13") destination,
            inout("rdi") cap_or_badge, inout("rsi") info,
            inout("r10") w0, inout("r8") w1, inout("r9") w2, inout("r15") w3,
            out("rcx") _, out("r11") _, out("r14") _,
            options(nostack));
    }

    Message { cap_or_badge, info, words: [w0, w1, w2, w3] }
}
