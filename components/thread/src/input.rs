//! Receiving on a PD's one input, for the supervisor's loop and the first thread's.

use microkit_futex_kernel::constants::{CALL_BADGE, FAULT_BADGE, INPUT_CAP, REPLY_CAP, SYS_RECV};
use microkit_futex_kernel::syscall::{Message, syscall};

/// `seL4_SysReplyRecv`.
pub(crate) const SYS_REPLY_RECV: u64 = -2_i64 as u64;

/// Who sent a message.
pub(crate) enum Sender {
    Caller { channel: u8 },
    FaultedChild { child: u8 },
    Notifiers { channels: u64 },
}

/// Sends `reply`, if there is one, to the last caller, and waits for the next message.
pub(crate) fn receive(reply: Option<Message>) -> (Sender, Message) {
    let number = if reply.is_some() { SYS_REPLY_RECV } else { SYS_RECV };
    let message = Message { cap_or_badge: INPUT_CAP, ..reply.unwrap_or_default() };
    // SAFETY: a receive changes only the IPC buffer, to which nothing holds a reference.
    let message = unsafe { syscall(number, message, REPLY_CAP, 0) };
    let sender = match message.cap_or_badge {
        badge if badge & CALL_BADGE != 0 => Sender::Caller { channel: badge as u8 },
        badge if badge & FAULT_BADGE != 0 => Sender::FaultedChild { child: badge as u8 },
        channels => Sender::Notifiers { channels },
    };
    (sender, message)
}
