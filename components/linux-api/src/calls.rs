//! The calls, through the C library's `syscall`.

use core::ffi::{c_int, c_long};
use core::time::Duration;
use core::{fmt, ptr};

use crate::number;

/// Why a call failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The program is running on Linux itself.
    NotOnMicrokit,
    /// The program was not wired with `--share-channels`.
    NotShared,
    /// The system description does not allow that on this id, or a request has over 120 words.
    Invalid,
    /// The PD maps no futex region of that name.
    NoSuchRegion,
    /// No notification came in time.
    TimedOut,
    /// A signal's handler ran first.
    Interrupted,
    /// Another of Linux's error numbers, such as `ENODEV` in a system with no timer.
    Other(i32),
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::NotOnMicrokit => "the program is not running on microkit-futex",
            Self::NotShared => "the program was not wired with --share-channels",
            Self::Invalid => "the program has no such channel, or the message is too long",
            Self::NoSuchRegion => "the program maps no such futex region",
            Self::TimedOut => "timed out",
            Self::Interrupted => "interrupted by a signal",
            Self::Other(number) => return write!(formatter, "error number {number}"),
        })
    }
}

impl core::error::Error for Error {}

/// # Safety
/// The arguments are those that [`number`] gives for the call.
unsafe fn invoke(number: usize, [a, b, c, d, e, f]: [usize; 6]) -> Result<usize, Error> {
    unsafe extern "C" {
        fn syscall(number: c_long, ...) -> c_long;
        fn __errno_location() -> *mut c_int;
    }
    // SAFETY: the caller vouches for the arguments.
    let result = unsafe { syscall(number as c_long, a, b, c, d, e, f) };
    // SAFETY: the C library gives each thread its own `errno`.
    usize::try_from(result).map_err(|_| match unsafe { *__errno_location() } {
        1 => Error::NotShared,
        2 => Error::NoSuchRegion,
        4 => Error::Interrupted,
        22 => Error::Invalid,
        38 => Error::NotOnMicrokit,
        110 => Error::TimedOut,
        number => Error::Other(number),
    })
}

fn address<T: ?Sized>(pointer: *const T) -> usize {
    pointer.expose_provenance()
}

/// `microkit_notify`.
pub fn notify(channel: u8) -> Result<(), Error> {
    // SAFETY: the call takes no address.
    unsafe { invoke(number::NOTIFY, [channel.into(), 0, 0, 0, 0, 0]) }.map(drop)
}

/// `microkit_irq_ack`.
pub fn irq_ack(channel: u8) -> Result<(), Error> {
    // SAFETY: the call takes no address.
    unsafe { invoke(number::IRQ_ACK, [channel.into(), 0, 0, 0, 0, 0]) }.map(drop)
}

/// What a callee replied, besides its words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The label.
    pub label: u64,
    /// How many words it had, which may be more than there was room for.
    pub length: usize,
}

/// `microkit_ppcall`. The reply's words go to `reply`, as many as fit.
pub fn call(
    channel: u8,
    mut label: u64,
    request: &[u64],
    reply: &mut [u64],
) -> Result<Reply, Error> {
    let (room, reply) = (reply.len(), address(reply.as_mut_ptr()));
    let arguments =
        [channel.into(), address(&raw mut label), address(request), request.len(), reply, room];
    // SAFETY: each address is that of as many words as the call is told.
    unsafe { invoke(number::CALL, arguments) }.map(|length| Reply { label, length })
}

/// Blocks until a channel or an interrupt has notified the program, and takes that notification. One
/// that came before the wait counts.
pub fn wait(channel: u8, timeout: Option<Duration>) -> Result<(), Error> {
    wait_any(1_u64.checked_shl(channel.into()).unwrap_or(0), timeout).map(drop)
}

/// [`wait`] for any of `channels`, which has a bit for each id. It takes and returns all of them that
/// have notified.
pub fn wait_any(channels: u64, timeout: Option<Duration>) -> Result<u64, Error> {
    let time = timeout.map(|it| [it.as_secs().min(i64::MAX as u64), it.subsec_nanos().into()]);
    let (time, mut taken) = (time.as_ref().map_or(0, |it| address(it)), 0_u64);
    let arguments = [channels as usize, time, 0, address(&raw mut taken), 0, 0];
    // SAFETY: both addresses are of this function's variables.
    unsafe { invoke(number::WAIT, arguments) }.map(|_| taken)
}

/// The memory of the futex region called `name`.
pub fn region(name: &str) -> Result<*mut [u8], Error> {
    let mut size = 0_usize;
    // SAFETY: both addresses are valid for the call.
    let start = unsafe {
        invoke(number::REGION, [address(name), name.len(), address(&raw mut size), 0, 0, 0])
    }?;
    Ok(ptr::slice_from_raw_parts_mut(ptr::with_exposed_provenance_mut(start), size))
}

/// Prints the state and the backtrace of every thread, and goes on.
pub fn print_threads() -> Result<(), Error> {
    // SAFETY: the call takes no arguments.
    unsafe { invoke(number::PRINT_THREADS, [0; 6]) }.map(drop)
}
