//! Hints against preemption, for the members of a group that `wire --time-slice` has made.
//!
//! A member whose slice ends during a [`Hold`] gets one bounded extension, and yields when the hold
//! ends. The time comes out of its next slice, so holding gains it no share of the CPU. A hint holds
//! off only the group's own slices, never a higher PD. In a PD of no group, it does nothing.

mod queue;
mod unpreempted;

use core::marker::PhantomData;

use microkit_futex_abi::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex_abi::atomic::fence;
use microkit_futex_abi::hints::{Hint, Hints};
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Error, Operation, OwnerId, Request};

pub use queue::{RawRunningQueue, RunningQueue};
pub use unpreempted::{Unpreempted, UnpreemptedMutex};

use crate::Peer;
use crate::connection::Connection;
use crate::threads;

#[inline]
fn hints() -> Option<&'static Hints> {
    let page =
        core::ptr::with_exposed_provenance::<Hints>(Connection::get().setup().hints as usize);
    // SAFETY: the address is zero or that of the group's page, which is all atomics.
    unsafe { page.as_ref() }
}

#[inline]
fn my_hint() -> Option<&'static Hint> {
    Some(&hints()?[Peer::me().0.index()])
}

/// A section in which this PD would rather not be preempted. Dropping it ends the section.
#[derive(Debug)]
#[must_use = "dropping the hold ends it at once"]
pub struct Hold {
    /// The life that began the section. A restart ends it, though a static may keep this.
    life: OwnerId,
    stays: threads::StaysInItsThread,
}

/// Begins a section, with no system call. Sections nest.
#[inline]
pub fn hold() -> Hold {
    enter();
    Hold { life: Connection::get().owner(), stays: PhantomData }
}

impl Drop for Hold {
    #[inline]
    fn drop(&mut self) {
        if self.life == Connection::get().owner() {
            leave();
        }
    }
}

/// [`hold`] without the guard.
#[inline]
pub fn enter() {
    if let Some(hint) = my_hint() {
        hint.holds.store(hint.holds.load(Relaxed).saturating_add(1), Relaxed);
    }
}

/// Ends what [`enter`] began. It makes a system call only to yield at the end of an extension.
#[inline]
pub fn leave() {
    if let Some(hint) = leave_without_yielding() {
        // Pairs with the server's fence: it sees that the section has ended, or this sees `wanted`.
        fence(SeqCst);
        yield_if_wanted(hint);
    }
}

/// For a PD that still holds its lock, and so must not give its slice away yet.
#[inline]
fn leave_without_yielding() -> Option<&'static Hint> {
    my_hint().inspect(|hint| hint.holds.store(hint.holds.load(Relaxed).saturating_sub(1), Relaxed))
}

#[inline]
fn yield_if_wanted(hint: &Hint) {
    if hint.wanted.load(Relaxed) != 0
        && hint.holds.load(Relaxed) == 0
        && hint.handed.load(Relaxed) == 0
    {
        Connection::get().ask(&Request { flags: flag::IF_WANTED, ..Request::of(Operation::Yield) });
    }
}

/// Whether this PD's slice has ended, and it is running on an extension.
#[inline]
pub fn is_wanted() -> bool {
    my_hint().is_some_and(|hint| hint.wanted.load(Relaxed) != 0)
}

/// Gives the rest of this PD's slice to the next member.
///
/// Call it before going idle. The others run either way, but only the one whose slice it is has its
/// hints heeded.
///
/// # Errors
/// [`Error::NotPermitted`] in a PD of no group.
pub fn yield_slice() -> Result<(), Error> {
    Connection::get().ask(&Request::of(Operation::Yield)).result().map(drop)
}
