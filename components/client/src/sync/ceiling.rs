//! The priority-ceiling mutex. Its word and states are those of a [`RawMutex`].

use zerocopy::FromBytes;

use super::{Acquired, Lock, Patience, RawLock, RawMutex, Robust, Unique, made_of_atomics};
use crate::{Error, priority};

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
    /// Rises to `ceiling`, then locks.
    pub fn lock_at_ceiling(&self, ceiling: u8, patience: Patience) -> Result<Acquired, Error> {
        priority::enter_ceiling(ceiling)?;
        self.lock(patience).inspect_err(|_| priority::leave_ceiling(ceiling))
    }

    /// Unlocks, then comes down from `ceiling`.
    pub fn unlock_at_ceiling(&self, ceiling: u8) -> Result<(), Error> {
        self.unlock().inspect(|()| priority::leave_ceiling(ceiling))
    }
}

// SAFETY: it holds exactly when the inner mutex does.
unsafe impl<const CEILING: u8> RawLock for RawCeilingMutex<CEILING> {
    const UNLOCKED: Self = Self(RawMutex::UNLOCKED);

    fn lock(&self, patience: Patience) -> Result<Acquired, Error> {
        self.0.lock_at_ceiling(CEILING, patience)
    }

    fn unlock(&self) -> Result<(), Error> {
        self.0.unlock_at_ceiling(CEILING)
    }
}

// SAFETY: as above.
unsafe impl<const CEILING: u8> Unique for RawCeilingMutex<CEILING> {}

impl<const CEILING: u8> Robust for RawCeilingMutex<CEILING> {
    fn mark_consistent(&self) {
        self.0.mark_consistent();
    }
}
