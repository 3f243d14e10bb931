//! The priority-ceiling mutex. Its word and states are those of a [`RawMutex`].

use zerocopy::FromBytes;

use super::{
    Acquired, Condvar, Lock, Patience, RawLock, RawMutex, Relock, Robust, Unique, Waited,
    made_of_atomics,
};
use crate::connection::Connection;
use crate::{Error, Timeout, ceilings};

/// A [`Mutex`](super::Mutex) whose holder runs at `CEILING` or above, contended or not.
/// [`Lock`] has the methods.
///
/// Each change of priority is a request to the server. Locking fails with [`Error::NotPermitted`] if
/// the caller's base priority is above the ceiling, or its `wire --priority-limit` below it.
pub type CeilingMutex<T, const CEILING: u8> = Lock<RawCeilingMutex<CEILING>, T>;

/// The word of a [`CeilingMutex`].
#[derive(Debug, FromBytes)]
#[repr(transparent)]
pub struct RawCeilingMutex<const CEILING: u8>(RawMutex);

made_of_atomics!(RawCeilingMutex<const CEILING: u8>);

impl RawMutex {
    /// Rises to `ceiling`, then locks. While it sleeps for the lock, the caller has its own priority.
    ///
    /// Any release of the mutex comes down again, and so does a condition wait until it returns.
    pub fn lock_at_ceiling(&self, ceiling: u8, mut patience: Patience) -> Result<Acquired, Error> {
        ceilings::enter(&self.word, ceiling)?;
        self.lock_entered(Some(ceiling), &mut patience).inspect_err(|_| self.leave_ceiling())
    }

    /// Unlocks, then comes down from the ceiling at which the mutex was taken. The PD has a record of
    /// that ceiling, so a wrong one here does no harm.
    pub fn unlock_at_ceiling(&self, _ceiling: u8) -> Result<(), Error> {
        self.unlock()
    }

    /// Runs `lock` at the ceiling that the caller left for a condition wait, if it left one.
    #[inline]
    pub(super) fn under_ceiling(
        &self,
        ceiling: Option<u8>,
        lock: impl FnOnce() -> Result<Acquired, Error>,
    ) -> Result<Acquired, Error> {
        if let Some(ceiling) = ceiling {
            // The server allowed this ceiling before the wait, and the list has room for it again.
            let _ = ceilings::restore(&self.word, ceiling);
        }
        lock().inspect_err(|_| self.leave_ceiling())
    }

    fn leave_ceiling(&self) {
        ceilings::leave(Connection::get(), &self.word);
    }
}

impl<const CEILING: u8> Relock for RawCeilingMutex<CEILING> {
    fn wait_on(&self, condvar: &Condvar, timeout: Timeout) -> Waited {
        condvar.wait_raw(&self.0, timeout)
    }
}

// SAFETY: it holds exactly when the inner mutex does.
unsafe impl<const CEILING: u8> RawLock for RawCeilingMutex<CEILING> {
    const UNLOCKED: Self = Self(RawMutex::UNLOCKED);

    fn lock(&self, patience: Patience) -> Result<Acquired, Error> {
        self.0.lock_at_ceiling(CEILING, patience)
    }

    fn unlock(&self) -> Result<(), Error> {
        self.0.unlock()
    }

    fn seal(&self) {
        self.0.seal();
    }
}

// SAFETY: as above.
unsafe impl<const CEILING: u8> Unique for RawCeilingMutex<CEILING> {}

impl<const CEILING: u8> Robust for RawCeilingMutex<CEILING> {
    fn mark_consistent(&self) {
        self.0.mark_consistent();
    }
}
