//! This PD's priority.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::request::Figure;
use microkit_futex_abi::{Error, Operation, Place, Request};

use crate::connection::Connection;
use crate::diagnostics::query;

fn ask_for(figure: Figure) -> u8 {
    // A query that names no word cannot fail.
    query(figure, Place::default()).unwrap_or(0) as u8
}

/// The priority that this PD has apart from ceilings and inheritance.
pub fn base() -> u8 {
    match Connection::get().mailbox().base_priority.load(Relaxed).checked_sub(1) {
        Some(priority) => priority as u8,
        None => ask_for(Figure::BasePriority),
    }
}

/// The priority that this PD has now, ceilings and inheritance included.
pub fn effective() -> u8 {
    ask_for(Figure::EffectivePriority)
}

/// Sets the base priority. Ceilings and inheritance still hold above it.
///
/// # Errors
/// [`Error::NotPermitted`] above the limit set by `wire --priority-limit`, or if the PD withholds
/// its TCB.
pub fn set_base(priority: u8) -> Result<(), Error> {
    let request = Request { count: priority.into(), ..Request::of(Operation::SetPriority) };
    Connection::get().ask(&request).result().map(drop)
}
