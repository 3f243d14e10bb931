//! Locks and channels, as in `std::sync`, over the raw locks of `microkit_futex`.
//!
//! They may lie in a static, on the heap or on a stack. A mutex, and a lock held for writing, lend
//! their holder the priority of their waiters. A thread that deadlocks on those says so on the
//! console before it blocks. One that waits for a lock which an ended thread never released panics.

mod barrier;
mod condvar;
mod error;
pub mod mpsc;
mod mutex;
mod once;
mod rwlock;

pub use alloc::sync::{Arc, Weak};
pub use core::sync::atomic;

pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use error::{LockResult, PoisonError, TryLockError, TryLockResult};
pub use mutex::{Mutex, MutexGuard};
pub use once::{LazyLock, Once, OnceLock};
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};

/// Has guards print as their data does.
macro_rules! forward_formatting {
    ($($guard:ident),*) => {$(
        impl<T: ?Sized + fmt::Debug> fmt::Debug for $guard<'_, T> {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                T::fmt(self, formatter)
            }
        }

        impl<T: ?Sized + fmt::Display> fmt::Display for $guard<'_, T> {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                T::fmt(self, formatter)
            }
        }
    )*};
}
use forward_formatting;
