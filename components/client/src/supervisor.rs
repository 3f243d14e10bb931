//! For the PD that `wire --supervisor` names: reporting deaths, and starting clients again.
//!
//! Every call fails with [`Error::NotPermitted`] for a peer that this PD does not supervise.

use core::sync::atomic::Ordering::SeqCst;

use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, Ending, Error, Operation, Request};

use crate::Peer;
use crate::connection::Connection;

/// The entry point of a program that is linked with libmicrokit and its linker script.
pub const LIBMICROKIT_ENTRY: usize = 0x20_0000;

/// Stops `peer` and tells the server that it is dead, in one step, so that no wake can resume it.
///
/// Call it from `fault()`, and in place of `microkit_pd_stop`. The peer's waits end, its locks pass
/// on marked owner-died, and those that join it get `ending`. A dead peer keeps its first ending.
///
/// # Safety
/// If the peer withholds its TCB, the server cannot stop it, so it must have stopped already:
/// otherwise it would run on inside locks that others have taken.
pub unsafe fn stop(peer: Peer, ending: Ending) -> Result<(), Error> {
    ask(Request { expected: Answer::ended(ending).0, ..peer.request(Operation::Stop) })
}

/// Gives the dead `peer` a new life, and runs it from `entry` on an empty stack.
///
/// As with `microkit_pd_restart`, its statics keep their values. An asynchronous operation or a
/// [`Hold`](crate::preempt::Hold) of the old life that is left in one does nothing in the new life.
///
/// # Errors
/// [`Error::NotPermitted`] if it withholds its TCB, [`Error::CannotRestart`] if it is passive, and
/// those of [`revive`]. After an error it is still dead.
///
/// # Safety
/// `entry` is the entry point of the peer's program, and that program neither uses nor drops any of
/// these that its old life left in a static:
/// - a guard, whose lock may be another PD's by now;
/// - a reference into the old stack;
/// - a reference from [`region`](crate::region), if it now asks for that region as another type;
/// - a value that was being changed when it stopped.
pub unsafe fn restart(peer: Peer, entry: usize) -> Result<(), Error> {
    ask(Request { flags: flag::RUN, expected: entry as u64, ..peer.request(Operation::Revive) })
}

/// Gives the dead `peer` a new life without running it, for a parent that restarts it itself.
///
/// # Errors
/// [`Error::Busy`] if it is alive. If it was stopped inside a call to a passive PD, that PD has its
/// scheduling context, and the server takes it back. That fails with [`Error::InCall`] while the call
/// has gone on to another passive PD, and with [`Error::CannotRestart`] if `wire` has noted that the
/// server lacks the capabilities.
pub fn revive(peer: Peer) -> Result<(), Error> {
    ask(peer.request(Operation::Revive))
}

/// Sets the base priority of `peer`, as if it had called [`set_base`](crate::priority::set_base).
/// For a dead peer it holds in the next life.
pub fn set_priority(peer: Peer, priority: u8) -> Result<(), Error> {
    ask(Request { other_count: priority.into(), ..peer.request(Operation::SetPriorityOf) })
}

/// Ends the [interruptible](crate::Timeout::interruptible) waits of `peer` with [`Error::TimedOut`]:
/// those that it is in, and those that it begins in the rest of its life, or until it calls
/// [`clear_interrupt`].
///
/// # Errors
/// [`Error::OwnerDead`] if it is dead.
pub fn interrupt(peer: Peer) -> Result<(), Error> {
    ask(peer.request(Operation::Interrupt))
}

/// Lets the caller's interruptible waits block again after an [`interrupt`], and returns whether there
/// was one. Look for its cause after this call, so that a second interrupt cannot be missed.
pub fn clear_interrupt() -> bool {
    Connection::get().mailbox().is_interrupted.swap(0, SeqCst) != 0
}

/// Withdraws all the waits of `peer`, and runs it from `entry` on an empty stack. It is still in the
/// same life, so it keeps its locks, and its registers other than those two.
///
/// # Errors
/// [`Error::OwnerDead`] if it is dead, [`Error::NotPermitted`] if it withholds its TCB, and
/// [`Error::CannotRestart`] if it is passive or may call a passive PD.
///
/// # Safety
/// `entry` is code of the peer's that never returns. The peer is not in the middle of releasing a
/// lock, and what it was doing can be abandoned.
pub unsafe fn divert(peer: Peer, entry: usize) -> Result<(), Error> {
    ask(Request { flags: flag::RUN, expected: entry as u64, ..peer.request(Operation::Interrupt) })
}

fn ask(request: Request) -> Result<(), Error> {
    Connection::get().ask(&request).result().map(drop)
}
