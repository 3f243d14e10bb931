//! seL4's system call convention on each architecture.

use core::arch::asm;
use core::mem::MaybeUninit;

use crate::constants::SYS_CALL;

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
#[inline]
pub unsafe fn syscall(number: u64, message: Message, reply: u64, destination: u64) -> Message {
    let Message { cap_or_badge, info, words } = message;
    let (words, others) = (words.map(Register::new), [reply, destination].map(Register::new));
    // SAFETY: the caller vouches for the call.
    unsafe { enter(number, cap_or_badge, info, words, others) }
}

/// A register that the kernel ignores in some calls, where setting it would be a waste.
pub(crate) type Register = MaybeUninit<u64>;
pub(crate) const IGNORED: Register = Register::uninit();

/// [`syscall`] for a message of no words.
///
/// # Safety
/// As for that; and the call reads neither `reply` nor `destination` if it is [`IGNORED`].
#[inline]
pub(crate) unsafe fn empty_syscall(
    number: u64,
    cap: u64,
    reply: Register,
    destination: Register,
) -> Message {
    // SAFETY: the message's length is zero, so the kernel reads none of its words.
    unsafe { enter(number, cap, 0, [IGNORED; 4], [reply, destination]) }
}

/// # Safety
/// As for [`syscall`]; and every register that the kernel reads is initialised.
#[inline]
unsafe fn enter(
    number: u64,
    mut cap_or_badge: u64,
    mut info: u64,
    words: [Register; 4],
    [reply, destination]: [Register; 2],
) -> Message {
    let (w0, w1, w2, w3);

    #[cfg(target_arch = "aarch64")]
    // SAFETY: the kernel keeps every register that is not listed; the caller vouches for the call.
    unsafe {
        asm!("svc #0", in("x7") number, in("x6") reply, in("x8") destination,
            inout("x0") cap_or_badge, inout("x1") info,
            in("x2") words[0], in("x3") words[1], in("x4") words[2], in("x5") words[3],
            lateout("x2") w0, lateout("x3") w1, lateout("x4") w2, lateout("x5") w3,
            options(nostack));
    }

    #[cfg(target_arch = "riscv64")]
    // SAFETY: the kernel keeps every register that is not listed; the caller vouches for the call.
    unsafe {
        asm!("ecall", in("a7") number, in("a6") reply, in("t0") destination,
            inout("a0") cap_or_badge, inout("a1") info,
            in("a2") words[0], in("a3") words[1], in("a4") words[2], in("a5") words[3],
            lateout("a2") w0, lateout("a3") w1, lateout("a4") w2, lateout("a5") w3,
            options(nostack));
    }

    #[cfg(target_arch = "x86_64")]
    // SAFETY: the kernel keeps every register that is not listed except the stack pointer, which
    // waits in r14; the caller vouches for the call.
    unsafe {
        asm!("mov r14, rsp", "syscall", "mov rsp, r14",
            in("rdx") number, in("r12") reply, in("r13") destination,
            inout("rdi") cap_or_badge, inout("rsi") info,
            in("r10") words[0], in("r8") words[1], in("r9") words[2], in("r15") words[3],
            lateout("r10") w0, lateout("r8") w1, lateout("r9") w2, lateout("r15") w3,
            out("rcx") _, out("r11") _, out("r14") _,
            options(nostack));
    }

    Message { cap_or_badge, info, words: [w0, w1, w2, w3] }
}

/// Where `seL4_TCB_ReadRegisters` puts the register that carries the system call's number, and the
/// one that carries its capability, on each architecture.
pub const NUMBER_AND_CAP_REGISTERS_OF: [(&str, [usize; 2]); 3] =
    [("aarch64", [10, 3]), ("riscv64", [23, 16]), ("x86_64", [6, 8])];

pub(crate) const NUMBER_AND_CAP_REGISTERS: [usize; 2] = if cfg!(target_arch = "aarch64") {
    NUMBER_AND_CAP_REGISTERS_OF[0].1
} else if cfg!(target_arch = "riscv64") {
    NUMBER_AND_CAP_REGISTERS_OF[1].1
} else {
    NUMBER_AND_CAP_REGISTERS_OF[2].1
};

/// `seL4_Call`, with `mark` stored to `state` just before it and zero just after.
///
/// While `state` holds `mark`, the capability's register holds the capability until the reply comes,
/// and zero from then on. That needs one block of assembly, since a compiler may put anything in
/// the register between two.
///
/// # Safety
/// As for [`syscall`], and `state` is valid for atomic writes.
#[inline]
pub(crate) unsafe fn marked_call(message: Message, state: *mut u32, mark: u32) -> Message {
    let Message { mut cap_or_badge, mut info, words: [mut w0, mut w1, mut w2, mut w3] } = message;

    #[cfg(target_arch = "aarch64")]
    // SAFETY: as in `syscall`; and the caller vouches for the pointer.
    unsafe {
        asm!("str w10, [x9]", "svc #0", "str wzr, [x9]",
            in("x9") state, in("w10") mark, in("x7") SYS_CALL,
            inout("x0") cap_or_badge, inout("x1") info,
            inout("x2") w0, inout("x3") w1, inout("x4") w2, inout("x5") w3,
            options(nostack));
    }

    #[cfg(target_arch = "riscv64")]
    // SAFETY: as in `syscall`; and the caller vouches for the pointer.
    unsafe {
        asm!("sw t2, 0(t1)", "ecall", "sw zero, 0(t1)",
            in("t1") state, in("t2") mark, in("a7") SYS_CALL,
            inout("a0") cap_or_badge, inout("a1") info,
            inout("a2") w0, inout("a3") w1, inout("a4") w2, inout("a5") w3,
            options(nostack));
    }

    #[cfg(target_arch = "x86_64")]
    // SAFETY: as in `syscall`; and the caller vouches for the pointer.
    unsafe {
        asm!("mov [r13], ecx", "mov r14, rsp", "syscall", "mov rsp, r14", "mov dword ptr [r13], 0",
            in("r13") state, inout("ecx") mark => _, in("rdx") SYS_CALL,
            inout("rdi") cap_or_badge, inout("rsi") info,
            inout("r10") w0, inout("r8") w1, inout("r9") w2, inout("r15") w3,
            out("r11") _, out("r14") _,
            options(nostack));
    }

    Message { cap_or_badge, info, words: [w0, w1, w2, w3] }
}
