//! A relay: a PD that owns some of the program's channels, so that every thread can use them.
//!
//! It is above the threads and below the PD that it calls, and runs none of the program's own code.
//! It blocks only in that call, and then holds up only what is bound for the same PD or comes from it.

use core::mem::MaybeUninit;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Release};

use microkit_futex::call::CallMessage;
use microkit_futex::futex;
use microkit_futex_abi::relay::Channels;
use microkit_futex_kernel::syscall::Message;

use crate::input::{Sender, receive};
use crate::outgoing::{acknowledge, bits, call, signal};

#[unsafe(export_name = "microkit_futex_channels_v1")]
#[unsafe(link_section = ".bss.microkit_futex_private")]
static mut CHANNELS: MaybeUninit<Channels> = MaybeUninit::zeroed();

/// The channels that threads want notified, and the interrupts that they want acknowledged.
static TO_SEND: AtomicU64 = AtomicU64::new(0);
/// The notifications that no wait has taken yet. It is the futex word of those waits.
pub(crate) static FOR_WAITS: AtomicU64 = AtomicU64::new(0);
/// The notifications for which the first thread has yet to run `notified`.
pub(crate) static FOR_FIRST_THREAD: AtomicU64 = AtomicU64::new(0);

/// This PD's own copy, so a reference to it must not reach another thread.
#[inline(always)]
pub(crate) fn channels() -> &'static Channels {
    let channels = &raw const CHANNELS;
    // SAFETY: any bytes are valid `Channels`, and nothing writes to them once the PD runs.
    unsafe { (*channels).assume_init_ref() }
}

/// The mask of a futex wait or wake for a set of ids. Two ids share each bit of it.
pub(crate) fn futex_mask(ids: u64) -> u32 {
    (ids | ids >> 32) as u32
}

/// Has its relay notify a channel or acknowledge an interrupt. The IPC buffer stays as it is.
pub(crate) fn send(id: u8) {
    TO_SEND.fetch_or(1 << id, Release);
    signal(channels().relay_of(id));
}

/// Records notifications, and wakes the threads that wait for them.
pub(crate) fn deliver(ids: u64) {
    // Whoever waits for one that was already there has been woken.
    let new = ids & !FOR_WAITS.fetch_or(ids, Release);
    if new != 0 {
        // All are woken, since the first might be waiting for another id as well and take that one.
        // The word is in the program's data, so the wake cannot fail.
        let _ = futex::wake_masked(&FOR_WAITS, u32::MAX, futex_mask(new));
    }
}

pub(crate) fn serve() -> ! {
    let own = channels();
    // An interrupt that came before the PD started stays masked until it is acknowledged.
    bits(own.irqs).for_each(acknowledge);
    let mut reply = None;
    loop {
        reply = match receive(reply) {
            (Sender::Caller { .. }, Message { info, words, .. }) if own.callable != 0 => {
                // The words after the fourth pass through in the IPC buffer, both ways.
                let request = CallMessage::with_info(info, words);
                let reply = call(own.callable.trailing_zeros() as u8, request);
                Some(Message { cap_or_badge: 0, info: reply.info(), words: reply.words })
            }
            (Sender::Notifiers { channels }, _) => {
                pass_on(own, channels);
                None
            }
            _ => Some(Message::default()),
        };
    }
}

/// Passes on the threads' signals, which come on ids that are not the program's, and the others'.
fn pass_on(own: &Channels, signalled: u64) {
    if signalled & !own.relayed != 0 {
        let wanted = TO_SEND.fetch_and(!own.relayed, Acquire) & own.relayed;
        bits(wanted & own.irqs).for_each(acknowledge);
        bits(wanted & !own.irqs).for_each(signal);
    }
    deliver(signalled & own.relayed);
    if signalled & own.handled != 0 {
        FOR_FIRST_THREAD.fetch_or(signalled & own.handled, Release);
        signal(own.first_thread());
    }
}
