//! The first thread's event loop. Capabilities belong to a PD, so the first thread has the program's
//! children, and those of its channels and interrupts that no relay owns. The other threads reach
//! such channels through it.

use core::ffi::c_uint;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU64};

use microkit_futex_abi::program::NO_CHANNEL;
use microkit_futex_kernel::constants::IPC_MESSAGE_WORD;
use microkit_futex_kernel::sel4::ipc_buffer;
use microkit_futex_kernel::syscall::Message;

use crate::input::{Sender, receive};
use crate::outgoing::{acknowledge, bits, has, signal};
use crate::program::program;
use crate::relay::{self, FOR_FIRST_THREAD, channels};
use crate::{Error, abort, calls, libmicrokit};

// The program's entry points.
unsafe extern "C" {
    fn notified(channel: c_uint);
    fn protected(channel: c_uint, info: u64) -> u64;
    fn fault(child: c_uint, info: u64, reply: *mut u64) -> bool;
}

/// The channels that other threads want notified.
static TO_NOTIFY: AtomicU64 = AtomicU64::new(0);
/// Whether a thread has called [`wake`].
static IS_WOKEN: AtomicBool = AtomicBool::new(false);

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

/// Notifies one of the program's channels. If the first thread owns the channel and is not the
/// caller, that happens when the first thread is next in [`serve`].
///
/// # Errors
/// [`Error::Invalid`] if the PD cannot notify that channel.
pub fn notify(channel: u8) -> Result<(), Error> {
    if !has(program().notifiable, channel) {
        return Err(Error::Invalid);
    }
    if has(channels().relayed, channel) {
        relay::send(channel);
    } else if program().index == 0 {
        signal(channel);
    } else {
        TO_NOTIFY.fetch_or(1 << channel, Release);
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
    bits(libmicrokit::irqs()).for_each(acknowledge);
    let registers = ipc_buffer().wrapping_add(IPC_MESSAGE_WORD as usize).cast::<[u64; 4]>();
    let mut reply = None;
    loop {
        libmicrokit::send_deferred();
        // SAFETY: only this thread uses its IPC buffer, and it runs one entry point at a time.
        unsafe {
            let message = |info| Message { cap_or_badge: 0, info, words: registers.read() };
            let (sender, Message { mut info, words, .. }) = receive(reply.map(message));
            registers.write(words);
            reply = match sender {
                Sender::Caller { channel } => Some(protected(channel.into(), info)),
                Sender::FaultedChild { child } => {
                    fault(child.into(), info, &raw mut info).then_some(info)
                }
                Sender::Notifiers { channels } => {
                    let channels = bits(sort_out(channels)).filter(|&it| is_for_the_program(it));
                    channels.for_each(|channel| notified(channel.into()));
                    None
                }
            };
        }
    }
}

/// Passes signals on to the threads that wait for them, and returns the ids to run `notified` for.
fn sort_out(signalled: u64) -> u64 {
    let shared = channels();
    relay::deliver(signalled & shared.kept);
    // A relay signals on one id for all those that it owns.
    let relayed =
        if signalled & shared.relayed != 0 { FOR_FIRST_THREAD.swap(0, Acquire) } else { 0 };
    signalled & !(shared.relayed | shared.kept & !shared.handled) | relayed
}

/// Sends the notifications that other threads asked for, if `channel` stands for those.
fn is_for_the_program(channel: u8) -> bool {
    if channel != program().wake_channel {
        return true;
    }
    bits(TO_NOTIFY.swap(0, Acquire)).for_each(signal);
    IS_WOKEN.swap(false, Acquire)
}
