//! For the PD that `wire --supervisor` names: reporting deaths, and starting clients again.
//!
//! Every call fails with [`Error::NotPermitted`] for a peer that this PD does not supervise.

use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, Ending, Error, Op, Request};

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
    ask(Request { expected: Answer::ended(ending).0, ..peer.request(Op::Stop) })
}

/// Gives the dead `peer` a new life, and runs it from `entry` on an empty stack.
///
/// As with `microkit_pd_restart`, its statics keep their values.
///
/// # Errors
/// [`Error::Busy`] if it is alive, and [`Error::NotPermitted`] if it withholds its TCB.
///
/// # Safety
/// `entry` is the entry point of the peer's program.
pub unsafe fn restart(peer: Peer, entry: usize) -> Result<(), Error> {
    ask(Request { flags: flag::RUN, expected: entry as u64, ..peer.request(Op::Revive) })
}

/// Gives the dead `peer` a new life without running it, for a parent that restarts it itself.
///
/// # Errors
/// [`Error::Busy`] if it is alive.
pub fn revive(peer: Peer) -> Result<(), Error> {
    ask(peer.request(Op::Revive))
}

fn ask(request: Request) -> Result<(), Error> {
    Connection::get().ask(&request).result().map(drop)
}
