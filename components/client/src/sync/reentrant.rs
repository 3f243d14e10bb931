//! The recursive mutex.
//!
//! | Mutex | `depth` | State |
//! | --- | --- | --- |
//! | not held | any | free |
//! | held | n | its owner has locked it n + 1 times |

use microkit_futex_abi::atomic::{AtomicU32, Ordering::Relaxed};
use zerocopy::FromBytes;

use super::{
    Acquired, Condvar, Lock, Patience, RawLock, RawMutex, Relock, Robust, Waited, made_of_atomics,
};
use crate::{Error, Timeout};

/// A [`Mutex`](super::Mutex) that its owner may lock again. Its guards give only shared references,
/// so put the data in a `Cell`. [`Lock`] has the methods.
pub type ReentrantMutex<T> = Lock<RawReentrantMutex, T>;

/// The words of a [`ReentrantMutex`].
#[derive(Debug, FromBytes)]
#[repr(C)]
pub struct RawReentrantMutex {
    mutex: RawMutex,
    depth: AtomicU32,
}

made_of_atomics!(RawReentrantMutex);

// SAFETY: the inner mutex is held from the first `lock` to the last `unlock`.
unsafe impl RawLock for RawReentrantMutex {
    const UNLOCKED: Self = Self { mutex: RawMutex::UNLOCKED, depth: AtomicU32::new(0) };

    #[inline]
    fn lock(&self, patience: Patience) -> Result<Acquired, Error> {
        if self.mutex.is_held_by_me() {
            self.depth
                .store(self.depth.load(Relaxed).checked_add(1).ok_or(Error::Overflow)?, Relaxed);
            return Ok(Acquired::Consistent);
        }
        let acquired = self.mutex.lock(patience)?;
        // A dead owner leaves its depth behind.
        self.depth.store(0, Relaxed);
        Ok(acquired)
    }

    #[inline]
    fn unlock(&self) -> Result<(), Error> {
        match self.depth.load(Relaxed).checked_sub(1) {
            Some(depth) if self.mutex.is_held_by_me() => {
                self.depth.store(depth, Relaxed);
                Ok(())
            }
            _ => self.mutex.unlock(),
        }
    }

    fn seal(&self) {
        self.mutex.seal();
    }
}

impl RawReentrantMutex {
    /// Whether this PD holds the lock.
    pub fn is_held_by_me(&self) -> bool {
        self.mutex.is_held_by_me()
    }
}

impl Relock for RawReentrantMutex {
    fn wait_on(&self, condvar: &Condvar, timeout: Timeout) -> Waited {
        let depth = self.depth.load(Relaxed);
        condvar.wait_and_restore(&self.mutex, timeout, || self.depth.store(depth, Relaxed))
    }

    fn wait_on_with_guard(&self, condvar: &Condvar, timeout: Timeout) -> Waited {
        let other_guards = self.depth.load(Relaxed);
        self.wait_on(condvar, timeout).inspect_err(|_| {
            // The other guards still reach the data, so the mutex must be held for them.
            if other_guards > 0 {
                let is_held = self.mutex.lock(Patience::FOREVER).is_ok();
                assert!(is_held, "a condition wait lost a recursive mutex that has other guards");
                self.depth.store(other_guards - 1, Relaxed);
            }
        })
    }
}

impl Robust for RawReentrantMutex {
    fn mark_consistent(&self) {
        self.mutex.mark_consistent();
    }
}
