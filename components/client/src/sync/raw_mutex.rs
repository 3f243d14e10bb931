//! The inheriting, robust mutex: its word, its fast paths and its release.
//!
//! | Word | State | Who may leave it |
//! | --- | --- | --- |
//! | 0 | free | anybody, by taking it |
//! | id | held | the owner, to free; a waiter, by adding `WAITERS` |
//! | id + `WAITERS` | held, and the server has or will have waiters | the owner, to released |
//! | `WAITERS` | released | the heir, whom the server names; an equal to whom the server lends it |
//! | id + `LOAN` | held on loan, while the heir is on its way | the borrower, to idle; a waiter, by adding `WAITERS` |
//! | id + `LOAN` + `IDLE` | idle on loan | the borrower or the heir, by taking it; anybody, to released |
//! | any held state + `DIED` | held, and not yet consistent | the owner, by clearing `DIED` or to sealed |
//! | any held state, id dead | abandoned | the heir, by taking it with `DIED` |
//! | `SEALED` | not recoverable | nobody |
//!
//! `WAITERS` and `DIED` are where Linux has them.

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release};
use microkit_futex_abi::{Error, Op, OwnerId, Request};
use zerocopy::FromBytes;

use super::contention::Contender;
use super::{Acquired, Patience, RawLock, Robust, Unique, made_of_atomics};
use crate::connection::Connection;

pub(super) const FREE: u32 = 0;
pub(super) const WAITERS: u32 = 1 << 31;
pub(super) const DIED: u32 = 1 << 30;
pub(super) const LOAN: u32 = 1 << 29;
pub(super) const IDLE: u32 = 1 << 28;
pub(super) const RELEASED: u32 = WAITERS;
/// No client has this id.
pub(super) const SEALED: u32 = OwnerId::MASK;

/// The word of a [`Mutex`](super::Mutex).
#[derive(Debug, FromBytes)]
#[repr(transparent)]
pub struct RawMutex {
    pub(super) word: AtomicU32,
}

made_of_atomics!(RawMutex);

// SAFETY: a PD takes the word only by compare-and-swap from a state with no living holder.
unsafe impl RawLock for RawMutex {
    const UNLOCKED: Self = Self { word: AtomicU32::new(FREE) };

    #[inline]
    fn lock(&self, mut patience: Patience) -> Result<Acquired, Error> {
        self.lock_within(&mut patience)
    }

    #[inline]
    fn unlock(&self) -> Result<(), Error> {
        // Pairs with the next owner's acquire.
        match self.word.compare_exchange(Connection::get().owner().0, FREE, Release, Relaxed) {
            Ok(_) => Ok(()),
            Err(word) => self.unlock_contended(word),
        }
    }
}

// SAFETY: a holder that locks again finds a living holder, like anybody else.
unsafe impl Unique for RawMutex {}

impl Robust for RawMutex {
    fn mark_consistent(&self) {
        self.word.fetch_and(!DIED, Relaxed);
    }
}

impl RawMutex {
    /// Whether this PD holds the lock.
    #[inline]
    pub fn is_held_by_me(&self) -> bool {
        is_mine(self.word.load(Relaxed))
    }

    /// Whether this PD holds the lock after its owner's death, and has not marked it consistent.
    pub fn is_inconsistent(&self) -> bool {
        let word = self.word.load(Relaxed);
        is_mine(word) && word & DIED != 0
    }

    /// Takes the lock, but never on loan, so that the word's low 30 bits are the owner's id, as
    /// Linux's futex protocol has it.
    pub fn lock_in_turn(&self, mut patience: Patience) -> Result<Acquired, Error> {
        Contender::new(self, false)?.block(&mut patience)
    }

    /// Leaves `patience` with what remains of it.
    #[inline]
    pub(super) fn lock_within(&self, patience: &mut Patience) -> Result<Acquired, Error> {
        if self.take_if_free() { Ok(Acquired::Consistent) } else { self.lock_contended(patience) }
    }

    #[inline]
    pub(crate) fn take_if_free(&self) -> bool {
        self.word.compare_exchange(FREE, Connection::get().owner().0, Acquire, Relaxed).is_ok()
    }

    #[cold]
    fn lock_contended(&self, patience: &mut Patience) -> Result<Acquired, Error> {
        let contender = Contender::new(self, true)?;
        if *patience != Patience::Try {
            contender.spin_while_owner_runs();
        }
        contender.block(patience)
    }

    /// For the holder: whether nobody else is known to want the lock.
    pub(super) fn is_uncontended(&self) -> bool {
        self.word.load(Relaxed) & (WAITERS | LOAN) == 0
    }

    #[cold]
    fn unlock_contended(&self, word: u32) -> Result<(), Error> {
        if self.release(word, false)? {
            self.request_hand_off();
        }
        Ok(())
    }

    /// The holder's last write to the word, which it last saw as `word`. Returns whether the server
    /// must be asked to hand the lock on.
    pub(super) fn release(&self, mut word: u32, seal: bool) -> Result<bool, Error> {
        while is_mine(word) {
            let next = if seal || word & DIED != 0 {
                SEALED
            } else if word & WAITERS != 0 {
                RELEASED
            } else if word & LOAN != 0 {
                word | IDLE
            } else {
                FREE
            };
            // Pairs with the next owner's acquire.
            match self.word.compare_exchange(word, next, Release, Relaxed) {
                Ok(_) => return Ok(word & WAITERS != 0),
                Err(found) => word = found,
            }
        }
        Err(Error::NotPermitted)
    }

    /// Uses only the word's address, since the next owner may already have reused the memory.
    #[inline(never)]
    pub(super) fn request_hand_off(&self) {
        let connection = Connection::get();
        if let Ok(site) = connection.site(&self.word) {
            connection.ask(&Request { place: site.place, ..Request::new(Op::Unlock) });
        }
    }
}

#[inline]
fn is_mine(word: u32) -> bool {
    word & (OwnerId::MASK | IDLE) == Connection::get().owner().0
}
