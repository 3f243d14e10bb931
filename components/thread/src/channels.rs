//! The program's channels and interrupts, from any thread.
//!
//! That needs `wire --share-channels`. Without it, only the first thread can notify, acknowledge and
//! call, and no thread can wait.
//!
//! ```ignore
//! channels::wait(SENSOR, Duration::from_millis(2))?;
//! let mut sample = [0; 10];
//! channels::call(SENSOR, READ, &[], &mut sample)?;
//! ```

use core::fmt;
use core::sync::atomic::Ordering::{Acquire, Relaxed};

pub use microkit_futex::Timeout;
use microkit_futex::call::CallMessage;
use microkit_futex::futex::Wait;
use microkit_futex_kernel::constants::IPC_MESSAGE_WORD;
use microkit_futex_kernel::sel4::ipc_buffer;

use crate::outgoing::{self, has};
use crate::program::{self, program};
use crate::relay::{self, FOR_WAITS, channels};
use crate::{events, libmicrokit};

/// The most words in a message.
pub const MAX_WORDS: usize = 120;

/// Why a channel could not be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The program was not wired with `--share-channels`.
    NotShared,
    /// The system description does not allow that on this id.
    NoSuchChannel,
    /// A request has over [`MAX_WORDS`] words.
    TooLong,
    /// No notification came in time.
    TimedOut,
    /// The server refused the wait, as it does one with a limit in a system that has no timer.
    Refused(microkit_futex::Error),
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotShared => write!(
                formatter,
                "the channels are only for the first thread's event loop: wire with --share-channels {}",
                program::name()
            ),
            Self::NoSuchChannel => formatter.write_str("the program has no such channel"),
            Self::TooLong => write!(formatter, "a message has at most {MAX_WORDS} words"),
            Self::TimedOut => formatter.write_str("timed out"),
            Self::Refused(error) => error.fmt(formatter),
        }
    }
}

impl core::error::Error for Error {}

/// What a callee replied, besides its words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The label.
    pub label: u64,
    /// How many words it had, which may be more than there was room for.
    pub length: usize,
}

/// The ids that every thread can use.
fn shared() -> u64 {
    channels().relayed | channels().kept
}

/// The error for an id that the calling thread cannot use.
pub(crate) fn refusal() -> Error {
    if shared() == 0 && program().index != 0 { Error::NotShared } else { Error::NoSuchChannel }
}

/// `microkit_notify`.
///
/// # Errors
/// [`Error::NotShared`] and [`Error::NoSuchChannel`].
pub fn notify(channel: u8) -> Result<(), Error> {
    let may_try = shared() != 0 || program().index == 0;
    may_try.then(|| events::notify(channel).ok()).flatten().ok_or_else(refusal)
}

/// `microkit_irq_ack`.
///
/// # Errors
/// [`Error::NotShared`] and [`Error::NoSuchChannel`].
pub fn irq_ack(channel: u8) -> Result<(), Error> {
    if has(channels().irqs, channel) {
        relay::send(channel);
    } else if has(libmicrokit::irqs(), channel) {
        outgoing::acknowledge(channel);
    } else {
        return Err(refusal());
    }
    Ok(())
}

/// `microkit_ppcall`. The reply's words go to `reply`, as many as fit.
///
/// # Errors
/// [`Error::NotShared`], [`Error::NoSuchChannel`] and [`Error::TooLong`]. No call is then made.
pub fn call(channel: u8, label: u64, request: &[u64], reply: &mut [u64]) -> Result<Reply, Error> {
    if !has(libmicrokit::callable(), channel) || channel == program().supervisor_channel {
        return Err(refusal());
    }
    if request.len() > MAX_WORDS {
        return Err(Error::TooLong);
    }
    let words = ipc_buffer().wrapping_add(IPC_MESSAGE_WORD as usize);
    let registers = words.cast::<[u64; 4]>();
    // SAFETY: only this thread uses its IPC buffer, which has room for the longest message.
    unsafe {
        words.copy_from_nonoverlapping(request.as_ptr(), request.len());
        let request = CallMessage { label, length: request.len() as u8, words: registers.read() };
        let CallMessage { label, length, words: first } = outgoing::call(channel, request);
        let length = usize::from(length).min(MAX_WORDS);
        registers.write(first);
        words.copy_to_nonoverlapping(reply.as_mut_ptr(), length.min(reply.len()));
        Ok(Reply { label, length })
    }
}

/// Blocks until a channel or an interrupt has notified the program, and takes that notification.
///
/// One that came before the wait counts. Several that no wait has taken are merged into one.
///
/// # Errors
/// [`Error::TimedOut`], [`Error::NotShared`], [`Error::NoSuchChannel`] and [`Error::Refused`].
pub fn wait(channel: u8, timeout: impl Into<Timeout>) -> Result<(), Error> {
    wait_any(1_u64.checked_shl(channel.into()).unwrap_or(0), timeout).map(drop)
}

/// [`wait`] for any of `channels`, which has a bit for each id. It takes and returns all of them that
/// have notified, so a busy channel cannot starve another.
///
/// # Errors
/// As for [`wait`].
pub fn wait_any(channels: u64, timeout: impl Into<Timeout>) -> Result<u64, Error> {
    if shared() == 0 {
        return Err(Error::NotShared);
    }
    if channels == 0 || channels & !shared() != 0 {
        return Err(Error::NoSuchChannel);
    }
    let mut timeout = timeout.into();
    loop {
        let seen = FOR_WAITS.load(Relaxed);
        if seen & channels == 0 {
            let wait = Wait::new(&FOR_WAITS, seen).mask(relay::futex_mask(channels));
            wait.block_in_loop(&mut timeout).map_err(|error| match error {
                microkit_futex::Error::TimedOut => Error::TimedOut,
                error => Error::Refused(error),
            })?;
        } else if let taken @ 1.. = FOR_WAITS.fetch_and(!channels, Acquire) & channels {
            return Ok(taken);
        }
    }
}
