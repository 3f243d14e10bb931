//! Sending on a PD's own channels, for a relay's loop and for the threads.

use microkit_futex::call::{self, CallMessage};
use microkit_futex_abi::ClientSet;
use microkit_futex_kernel::constants::{ENDPOINT_CAPS, IRQ_CAPS, ONE_LABEL, SYS_CALL, SYS_SEND};
use microkit_futex_kernel::syscall::{Message, syscall};
use microkit_futex_kernel::{self as kernel, Invocation, Kernel};

unsafe extern "C" {
    /// The linker puts this at the address that equals `IRQAckIRQ`.
    static microkit_futex_irq_ack_label: u8;
}

/// The ids in a set.
pub(crate) fn bits(ids: u64) -> impl Iterator<Item = u8> {
    ClientSet(ids).map(|bit| bit.number())
}

/// Whether a set has an id, which may be any number.
pub(crate) fn has(ids: u64, id: u8) -> bool {
    ids.checked_shr(id.into()).unwrap_or(0) & 1 != 0
}

pub(crate) fn signal(channel: u8) {
    kernel::current().invoke(Invocation::Signal { channel });
}

pub(crate) fn acknowledge(irq: u8) {
    let label = &raw const microkit_futex_irq_ack_label as u64;
    send(IRQ_CAPS + u64::from(irq), label * ONE_LABEL);
}

/// Sends a notification or an acknowledgement.
pub(crate) fn send(cap_or_badge: u64, info: u64) {
    // SAFETY: neither changes anything in this PD.
    unsafe { syscall(SYS_SEND, Message { cap_or_badge, info, ..Message::default() }, 0, 0) };
}

/// Makes a protected call, which the server follows if `wire --inherit-calls` names this PD.
#[inline]
pub(crate) fn call(channel: u8, request: CallMessage) -> CallMessage {
    call::protected(channel, request).unwrap_or_else(|_| {
        let cap_or_badge = ENDPOINT_CAPS + u64::from(channel);
        let message = Message { cap_or_badge, info: request.info(), words: request.words };
        // SAFETY: a reply changes only the IPC buffer, to which nothing holds a reference.
        let reply = unsafe { syscall(SYS_CALL, message, 0, 0) };
        CallMessage::with_info(reply.info, reply.words)
    })
}
