//! [`Kernel`] on seL4.
//!
//! Signalling and waiting need no runtime. The other calls use libmicrokit's IPC buffer pointer and
//! debug output.

use core::arch::asm;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::mailbox::call;

use crate::constants::*;
use crate::syscall::{
    IGNORED, Message, NUMBER_AND_CAP_REGISTERS, Register, empty_syscall, marked_call, syscall,
};
use crate::{CallMessage, Event, Invocation, Kernel};

unsafe extern "C" {
    static __sel4_ipc_buffer: *mut u64;
    safe fn microkit_dbg_putc(byte: core::ffi::c_int);
}

/// seL4 under the Microkit.
#[derive(Clone, Copy, Debug)]
pub struct Sel4;

#[inline]
fn cspace_cap(slot: u8) -> u64 {
    u64::from(slot) * FIRST_CSPACE_SLOT
}

#[inline]
fn notification(channel: u8) -> Register {
    Register::new(NOTIFICATION_CAPS + u64::from(channel))
}

/// This PD's IPC buffer, by words.
#[inline]
pub fn ipc_buffer() -> *mut u64 {
    // SAFETY: libmicrokit initialises the pointer statically and never changes it.
    unsafe { __sel4_ipc_buffer }
}

#[inline]
fn encode(invocation: Invocation) -> Message {
    let (cap_or_badge, info, word) = match invocation {
        Invocation::Signal { channel } => (NOTIFICATION_CAPS + u64::from(channel), 0, 0),
        Invocation::Suspend { tcb } => (cspace_cap(tcb), TCB_SUSPEND * ONE_LABEL, 0),
        Invocation::Resume { tcb } => (cspace_cap(tcb), TCB_RESUME * ONE_LABEL, 0),
        Invocation::SetPriority { tcb, authority, priority } => {
            // SAFETY: the word is inside the IPC buffer, which only this thread uses.
            unsafe { ipc_buffer().add(IPC_CAPS_WORD as usize).write(cspace_cap(authority)) };
            (
                cspace_cap(tcb),
                TCB_SET_PRIORITY * ONE_LABEL + ONE_EXTRA_CAP + ONE_WORD,
                priority.into(),
            )
        }
    };
    Message { cap_or_badge, info, words: [word, 0, 0, 0] }
}

/// The message that runs the thread of the capability `tcb` from `entry`, on an empty stack. Send
/// it next, since part of it may be in the IPC buffer.
pub fn restart_message(tcb: u64, entry: u64) -> Message {
    const RESUME: u64 = 1;
    // Every PD has its IPC buffer, and so its stack, at the same address.
    let stack_top = ipc_buffer().addr() as u64 - STACK_TOP_TO_IPC_BUFFER;
    let (registers, second) = if cfg!(target_arch = "riscv64") {
        // The return address lies between the program counter and the stack pointer.
        // SAFETY: the word is inside the IPC buffer, which only this thread uses.
        unsafe { ipc_buffer().add(IPC_MESSAGE_WORD as usize + 4).write(stack_top) };
        (3, 0)
    } else {
        (2, stack_top)
    };
    Message {
        cap_or_badge: tcb,
        info: TCB_WRITE_REGISTERS * ONE_LABEL + (2 + registers) * ONE_WORD,
        words: [RESUME, registers, entry, second],
    }
}

/// `seL4_Yield`: gives up the rest of this PD's budget.
pub fn yield_now() {
    // SAFETY: a yield changes nothing but the order in which PDs run.
    unsafe { syscall(SYS_YIELD, Message::default(), 0, 0) };
}

/// Faults, so that this PD's parent or the monitor hears of it.
pub fn trap() -> ! {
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

#[inline]
fn event(Message { cap_or_badge: badge, info, words }: Message) -> Event {
    if badge & FAULT_BADGE == 0 {
        Event::Notified { channels: badge }
    } else {
        Event::Fault {
            child: badge as u8,
            label: (info / ONE_LABEL) as u32,
            words: [words[0], words[1]],
        }
    }
}

/// Returns whether the invocation of a scheduling context worked.
#[inline]
fn call_context(context: u8, info: u64) -> bool {
    let message = Message { cap_or_badge: cspace_cap(context), info, ..Message::default() };
    // SAFETY: the kernel refuses to unbind the caller's own context, and nothing else that a
    // context can do changes this PD's memory, the IPC buffer apart.
    unsafe { syscall(SYS_CALL, message, 0, 0) }.info < ONE_LABEL
}

/// What to add to the labels of a context's invocations, or `u64::MAX` until that is known.
static LABEL_SHIFT: AtomicU64 = AtomicU64::new(u64::MAX);

/// A kernel with the hardware debug API has more labels before a context's. The harmless `Consumed`
/// works only under the right one of its two labels, so one server image serves both kinds.
///
/// A debug kernel complains of a wrong label, so the one that is tried is that of the SDK's debug
/// kernels. They have that API on all but RISC-V.
#[cold]
fn find_label_shift(context: u8) -> u64 {
    let (likely, other) =
        if cfg!(target_arch = "riscv64") { (0, DEBUG_API_LABELS) } else { (DEBUG_API_LABELS, 0) };
    let is_likely = call_context(context, (CONTEXT_CONSUMED + likely) * ONE_LABEL);
    let shift = if is_likely { likely } else { other };
    LABEL_SHIFT.store(shift, Relaxed);
    shift
}

/// Invokes a scheduling context, with a TCB as the argument if one is given.
#[inline]
fn invoke_context(label: u64, context: u8, tcb: Option<u8>) -> bool {
    let shift = match LABEL_SHIFT.load(Relaxed) {
        u64::MAX => find_label_shift(context),
        shift => shift,
    };
    if let Some(tcb) = tcb {
        // SAFETY: the word is inside the IPC buffer, which only this thread uses.
        unsafe { ipc_buffer().add(IPC_CAPS_WORD as usize).write(cspace_cap(tcb)) };
    }
    call_context(context, (label + shift) * ONE_LABEL + tcb.map_or(0, |_| ONE_EXTRA_CAP))
}

impl CallMessage {
    /// The message with this `seL4_MessageInfo_t` and these first words.
    #[inline]
    pub const fn with_info(info: u64, words: [u64; 4]) -> Self {
        Self { label: info / ONE_LABEL, length: (info % ONE_EXTRA_CAP) as u8, words }
    }

    /// Its `seL4_MessageInfo_t`.
    #[inline]
    pub const fn info(&self) -> u64 {
        self.label.wrapping_mul(ONE_LABEL) | (self.length as u64 % ONE_EXTRA_CAP)
    }
}

impl Kernel for Sel4 {
    #[inline]
    fn invoke(&self, invocation: Invocation) {
        let message = encode(invocation);
        // SAFETY: no invocation changes this PD's memory or registers, and a send has no reply object.
        unsafe {
            match invocation {
                Invocation::Signal { .. } => {
                    empty_syscall(SYS_SEND, message.cap_or_badge, IGNORED, IGNORED)
                }
                _ => syscall(SYS_SEND, message, 0, 0),
            }
        };
    }

    #[inline]
    fn signal_and_wait(&self, channel: u8) {
        // SAFETY: a signal and a wait on a notification change no memory, and name one destination.
        unsafe { empty_syscall(SYS_NB_SEND_WAIT, INPUT_CAP, notification(channel), IGNORED) };
    }

    #[inline]
    fn receive(&self, signal: Option<u8>) -> Event {
        let reply = Register::new(REPLY_CAP);
        // SAFETY: a receive changes only the IPC buffer, to which nothing holds a reference.
        event(unsafe {
            match signal {
                Some(channel) => {
                    empty_syscall(SYS_NB_SEND_RECV, INPUT_CAP, reply, notification(channel))
                }
                None => empty_syscall(SYS_RECV, INPUT_CAP, reply, IGNORED),
            }
        })
    }

    #[inline]
    fn call(&self, channel: u8, label: u64, argument: u64) -> u64 {
        let message = Message {
            cap_or_badge: ENDPOINT_CAPS + u64::from(channel),
            info: label * ONE_LABEL + ONE_WORD,
            words: [argument, 0, 0, 0],
        };
        // SAFETY: a reply changes only the IPC buffer, to which nothing holds a reference.
        unsafe { syscall(SYS_CALL, message, 0, 0) }.words[0]
    }

    fn restart(&self, tcb: u8, entry: u64) {
        // SAFETY: the kernel refuses to write the caller's own registers.
        unsafe { syscall(SYS_SEND, restart_message(cspace_cap(tcb), entry), 0, 0) };
    }

    fn debug_print(&self, byte: u8) {
        microkit_dbg_putc(byte.into());
    }

    #[cfg(target_os = "none")]
    #[inline]
    fn send_deferred(&self) {
        crate::deferred::send();
    }

    fn poll(&self) -> Option<Event> {
        let message = Message { cap_or_badge: INPUT_CAP, ..Message::default() };
        // SAFETY: a receive changes only the IPC buffer, to which nothing holds a reference.
        let received = unsafe { syscall(SYS_NB_RECV, message, REPLY_CAP, 0) };
        (received.cap_or_badge != 0).then(|| event(received))
    }

    #[inline]
    fn announced_call(&self, channel: u8, message: CallMessage, state: &AtomicU32) -> CallMessage {
        let cap_or_badge = ENDPOINT_CAPS + u64::from(channel);
        let message = Message { cap_or_badge, info: message.info(), words: message.words };
        let state = core::ptr::from_ref(state).cast_mut().cast();
        // SAFETY: a reply changes only the IPC buffer, and the pointer is to an atomic.
        let reply = unsafe { marked_call(message, state, call::ENTERED | u32::from(channel)) };
        CallMessage::with_info(reply.info, reply.words)
    }

    fn call_in_progress(&self, tcb: u8) -> Option<u8> {
        let [number, cap] = NUMBER_AND_CAP_REGISTERS;
        let message = Message {
            cap_or_badge: cspace_cap(tcb),
            info: TCB_READ_REGISTERS * ONE_LABEL + 2 * ONE_WORD,
            words: [0, number.max(cap) as u64 + 1, 0, 0],
        };
        // SAFETY: the reply changes only the IPC buffer, to which nothing holds a reference.
        let reply = unsafe { syscall(SYS_CALL, message, 0, 0) };
        let register = |index: usize| match reply.words.get(index) {
            Some(&word) => word,
            // SAFETY: the word is inside the IPC buffer, which only this thread uses.
            None => unsafe { ipc_buffer().add(IPC_MESSAGE_WORD as usize + index).read() },
        };
        let is_calling = reply.info < ONE_LABEL
            && register(number) == SYS_CALL
            && (ENDPOINT_CAPS..IRQ_CAPS).contains(&register(cap));
        is_calling.then(|| (register(cap) - ENDPOINT_CAPS) as u8)
    }

    #[inline]
    fn bind_context(&self, context: u8, tcb: u8) -> bool {
        invoke_context(CONTEXT_BIND, context, Some(tcb))
    }

    #[inline]
    fn unbind_context(&self, context: u8, tcb: u8) -> bool {
        invoke_context(CONTEXT_UNBIND_OBJECT, context, Some(tcb))
    }

    fn detach_context(&self, context: u8) {
        invoke_context(CONTEXT_UNBIND, context, None);
    }
}
