//! The word of the inheriting, robust mutex: its states, and its release.
//!
//! | Word | State | Who may leave it |
//! | --- | --- | --- |
//! | 0 | free | anybody, by taking it |
//! | id | held | the owner, to free; a waiter, by adding `WAITERS` |
//! | id + `WAITERS` | held, and the server has or will have waiters | the owner, to released |
//! | `WAITERS` | released | the grantee, whom the server names; an equal that it allows to barge |
//! | id + `BARGED` | held by a barger, while the grantee is on its way | the barger, to idle; a waiter, by adding `WAITERS` |
//! | id + `BARGED` + `IDLE` | idle between two of a barger's sections | the barger or the grantee, by taking it; anybody, to released |
//! | any held state + `DIED` | held, and not yet consistent | the owner, by clearing `DIED` or to sealed |
//! | any held state, id dead | abandoned | the grantee, by taking it with `DIED` |
//! | `SEALED` | not recoverable | nobody |
//!
//! `WAITERS` and `DIED` are where Linux has them.

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Relaxed, Release};
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Error, Operation, OwnerId, Request};
use zerocopy::FromBytes;

use super::made_of_atomics;
use crate::connection::Connection;

pub(super) const FREE: u32 = 0;
pub(super) const WAITERS: u32 = 1 << 31;
pub(super) const DIED: u32 = 1 << 30;
pub(super) const BARGED: u32 = 1 << 29;
pub(super) const IDLE: u32 = 1 << 28;
pub(super) const RELEASED: u32 = WAITERS;
/// No client has this id.
pub(super) const SEALED: u32 = OwnerId::MASK;

/// The client that holds the lock, dead or alive.
#[inline]
pub(super) fn holder(word: u32) -> Option<OwnerId> {
    let id = OwnerId(word & OwnerId::MASK);
    (id != OwnerId::NONE && word != SEALED && !is_idle(word)).then_some(id)
}

/// Whether the word names a barger that is between two sections, and so does not hold the lock.
#[inline]
pub(super) fn is_idle(word: u32) -> bool {
    word & IDLE != 0
}

/// Whether the holder must go to the server when it unlocks.
#[inline]
pub(super) fn has_waiters(word: u32) -> bool {
    word & WAITERS != 0
}

/// Whether an owner has died, and nobody has marked the lock consistent since.
#[inline]
pub(super) fn is_marked_died(word: u32) -> bool {
    word & DIED != 0
}

#[inline]
pub(super) fn is_mine(word: u32) -> bool {
    word & (OwnerId::MASK | IDLE) == Connection::get().owner().0
}

/// The word of a [`Mutex`](super::Mutex).
#[derive(Debug, FromBytes)]
#[repr(transparent)]
pub struct RawMutex {
    pub(super) word: AtomicU32,
}

made_of_atomics!(RawMutex);

/// What a release leaves for the server to do.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub(super) enum AfterRelease {
    Nothing,
    HandOff,
    /// The lock is sealed, and has waiters.
    FailWaiters,
}

impl RawMutex {
    /// The holder's last write to the word, which it last saw as `word`.
    pub(super) fn release(&self, mut word: u32, seal: bool) -> Result<AfterRelease, Error> {
        while is_mine(word) {
            // Data that was left inconsistent must never be used again.
            let seals = seal || is_marked_died(word);
            let (next, after) = match (seals, has_waiters(word)) {
                (true, true) => (SEALED, AfterRelease::FailWaiters),
                (true, false) => (SEALED, AfterRelease::Nothing),
                (false, true) => (RELEASED, AfterRelease::HandOff),
                // A free word would let anybody in ahead of the grantee.
                (false, false) if word & BARGED != 0 => (word | IDLE, AfterRelease::Nothing),
                (false, false) => (FREE, AfterRelease::Nothing),
            };
            // Pairs with the next owner's acquire.
            match self.word.compare_exchange(word, next, Release, Relaxed) {
                Ok(_) => return Ok(after),
                Err(found) => word = found,
            }
        }
        Err(Error::NotPermitted)
    }

    /// Uses only the word's address, since the next owner may already have reused the memory.
    #[inline(never)]
    pub(super) fn finish_release(&self, after: AfterRelease) {
        let flags = match after {
            AfterRelease::Nothing => return,
            AfterRelease::HandOff => 0,
            AfterRelease::FailWaiters => flag::SEALED,
        };
        let connection = Connection::get();
        if let Ok(site) = connection.site(&self.word) {
            connection.ask(&Request { flags, place: site.place, ..Request::of(Operation::Unlock) });
        }
    }
}
