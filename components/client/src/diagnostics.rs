//! Statistics from the server, for tests and for debugging. Each but [`DeadlockCycle`] is a request.

use core::fmt;

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::request::Figure;
use microkit_futex_abi::{Error, Operation, Place, Request, Width};

use crate::Peer;
use crate::connection::Connection;

pub(crate) fn query(figure: Figure, place: Place) -> Result<u32, Error> {
    Connection::get()
        .ask(&Request { count: figure as u32, place, ..Request::of(Operation::Query) })
        .result()
}

fn query_about<T>(figure: Figure, object: &T) -> Result<u32, Error> {
    query(figure, Connection::get().locate(core::ptr::from_ref(object).addr(), Width::U8)?.place)
}

/// How many are queued on a word, or on a lock's first word.
///
/// # Errors
/// [`Error::OutsideRegions`].
pub fn waiters<T>(word_or_lock: &T) -> Result<u32, Error> {
    query_about(Figure::Waiters, word_or_lock)
}

/// How many turnstiles the region that holds `object` has out of the server's pool: one for each
/// word with waiters.
///
/// # Errors
/// [`Error::OutsideRegions`].
pub fn turnstiles_in_use<T>(object: &T) -> Result<u32, Error> {
    query_about(Figure::Turnstiles, object)
}

/// How often the server has put this PD to sleep. It wraps.
pub fn times_blocked() -> u32 {
    query(Figure::TimesBlocked, Place::default()).unwrap_or(0)
}

/// How many requests this PD has made, this one included. It wraps.
pub fn requests() -> u32 {
    query(Figure::Requests, Place::default()).unwrap_or(0)
}

/// Has the server print its trace on the debug console, if it was built to keep one.
pub fn print_trace() {
    Connection::get().ask(&Request::of(Operation::PrintTrace));
}

/// The cycle behind this PD's latest [`Error::Deadlock`]. It prints as `a -> b -> a`, where each PD
/// waits for the next.
#[derive(Clone, Copy, Debug)]
pub struct DeadlockCycle;

impl DeadlockCycle {
    /// The members in order, with `None` for one that is not a peer.
    pub fn members(self) -> impl Iterator<Item = Option<Peer>> {
        let entries = Connection::get().mailbox().cycle.iter().map(|entry| entry.load(Relaxed));
        entries.map_while(|entry| entry.checked_sub(1)).map(Peer::numbered)
    }
}

impl fmt::Display for DeadlockCycle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, member) in self.members().chain(self.members().take(1)).enumerate() {
            formatter.write_str(if position == 0 { "" } else { " -> " })?;
            formatter.write_str(member.map_or("?", Peer::name))?;
        }
        Ok(())
    }
}
