//! The mutex to reach for first.

use super::{Guard, Lock, RawMutex};

/// A mutex with priority inheritance, deadlock detection and recovery from its owner's death.
///
/// It goes to its highest waiter next. [`Lock`] has the methods.
///
/// ```no_run
/// use microkit_futex::{LockError, Mutex, MutexGuard, region};
///
/// let pair = region::<Mutex<[u32; 2]>>("locks")?;
/// let mut guard = match pair.lock() {
///     Ok(guard) => guard,
///     Err(LockError::OwnerDied(mut guard)) => {
///         guard[1] = guard[0];
///         MutexGuard::mark_consistent(&guard);
///         guard
///     }
///     Err(LockError::Failed(error)) => return Err(error),
/// };
/// *guard = [7, 7];
/// # Ok(())
/// ```
pub type Mutex<T> = Lock<RawMutex, T>;

/// Access to a [`Mutex`]'s data.
pub type MutexGuard<'a, T> = Guard<'a, RawMutex, T>;
