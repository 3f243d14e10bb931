//! `lock_api`'s traits for the raw locks.
//!
//! Those traits cannot report an error, so these panic on a dead owner or a missing timer. A wait in
//! a cycle of locks stays queued.

use core::time::Duration;

use lock_api::{GuardNoSend, RawRwLockDowngrade, RawRwLockTimed};

use super::{Acquired, Patience, RawCeilingMutex, RawLock, RawMutex, RawPlainMutex, RawRwLock};
use crate::{Error, Instant, Timeout};

fn until(timeout: impl Into<Timeout>) -> Patience {
    Patience::Until(timeout.into()).allowing_cycles()
}

fn succeeded(result: Result<(), Error>) -> bool {
    match result {
        Ok(()) => true,
        Err(Error::WouldBlock | Error::TimedOut) => false,
        Err(error) => panic!("{error}"),
    }
}

fn take(raw: &impl RawLock, patience: Patience) -> bool {
    succeeded(raw.lock(patience).and_then(|acquired| match acquired {
        Acquired::Consistent => Ok(()),
        Acquired::OwnerDied => Err(Error::OwnerDead),
    }))
}

macro_rules! mutexes {
    ($($name:ident$(<const $parameter:ident: $type:ty>)?),*) => {$(
        // SAFETY: the lock is `Unique`.
        unsafe impl$(<const $parameter: $type>)? lock_api::RawMutex for $name$(<$parameter>)? {
            const INIT: Self = Self::UNLOCKED;
            type GuardMarker = GuardNoSend;

            fn lock(&self) {
                take(self, until(Timeout::NEVER));
            }

            fn try_lock(&self) -> bool {
                take(self, Patience::Try)
            }

            unsafe fn unlock(&self) {
                succeeded(RawLock::unlock(self));
            }
        }

        // SAFETY: as above.
        unsafe impl$(<const $parameter: $type>)? lock_api::RawMutexTimed for $name$(<$parameter>)? {
            type Duration = Duration;
            type Instant = Instant;

            fn try_lock_for(&self, span: Duration) -> bool {
                take(self, until(span))
            }

            fn try_lock_until(&self, deadline: Instant) -> bool {
                take(self, until(deadline))
            }
        }
    )*};
}

mutexes!(RawMutex, RawPlainMutex, RawCeilingMutex<const CEILING: u8>);

// SAFETY: a writer excludes readers and other writers.
unsafe impl lock_api::RawRwLock for RawRwLock {
    const INIT: Self = Self::UNLOCKED;
    type GuardMarker = GuardNoSend;

    fn lock_shared(&self) {
        succeeded(self.lock_shared(until(Timeout::NEVER)));
    }

    fn try_lock_shared(&self) -> bool {
        succeeded(self.lock_shared(Patience::Try))
    }

    unsafe fn unlock_shared(&self) {
        succeeded(self.unlock_shared());
    }

    fn lock_exclusive(&self) {
        take(self, until(Timeout::NEVER));
    }

    fn try_lock_exclusive(&self) -> bool {
        take(self, Patience::Try)
    }

    unsafe fn unlock_exclusive(&self) {
        succeeded(self.unlock());
    }
}

// SAFETY: the gate is held until the caller counts as a reader.
unsafe impl RawRwLockDowngrade for RawRwLock {
    unsafe fn downgrade(&self) {
        succeeded(self.downgrade());
    }
}

// SAFETY: as for the untimed forms.
unsafe impl RawRwLockTimed for RawRwLock {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_shared_for(&self, span: Duration) -> bool {
        succeeded(self.lock_shared(until(span)))
    }

    fn try_lock_shared_until(&self, deadline: Instant) -> bool {
        succeeded(self.lock_shared(until(deadline)))
    }

    fn try_lock_exclusive_for(&self, span: Duration) -> bool {
        take(self, until(span))
    }

    fn try_lock_exclusive_until(&self, deadline: Instant) -> bool {
        take(self, until(deadline))
    }
}
