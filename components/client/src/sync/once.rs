//! One-time initialisation, on the word of a [`RawMutex`].
//!
//! | Mutex | State |
//! | --- | --- |
//! | free or released | not begun |
//! | held | its owner is initialising, and inherits from those that wait |
//! | abandoned | the initialiser died: the next caller takes over |
//! | sealed | complete |

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed};
use zerocopy::FromBytes;

use super::mutex_word::SEALED;
use super::{Acquired, Patience, RawLock, RawMutex, Robust, made_of_atomics};
use crate::Error;

/// Runs an initialiser to its end exactly once, among all the PDs that share it.
#[derive(Debug, FromBytes)]
#[repr(transparent)]
pub struct Once(RawMutex);

made_of_atomics!(Once);

impl Once {
    /// A `Once` that has not run.
    pub const fn new() -> Self {
        Self(RawMutex::UNLOCKED)
    }

    /// Whether an initialiser has finished. If so, all that it wrote is visible.
    #[inline]
    pub fn is_completed(&self) -> bool {
        // Pairs with the release that seals the word.
        self.0.word.load(Acquire) == SEALED
    }

    /// Returns when an initialiser has finished, running `initialise` if none has and none is
    /// running. It may find the work of one that died half done.
    ///
    /// # Errors
    /// [`Error::Deadlock`] if the running initialiser is waiting for the caller, or is the caller.
    #[inline]
    pub fn call_once(&self, initialise: impl FnOnce()) -> Result<(), Error> {
        self.call_once_with(Patience::FOREVER, |_| initialise())
    }

    /// [`call_once`](Self::call_once) with a limit on waiting for another initialiser. This one is
    /// told whether it takes over from one that died.
    #[inline]
    pub fn call_once_with(
        &self,
        patience: Patience,
        initialise: impl FnOnce(Acquired),
    ) -> Result<(), Error> {
        if self.is_completed() {
            return Ok(());
        }
        match self.0.lock(patience) {
            Ok(acquired) => initialise(acquired),
            Err(Error::NotRecoverable) => return Ok(()),
            Err(error) => return Err(error),
        }
        self.0.finish_release(self.0.release(self.0.word.load(Relaxed), true)?);
        Ok(())
    }

    /// For an initialiser that will never return, as when its thread is cancelled: leaves the `Once`
    /// as if it had not been called. It does nothing unless the caller is the running initialiser.
    ///
    /// # Safety
    /// That initialiser does not go on.
    pub unsafe fn abandon(&self) {
        if self.0.is_held_by_me() {
            self.0.mark_consistent();
            // Only a caller that is not the holder can fail.
            let _ = self.0.unlock();
        }
    }
}
