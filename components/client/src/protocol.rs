//! The mailbox protocol itself, for ports and for tests of the server.

pub use microkit_futex_abi::request::{Figure, flag};
use microkit_futex_abi::setup::ClientPages;
pub use microkit_futex_abi::{Answer, Key, Op, Operation, Place, Request, Width};

use crate::Error;
use crate::connection::Connection;

/// The place of the word at `address`.
///
/// # Errors
/// [`Error::OutsideRegions`].
pub fn place(address: usize, width: Width) -> Result<Place, Error> {
    Ok(Connection::get().locate(address, width)?.place)
}

/// Whether `address` is in a read-only mapping of a futex region.
pub fn is_read_only(address: usize) -> bool {
    Connection::get().mappings().any(|mapping| {
        mapping.writable == 0 && (address as u64).wrapping_sub(mapping.address) < mapping.size
    })
}

/// Sends a request as it stands, and waits for its answer.
///
/// # Safety
/// The request must not stop a running client or restart one at a wrong address, nor use a slot
/// that a pending operation holds.
#[inline]
pub unsafe fn send(request: &Request) -> Answer {
    Connection::get().block(request)
}

/// This PD's mailbox and setup.
///
/// # Safety
/// After a write to the mailbox, no lock of this PD can be trusted to exclude.
pub unsafe fn pages() -> &'static ClientPages {
    Connection::get().pages()
}
