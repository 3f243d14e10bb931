//! Data under a lock, and the guard that reaches it: what all the locks have in common.

use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::{fmt, ptr};

use zerocopy::FromBytes;

use super::live_guards;
use crate::{Error, Shared, Timeout, threads};

/// How long a raw lock's caller will wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Patience {
    /// Not at all: fail with [`Error::WouldBlock`].
    Try,
    /// Until the timeout: fail with [`Error::TimedOut`].
    Until(Timeout),
}

impl Patience {
    /// No limit.
    pub const FOREVER: Self = Self::Until(Timeout::NEVER);

    /// The same, with [`Timeout::allowing_cycles`].
    #[must_use]
    pub const fn allowing_cycles(self) -> Self {
        match self {
            Self::Try => Self::Try,
            Self::Until(timeout) => Self::Until(timeout.allowing_cycles()),
        }
    }

    /// The timeout for a wait that has turned out to be needed.
    pub(crate) fn timeout(&mut self) -> Result<&mut Timeout, Error> {
        match self {
            Self::Try => Err(Error::WouldBlock),
            Self::Until(timeout) => Ok(timeout),
        }
    }
}

/// The state in which a raw lock was taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "the previous owner may have died"]
pub enum Acquired {
    /// As its last owner meant to leave it.
    Consistent,
    /// Its owner died holding it. Repair what it guards, then mark it consistent.
    OwnerDied,
}

/// A lock that one PD holds at a time, without its data.
///
/// # Safety
/// Between a successful `lock` and its `unlock`, no other PD's `lock` succeeds.
pub unsafe trait RawLock: Shared {
    /// Unlocked: all zeros.
    const UNLOCKED: Self;

    /// Takes the lock.
    fn lock(&self, patience: Patience) -> Result<Acquired, Error>;

    /// Releases the lock.
    ///
    /// # Errors
    /// [`Error::NotPermitted`] if the lock can tell that the caller does not hold it.
    fn unlock(&self) -> Result<(), Error>;

    /// Makes a lock that the caller holds not recoverable, so that the caller's death gives it to
    /// nobody. A lock that stays held after its owner's death has nothing to do.
    #[doc(hidden)]
    fn seal(&self) {}
}

/// A raw lock that not even its holder can take again.
///
/// # Safety
/// Between a successful `lock` and its `unlock`, no `lock` succeeds.
pub unsafe trait Unique: RawLock {}

/// A raw lock that outlives its owner.
pub trait Robust: RawLock {
    /// Declares that the holder has repaired the data after [`Acquired::OwnerDied`]. If it unlocks
    /// without this, every later attempt fails with [`Error::NotRecoverable`].
    fn mark_consistent(&self);
}

/// Why a lock did not give a plain guard.
pub enum LockError<G> {
    /// The caller holds the lock, but its previous owner died with it. Repair the data and call
    /// [`Guard::mark_consistent`]; dropping the guard without that makes the lock not recoverable.
    OwnerDied(G),
    /// The caller does not hold the lock.
    Failed(Error),
}

/// What taking a lock returns.
pub type LockResult<G> = Result<G, LockError<G>>;

impl<G> LockError<G> {
    /// The error, with [`Error::OwnerDead`] for [`LockError::OwnerDied`].
    pub fn error(&self) -> Error {
        match self {
            Self::OwnerDied(_) => Error::OwnerDead,
            Self::Failed(error) => *error,
        }
    }
}

impl<G> From<Error> for LockError<G> {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl<G> fmt::Debug for LockError<G> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error().fmt(formatter)
    }
}

impl<G> fmt::Display for LockError<G> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.error().text())
    }
}

impl<G> core::error::Error for LockError<G> {}

impl Acquired {
    #[inline]
    pub(crate) fn with<G>(self, guard: G) -> LockResult<G> {
        match self {
            Self::Consistent => Ok(guard),
            Self::OwnerDied => Err(LockError::OwnerDied(guard)),
        }
    }
}

/// A raw lock followed by the data that it guards, laid out as C would.
#[derive(FromBytes)]
#[repr(C)]
pub struct Lock<R, T> {
    pub(crate) raw: R,
    pub(crate) data: UnsafeCell<T>,
}

// SAFETY: the lock gives the data to one holder at a time. Shared reading asks for `T: Sync` itself.
unsafe impl<R: RawLock, T: Send> Sync for Lock<R, T> {}
// SAFETY: the raw lock is `Shared`, and the data is in a cell.
unsafe impl<R: RawLock, T: FromBytes + Send + 'static> Shared for Lock<R, T> {}

impl<R: RawLock, T> Lock<R, T> {
    /// An unlocked lock. It can block only in a futex region, where zeroed memory needs no `new`.
    pub const fn new(data: T) -> Self {
        Self { raw: R::UNLOCKED, data: UnsafeCell::new(data) }
    }

    /// Takes the lock for the caller alone, blocking as long as it takes.
    ///
    /// # Errors
    /// From a lock that knows its owner: [`LockError::OwnerDied`], [`Error::NotRecoverable`] and
    /// [`Error::Deadlock`].
    #[inline]
    pub fn lock(&self) -> LockResult<Guard<'_, R, T>> {
        self.guard(self.raw.lock(Patience::FOREVER))
    }

    /// [`lock`](Self::lock), failing with [`Error::WouldBlock`] rather than waiting.
    #[inline]
    pub fn try_lock(&self) -> LockResult<Guard<'_, R, T>> {
        self.guard(self.raw.lock(Patience::Try))
    }

    /// [`lock`](Self::lock), failing with [`Error::TimedOut`] at the limit.
    #[inline]
    pub fn lock_timeout(&self, timeout: impl Into<Timeout>) -> LockResult<Guard<'_, R, T>> {
        self.guard(self.raw.lock(Patience::Until(timeout.into())))
    }

    /// The data, which a unique reference to the lock reaches without locking.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    /// The data, without the lock.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }

    /// The raw lock.
    ///
    /// # Safety
    /// It must not be unlocked while a guard exists.
    pub unsafe fn raw(&self) -> &R {
        &self.raw
    }

    #[inline]
    pub(crate) fn guard(&self, locked: Result<Acquired, Error>) -> LockResult<Guard<'_, R, T>> {
        self.admit(locked?)?.with(self.assume_held())
    }

    /// Refuses to recover a lock in a threaded program's own memory. Its owner was a thread that leaked
    /// its guard, and a reference from that guard may live on in another thread. `live_guards.rs` sees
    /// to the locks in shared regions.
    #[inline]
    pub(crate) fn admit(&self, acquired: Acquired) -> Result<Acquired, Error> {
        if acquired == Acquired::OwnerDied && threads::is_private(ptr::from_ref(self).addr()) {
            // It has not been marked consistent, so this seals it.
            self.raw.unlock()?;
            return Err(Error::NotRecoverable);
        }
        Ok(acquired)
    }

    #[inline]
    pub(crate) fn assume_held(&self) -> Guard<'_, R, T> {
        live_guards::add(&self.raw);
        Guard { lock: self, stays_in_its_pd: PhantomData }
    }
}

impl<R: RawLock, T: Default> Default for Lock<R, T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

/// Access to a lock's data. Dropping it unlocks.
#[must_use = "dropping the guard unlocks at once"]
pub struct Guard<'a, R: RawLock, T> {
    lock: &'a Lock<R, T>,
    stays_in_its_pd: PhantomData<*mut T>,
}

impl<'a, R: RawLock, T> Guard<'a, R, T> {
    /// Gives up the guard, and leaves the lock held.
    pub(crate) fn into_lock(guard: Self) -> &'a Lock<R, T> {
        live_guards::remove(&guard.lock.raw);
        core::mem::ManuallyDrop::new(guard).lock
    }
}

impl<R: Robust, T> Guard<'_, R, T> {
    /// Declares the data repaired after [`LockError::OwnerDied`].
    pub fn mark_consistent(guard: &Self) {
        guard.lock.raw.mark_consistent();
    }
}

impl<R: RawLock, T> Deref for Guard<'_, R, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this PD holds the lock, and if it has other guards none of them can write.
        unsafe { &*self.lock.data.get() }
    }
}

impl<R: Unique, T> DerefMut for Guard<'_, R, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this is the only guard.
        unsafe { &mut *self.lock.data.get() }
    }
}

impl<R: RawLock, T: fmt::Debug> fmt::Debug for Guard<'_, R, T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, formatter)
    }
}

impl<R: RawLock, T> Drop for Guard<'_, R, T> {
    #[inline]
    fn drop(&mut self) {
        live_guards::remove(&self.lock.raw);
        // The guard proves that this PD holds the lock, unless another has overwritten the word.
        let _ = self.lock.raw.unlock();
    }
}
