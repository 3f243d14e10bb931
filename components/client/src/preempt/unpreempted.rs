//! Any lock, with a hint against preemption while it is held.

use zerocopy::FromBytes;

use super::{enter, leave, leave_without_yielding};
use crate::sync::{
    Acquired, Condvar, Lock, Patience, RawLock, RawMutex, Relock, Robust, Unique, Waited,
};
use crate::{Error, Shared, Timeout};

/// A [`Mutex`](crate::Mutex) whose holder asks not to be preempted. [`Lock`] has the methods.
pub type UnpreemptedMutex<T> = Lock<Unpreempted<RawMutex>, T>;

/// The raw lock `R`, whose holder asks not to be preempted. Its layout is that of `R`.
#[derive(Debug, FromBytes)]
#[repr(transparent)]
pub struct Unpreempted<R>(R);

// SAFETY: it has no bytes but those of `R`.
unsafe impl<R: Shared> Shared for Unpreempted<R> {}

// SAFETY: it holds exactly when `R` does.
unsafe impl<R: RawLock> RawLock for Unpreempted<R> {
    const UNLOCKED: Self = Self(R::UNLOCKED);

    #[inline]
    fn lock(&self, patience: Patience) -> Result<Acquired, Error> {
        // The hint comes first, so that there is no moment with the lock and without it.
        enter();
        match self.0.lock(Patience::Try).inspect_err(|_| leave()) {
            // A waiter has no use for an extension.
            Err(Error::WouldBlock) if patience != Patience::Try => {
                self.0.lock(patience).inspect(|_| enter())
            }
            result => result,
        }
    }

    #[inline]
    fn unlock(&self) -> Result<(), Error> {
        self.0.unlock().inspect(|()| leave())
    }

    fn seal(&self) {
        self.0.seal();
    }
}

// SAFETY: as above.
unsafe impl<R: Unique> Unique for Unpreempted<R> {}

/// A waiter has no use for an extension, so the section ends just before the wait.
impl<R: Relock> Relock for Unpreempted<R> {
    fn wait_on(&self, condvar: &Condvar, timeout: Timeout) -> Waited {
        leave_without_yielding();
        self.0.wait_on(condvar, timeout).inspect(|_| enter())
    }

    fn wait_on_with_guard(&self, condvar: &Condvar, timeout: Timeout) -> Waited {
        leave_without_yielding();
        self.0.wait_on_with_guard(condvar, timeout).inspect(|_| enter())
    }
}

impl<R: Robust> Robust for Unpreempted<R> {
    fn mark_consistent(&self) {
        self.0.mark_consistent();
    }
}
