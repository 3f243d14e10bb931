//! The mutexes that this PD holds at a ceiling.
//!
//! A mutex's word has no room for its ceiling, so the holder keeps a list. Whichever call releases
//! the mutex finds it there, and the PD comes down from the ceiling at which it really took it.

use microkit_futex_abi::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex_abi::atomic::{AtomicU32, fence};
use microkit_futex_abi::{Error, Key, Operation, Request};

use crate::connection::Connection;
use crate::priority;

/// An entry of the list is a key, with the ceiling above it.
const CEILING_SHIFT: u32 = 56;
/// No region has this number, so its keys can stand for addresses outside them all.
const NO_REGION: u8 = 0xfd;

/// The same for every mapping of the mutex.
fn key_of(mutex: &AtomicU32) -> Key {
    let address = core::ptr::from_ref(mutex).addr() as u64;
    Connection::get().site(mutex).map_or(Key::new(NO_REGION, address), |site| site.place.key())
}

/// Rises to `ceiling` for the sake of `mutex`, which the caller is about to take.
pub(crate) fn enter(mutex: &AtomicU32, ceiling: u8) -> Result<(), Error> {
    if priority::base() > ceiling {
        return Err(Error::NotPermitted);
    }
    restore(mutex, ceiling)
}

/// [`enter`] for a ceiling that was left only for a wait. The base priority may be above it by now.
pub(crate) fn restore(mutex: &AtomicU32, ceiling: u8) -> Result<(), Error> {
    let mailbox = Connection::get().mailbox();
    let count = mailbox.private.ceiling_count.load(Relaxed);
    let entry = mailbox.private.ceilings.get(count as usize).ok_or(Error::Overflow)?;
    set_highest((mailbox.ceiling.load(Relaxed) as u8).max(ceiling))?;
    entry.store(key_of(mutex).0 | u64::from(ceiling) << CEILING_SHIFT, Relaxed);
    mailbox.private.ceiling_count.store(count + 1, Relaxed);
    Ok(())
}

/// Comes down from the ceiling of `mutex`, and returns it, if the mutex was taken at one. It uses
/// only the address, since the next owner may already have reused the memory.
#[inline]
pub(crate) fn leave(connection: Connection, mutex: &AtomicU32) -> Option<u8> {
    if holds_any(connection) { remove(mutex) } else { None }
}

#[inline]
pub(crate) fn holds_any(connection: Connection) -> bool {
    connection.mailbox().private.ceiling_count.load(Relaxed) != 0
}

#[cold]
fn remove(mutex: &AtomicU32) -> Option<u8> {
    let list = &Connection::get().mailbox().private;
    let entries = list.ceilings.get(..list.ceiling_count.load(Relaxed) as usize)?;
    let key = key_of(mutex);
    let entry =
        entries.iter().rfind(|entry| entry.load(Relaxed) % (1 << CEILING_SHIFT) == key.0)?;
    let ceiling_in = |entry: u64| (entry >> CEILING_SHIFT) as u8;
    let ceiling = ceiling_in(entry.load(Relaxed));

    let (last, rest) = entries.split_last()?;
    entry.store(last.load(Relaxed), Relaxed);
    list.ceiling_count.store(rest.len() as u32, Relaxed);
    // The server allowed the higher ceiling, so it allows this one.
    let _ = set_highest(rest.iter().map(|it| ceiling_in(it.load(Relaxed))).max().unwrap_or(0));
    Some(ceiling)
}

/// Records the highest ceiling, with a request only if that changes the priority.
fn set_highest(highest: u8) -> Result<(), Error> {
    let connection = Connection::get();
    let cell = &connection.mailbox().ceiling;
    let former = cell.load(Relaxed);
    if former == highest.into() {
        return Ok(());
    }
    cell.store(highest.into(), Relaxed);
    // A supervisor can change the base priority at any time. The server then writes that and reads
    // the ceiling, and this does the reverse, so one of the two sees the other.
    fence(SeqCst);
    if former.max(highest.into()) <= priority::base().into() {
        return Ok(());
    }
    let request = Request { count: highest.into(), ..Request::of(Operation::SetCeiling) };
    connection.ask(&request).result().map(drop).inspect_err(|_| cell.store(former, Relaxed))
}
