//! The Microkit's events. Capabilities belong to a PD, so only the first thread has the program's
//! channels, interrupts and children, and the others reach them through it.

use core::ffi::c_uint;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU64};

use microkit_futex_abi::ClientSet;
use microkit_futex_abi::program::NO_CHANNEL;
use microkit_futex_kernel::constants::{
    IPC_MESSAGE_WORD, IRQ_CAPS, ONE_LABEL, STACK_TOP_TO_IPC_BUFFER, SYS_SEND,
};
use microkit_futex_kernel::sel4::ipc_buffer;
use microkit_futex_kernel::syscall::{Message, syscall};
use microkit_futex_kernel::{self as kernel, Invocation, Kernel};

use crate::input::{Sender, receive};
use crate::program::program;
use crate::{Error, abort, calls};

// The program's entry points, and libmicrokit's variables, which `threads.ld` puts in each PD's
// private page.
unsafe extern "C" {
    fn notified(channel: c_uint);
    fn protected(channel: c_uint, info: u64) -> u64;
    fn fault(child: c_uint, info: u64, reply: *mut u64) -> bool;

    static mut __sel4_ipc_buffer: usize;
    static mut microkit_notifications: u64;
    static mut microkit_pps: u64;
    static mut microkit_have_signal: bool;
    static microkit_signal_cap: u64;
    static microkit_signal_msg: u64;
    safe static microkit_irqs: u64;
    /// The linker puts this at the address that equals `IRQAckIRQ`.
    static microkit_futex_irq_ack_label: u8;
}

/// The channels that other threads want notified.
static TO_NOTIFY: AtomicU64 = AtomicU64::new(0);
/// Whether a thread has called [`wake`].
static IS_WOKEN: AtomicBool = AtomicBool::new(false);

/// Sets up what libmicrokit would have, given the stack pointer with which the PD started.
pub(crate) fn prepare_pd(stack_top: usize) {
    // SAFETY: the variables are private to this PD, whose thread has just started.
    unsafe {
        __sel4_ipc_buffer = stack_top + STACK_TOP_TO_IPC_BUFFER as usize;
        if program().index != 0 {
            // `microkit_notify` and `microkit_ppcall` check these, and so refuse every channel.
            (microkit_notifications, microkit_pps) = (0, 0);
        }
    }
}

/// The channel on which `notified` hears of a [`wake`]. A program with neither channels nor a
/// `notified` has none, since a PD without input blocks more cheaply.
pub fn wake_channel() -> Option<u8> {
    Some(program().wake_channel).filter(|&channel| channel != NO_CHANNEL)
}

/// Has the first thread run `notified` with the [`wake_channel`]. Several wakes may be merged.
///
/// # Errors
/// [`Error::Invalid`] if there is no such channel.
pub fn wake() -> Result<(), Error> {
    wake_channel().ok_or(Error::Invalid)?;
    IS_WOKEN.swap(true, Release);
    calls::call(calls::WAKE, [0; 2], 0);
    Ok(())
}

/// Notifies one of the program's channels. Unless the caller is the first thread, that happens when
/// the first thread is next in [`serve`].
///
/// # Errors
/// [`Error::Invalid`] if the PD cannot notify that channel.
pub fn notify(channel: u8) -> Result<(), Error> {
    let bit = program().notifiable & 1_u64.checked_shl(channel.into()).unwrap_or(0);
    if bit == 0 {
        return Err(Error::Invalid);
    }
    if program().index == 0 {
        kernel::current().invoke(Invocation::Signal { channel });
    } else {
        TO_NOTIFY.fetch_or(bit, Release);
        calls::call(calls::WAKE, [0; 2], 0);
    }
    Ok(())
}

/// Runs the program's `notified`, `protected` and `fault` for ever, as libmicrokit would.
///
/// It aborts the program unless the caller is the first thread, and is not already in it.
pub fn serve() -> ! {
    static IS_SERVING: AtomicBool = AtomicBool::new(false);
    if program().index != 0 || IS_SERVING.swap(true, Relaxed) {
        abort(format_args!("cannot serve events: only the first thread can, and only once"));
    }
    // An interrupt that came before the PD started stays masked until it is acknowledged.
    for irq in bits(microkit_irqs) {
        let label = &raw const microkit_futex_irq_ack_label as u64;
        send(IRQ_CAPS + u64::from(irq), label * ONE_LABEL);
    }
    let registers = ipc_buffer().wrapping_add(IPC_MESSAGE_WORD as usize).cast::<[u64; 4]>();
    let mut reply = None;
    loop {
        // SAFETY: only this thread uses its IPC buffer and libmicrokit's variables, and it runs one
        // entry point at a time.
        unsafe {
            if microkit_have_signal {
                microkit_have_signal = false;
                send(microkit_signal_cap, microkit_signal_msg);
            }
            let message = |info| Message { cap_or_badge: 0, info, words: registers.read() };
            let (sender, Message { mut info, words, .. }) = receive(reply.map(message));
            registers.write(words);
            reply = match sender {
                Sender::Caller { channel } => Some(protected(channel.into(), info)),
                Sender::FaultedChild { child } => {
                    fault(child.into(), info, &raw mut info).then_some(info)
                }
                Sender::Notifiers { channels } => {
                    let channels = bits(channels).filter(|&channel| is_for_the_program(channel));
                    channels.for_each(|channel| notified(channel.into()));
                    None
                }
            };
        }
    }
}

/// Sends the notifications that other threads asked for, if `channel` stands for those.
fn is_for_the_program(channel: u8) -> bool {
    if channel != program().wake_channel {
        return true;
    }
    for channel in bits(TO_NOTIFY.swap(0, Acquire)) {
        kernel::current().invoke(Invocation::Signal { channel });
    }
    IS_WOKEN.swap(false, Acquire)
}

fn bits(word: u64) -> impl Iterator<Item = u8> {
    ClientSet(word).map(|bit| bit.number())
}

fn send(cap_or_badge: u64, info: u64) {
    // SAFETY: a notification or an acknowledgement changes nothing in this PD.
    unsafe { syscall(SYS_SEND, Message { cap_or_badge, info, ..Message::default() }, 0, 0) };
}
