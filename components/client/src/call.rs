//! Protected calls that carry this PD's boost, for PDs that `wire --inherit-calls` names.
//!
//! A protected call runs at the callee's priority, whatever the caller has inherited. Made through
//! [`protected`], it is part of the wait graph. The callee runs at the caller's effective priority or
//! above until the call returns, and a lock that would close a cycle through the call fails with
//! [`Error::Deadlock`].
//!
//! ```no_run
//! use microkit_futex::call::{self, CallMessage};
//!
//! let reply = call::protected(3, CallMessage { label: 1, length: 1, words: [42, 0, 0, 0] })?;
//! # Ok::<(), microkit_futex::Error>(())
//! ```

use microkit_futex_abi::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex_abi::atomic::fence;
use microkit_futex_abi::mailbox::call;
use microkit_futex_abi::{Error, Operation, Request};
pub use microkit_futex_kernel::CallMessage;
use microkit_futex_kernel::{self as kernel, Kernel};

use crate::connection::Connection;

/// `microkit_ppcall`, with inheritance and deadlock detection.
///
/// While nobody waits for this PD and it runs at no raised priority, the call is its only system
/// call. Otherwise it makes one request before the call and one after.
///
/// # Errors
/// [`Error::NotPermitted`], and no call is made, if this PD may not call on `channel` or was not
/// wired with `--inherit-calls`.
#[inline]
pub fn protected(channel: u8, message: CallMessage) -> Result<CallMessage, Error> {
    let connection = Connection::get();
    let channels = connection.setup_extension().call_channels;
    if channels.checked_shr(channel.into()).unwrap_or(0) & 1 == 0 {
        return Err(Error::NotPermitted);
    }
    let state = &connection.mailbox().call;
    state.store(call::ANNOUNCED | u32::from(channel), Relaxed);
    report_if_watched(connection);
    let reply = kernel::current().announced_call(channel, message, state);
    report_if_watched(connection);
    Ok(reply)
}

/// The server writes `calls_watched` and then reads `call`, and this does the reverse. So either the
/// server sees the new state by itself, or it is told. A request leaves the IPC buffer alone.
#[inline]
fn report_if_watched(connection: Connection) {
    fence(SeqCst);
    if connection.mailbox().calls_watched.load(Relaxed) != 0 {
        connection.ask(&Request::of(Operation::Call));
    }
}
