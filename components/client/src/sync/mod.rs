//! The locks.
//!
//! Each lock that guards data is a [`Lock`] around a raw lock, which C shares. None makes a system
//! call when uncontended, except that a [`CeilingMutex`] changes its holder's priority.

mod barrier;
mod ceiling;
mod condvar;
pub(crate) mod contention;
mod linux;
pub(crate) mod live_guards;
mod lock;
#[cfg(feature = "lock_api")]
mod lock_api;
mod mutex;
mod mutex_word;
mod once;
mod plain;
mod raw_mutex;
mod raw_rwlock;
mod reentrant;
mod rwlock;
mod semaphore;

pub use barrier::{Barrier, BarrierWaitResult, RawBarrier};
pub use ceiling::{CeilingMutex, RawCeilingMutex};
pub use condvar::{Condvar, CondvarLock, WaitTimeoutResult};
pub(crate) use condvar::{Relock, Waited};
pub use lock::{Acquired, Guard, Lock, LockError, LockResult, Patience, RawLock, Robust, Unique};
pub use mutex::{Mutex, MutexGuard};
pub use mutex_word::RawMutex;
pub use once::Once;
pub use plain::{PlainMutex, RawPlainMutex};
pub use raw_rwlock::RawRwLock;
pub use reentrant::{RawReentrantMutex, ReentrantMutex};
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};
pub use semaphore::Semaphore;

/// For a lock that is nothing but atomics and other such locks, and is idle when they are zero.
macro_rules! made_of_atomics {
    ($name:ident$(<const $parameter:ident: $type:ty>)?) => {
        // SAFETY: every field is an atomic or a lock made of them.
        unsafe impl$(<const $parameter: $type>)? crate::Shared for $name$(<$parameter>)? {}

        impl$(<const $parameter: $type>)? Default for $name$(<$parameter>)? {
            fn default() -> Self {
                zerocopy::FromZeros::new_zeroed()
            }
        }
    };
}
pub(crate) use made_of_atomics;
