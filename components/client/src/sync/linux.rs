//! Using a [`RawMutex`] as Linux's futex protocol has it.

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Relaxed, Release};
use microkit_futex_abi::request::flag;

use super::mutex_word::{AfterRelease, FREE};
use super::{Acquired, Patience, RawLock, RawMutex, Robust};
use crate::connection::Connection;
use crate::futex::Wait;
use crate::pending_wake::Note;
use crate::{Error, Timeout, ceilings, diagnostics};

impl RawMutex {
    /// Like [`wait_then_lock`](Self::wait_then_lock), but the timeout, which is no span, covers the wait
    /// for the lock too. The outer result is that of the wait on `word`, and the inner that of the lock.
    /// An interrupt gives the lock's [`Error::WouldBlock`], since the call cannot be made again once its
    /// wake has been used.
    pub(crate) fn wait_then_lock_in_turn(
        &self,
        word: &AtomicU32,
        expected: u32,
        timeout: Timeout,
    ) -> Result<Result<Acquired, Error>, Error> {
        let _note = Note::unused_wake(word);
        let wait =
            Wait::new(word, expected).timeout(timeout).with_other(&self.word, flag::KEEP_LIMIT, 0);
        let locked =
            self.lock_after_wait(wait, AfterRelease::Nothing)?.block(&mut Patience::Until(timeout));
        let is_interrupted = Connection::get().mailbox().is_interrupted.load(Relaxed) != 0;
        Ok(locked.map_err(|it| {
            if it == Error::TimedOut && is_interrupted { Error::WouldBlock } else { it }
        }))
    }

    /// The counterpart of [`lock_in_turn`](Self::lock_in_turn), for a libc that reads the word
    /// itself. It never makes the lock not recoverable, and it leaves zero in a word for which
    /// nobody is queued: a libc's `trylock` takes anything else for a held lock.
    ///
    /// # Errors
    /// [`Error::NotPermitted`] if the caller does not hold the lock.
    pub fn unlock_in_turn(&self) -> Result<(), Error> {
        if !self.is_held_by_me() {
            return Err(Error::NotPermitted);
        }
        self.mark_consistent();
        if self.is_uncontended() || diagnostics::waiters(self).is_ok_and(|waiters| waiters > 0) {
            return self.unlock();
        }
        // Pairs with the next owner's acquire.
        self.word.store(FREE, Release);
        // For a waiter that has queued since the count. It takes a free word like a released one.
        self.finish_release(AfterRelease::HandOff);
        ceilings::leave(Connection::get(), &self.word);
        Ok(())
    }
}
