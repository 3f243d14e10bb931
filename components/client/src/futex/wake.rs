//! Waking and requeueing.

use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Error, Operation, Place, Request};

use super::{ANY_MASK, Watch, Word};
use crate::connection::Connection;
use crate::sync::RawMutex;

#[inline]
pub(crate) fn wake_request(place: Place, count: u32) -> Request {
    Request { place, count, mask: ANY_MASK, ..Request::of(Operation::Wake) }
}

/// Wakes up to `count` waiters on `word`, and returns how many.
#[inline]
pub fn wake(word: &impl Word, count: u32) -> Result<u32, Error> {
    wake_masked(word, count, ANY_MASK)
}

/// Wakes every waiter on `word`, and returns how many.
#[inline]
pub fn wake_all(word: &impl Word) -> Result<u32, Error> {
    wake(word, u32::MAX)
}

/// [`wake`] for the waiters whose masks share a bit with `mask`. Zero is [`Error::Invalid`].
#[inline]
pub fn wake_masked(word: &impl Word, count: u32, mask: u32) -> Result<u32, Error> {
    let connection = Connection::get();
    connection.ask(&Request { mask, ..wake_request(connection.site(word)?.place, count) }).result()
}

/// Wakes one waiter on `word` and makes it the owner that inherits from the rest. Returns whether
/// there was one.
pub fn hand_off(word: &impl Word) -> Result<bool, Error> {
    let connection = Connection::get();
    let request =
        Request { flags: flag::HAND_OFF, ..wake_request(connection.site(word)?.place, 1) };
    Ok(connection.ask(&request).result()? > 0)
}

/// Changes `other` with `operation`, then in one request wakes up to `count` waiters on `word` and,
/// if `operation` returned true, up to `other_count` on `other`. Returns how many in all.
///
/// The caller does the operation, because the server never writes to a word.
pub fn wake_op<W: Word>(
    word: &impl Word,
    count: u32,
    other: &W,
    other_count: u32,
    operation: impl FnOnce(&W) -> bool,
) -> Result<u32, Error> {
    let connection = Connection::get();
    let request = wake_request(connection.site(word)?.place, count);
    let other_place = connection.site(other)?.place;
    let flags = if operation(other) { flag::WAKE_OTHER } else { 0 };
    connection
        .ask(&Request { flags, other: other_place, other_count: other_count.into(), ..request })
        .result()
}

/// What a [`requeue`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Requeued {
    /// How many waiters it woke.
    pub woken: u32,
    /// How many it moved.
    pub moved: u32,
}

#[inline]
fn send_requeue(source: Watch, request: Request) -> Result<Requeued, Error> {
    let connection = Connection::get();
    let (place, expected) = source.observe(connection)?;
    let counts = connection.ask(&Request { place, expected, ..request }).result()?;
    Ok(Requeued { woken: counts & 0xffff, moved: counts >> 16 })
}

/// If `word` holds `expected`, wakes up to `wake` of its waiters and moves up to `requeue` more to
/// `target`. They keep their masks and deadlines.
///
/// # Errors
/// [`Error::ValueChanged`], [`Error::SameWord`], and [`Error::Deadlock`] if the target's owner is
/// waiting for one of those to be moved. Nothing has then changed.
pub fn requeue<W: Word>(
    word: &W,
    expected: W::Value,
    wake: u32,
    target: &impl Word,
    requeue: u32,
) -> Result<Requeued, Error> {
    let other = Connection::get().site(target)?.place;
    let request = Request {
        count: wake,
        other,
        other_count: requeue.into(),
        ..Request::of(Operation::Requeue)
    };
    send_requeue(Watch::new(word, expected), request)
}

/// If `word` holds `expected`, moves up to `count` of its waiters to the queue of `mutex`, whose
/// owner inherits from them. If it has none, the best of them gets it. Returns how many it moved.
///
/// The waiters must have named the mutex, with [`RawMutex::wait_then_lock`].
///
/// # Errors
/// As for [`requeue`], and [`Error::MixedUse`] if a waiter did not name this mutex.
pub fn requeue_to_mutex<W: Word>(
    word: &W,
    expected: W::Value,
    mutex: &RawMutex,
    count: u32,
) -> Result<u32, Error> {
    requeue_to_view(Watch::new(word, expected), mutex.announce_waiters()?, count)
}

/// [`requeue_to_mutex`], given the request to lock the mutex that says how it was last seen.
#[inline]
pub(crate) fn requeue_to_view(source: Watch, view: Request, count: u32) -> Result<u32, Error> {
    let request = Request {
        flags: flag::RELOCK_OTHER,
        owner: view.owner,
        other: view.place,
        other_expected: view.expected,
        other_count: count.into(),
        ..Request::of(Operation::Requeue)
    };
    Ok(send_requeue(source, request)?.moved)
}
