//! The calls of the inheriting, robust mutex. `mutex_word.rs` has its states.

use microkit_futex_abi::Error;
use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release};

use super::contention::Contender;
use super::mutex_word::{BARGED, DIED, FREE, RawMutex, WAITERS, is_marked_died, is_mine};
use super::{Acquired, Patience, RawLock, Robust, Unique};
use crate::ceilings;
use crate::connection::Connection;

// SAFETY: a PD takes the word only by compare-and-swap from a state with no living holder.
unsafe impl RawLock for RawMutex {
    const UNLOCKED: Self = Self { word: AtomicU32::new(FREE) };

    #[inline]
    fn lock(&self, patience: Patience) -> Result<Acquired, Error> {
        match patience {
            _ if self.take_if_free() => Ok(Acquired::Consistent),
            Patience::FOREVER => self.lock_forever(),
            mut patience => self.lock_contended(&mut patience, None),
        }
    }

    /// Also comes down from the ceiling at which the mutex was taken, if there was one.
    #[inline]
    fn unlock(&self) -> Result<(), Error> {
        if self.free_if_uncontended() { Ok(()) } else { self.unlock_slow() }
    }

    fn seal(&self) {
        if let Ok(after) = self.release(self.word.load(Relaxed), true) {
            self.finish_release(after);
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
        is_mine(word) && is_marked_died(word)
    }

    /// Takes the lock, but never by barging, so that the word's low 30 bits are the owner's id, as
    /// Linux's futex protocol has it.
    pub fn lock_in_turn(&self, mut patience: Patience) -> Result<Acquired, Error> {
        Contender::new(self, false)?.block(&mut patience)
    }

    /// Leaves `patience` with what remains of it.
    #[inline]
    pub(super) fn lock_within(&self, patience: &mut Patience) -> Result<Acquired, Error> {
        self.lock_entered(None, patience)
    }

    /// The same for a caller that has entered `ceiling` for this lock, if there is one.
    #[inline]
    pub(super) fn lock_entered(
        &self,
        ceiling: Option<u8>,
        patience: &mut Patience,
    ) -> Result<Acquired, Error> {
        if self.take_if_free() {
            Ok(Acquired::Consistent)
        } else {
            self.lock_contended(patience, ceiling)
        }
    }

    /// The fast path of [`lock`](RawLock::lock) alone. Returns whether it took the lock, which is
    /// then consistent. It never makes a request, so it may fail where `Patience::Try` would not.
    #[inline]
    pub fn take_if_free(&self) -> bool {
        Connection::if_wired().is_some_and(|connection| {
            self.word.compare_exchange(FREE, connection.owner().0, Acquire, Relaxed).is_ok()
        })
    }

    /// The fast path of [`unlock`](RawLock::unlock) alone. Returns whether it released the lock.
    #[inline]
    pub fn free_if_uncontended(&self) -> bool {
        Connection::if_wired().is_some_and(|connection| {
            // Pairs with the next owner's acquire.
            !ceilings::holds_any(connection)
                && self.word.compare_exchange(connection.owner().0, FREE, Release, Relaxed).is_ok()
        })
    }

    /// A call with one argument keeps the usual `lock` small enough to be inlined.
    #[cold]
    #[inline(never)]
    fn lock_forever(&self) -> Result<Acquired, Error> {
        self.lock_contended(&mut { Patience::FOREVER }, None)
    }

    #[cold]
    fn lock_contended(
        &self,
        patience: &mut Patience,
        ceiling: Option<u8>,
    ) -> Result<Acquired, Error> {
        let contender = Contender::new(self, true)?.at_ceiling(ceiling);
        if *patience != Patience::Try {
            contender.spin_while_owner_runs();
        }
        contender.block(patience)
    }

    /// For the holder: whether nobody else is known to want the lock.
    pub(super) fn is_uncontended(&self) -> bool {
        self.word.load(Relaxed) & (WAITERS | BARGED) == 0
    }

    #[cold]
    #[inline(never)]
    fn unlock_slow(&self) -> Result<(), Error> {
        self.finish_release(self.release(self.word.load(Relaxed), false)?);
        ceilings::leave(Connection::get(), &self.word);
        Ok(())
    }
}
