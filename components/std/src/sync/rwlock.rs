//! The reader-writer lock.

use core::cell::UnsafeCell;
use core::fmt;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};

use microkit_futex::Error;
use microkit_futex::sync::{Acquired, Patience, RawLock, RawRwLock};

use super::error::{expect_locked, tried, wait_for};
use super::{LockResult, TryLockResult};

/// A lock for many readers or one writer. A waiting writer holds back new readers.
#[derive(Default)]
pub struct RwLock<T: ?Sized> {
    raw: RawRwLock,
    data: UnsafeCell<T>,
}

// SAFETY: the lock gives the data to one writer, or shares it among readers.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

/// Shared access to a [`RwLock`]'s data.
#[must_use = "dropping the guard unlocks at once"]
pub struct RwLockReadGuard<'a, T: ?Sized>(&'a RwLock<T>, PhantomData<*const ()>);

/// Sole access to a [`RwLock`]'s data.
#[must_use = "dropping the guard unlocks at once"]
pub struct RwLockWriteGuard<'a, T: ?Sized>(&'a RwLock<T>, PhantomData<*const ()>);

// SAFETY: a shared guard gives only a shared reference.
unsafe impl<T: ?Sized + Sync> Sync for RwLockReadGuard<'_, T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Sync> Sync for RwLockWriteGuard<'_, T> {}

impl<T> RwLock<T> {
    /// An unlocked lock.
    pub const fn new(data: T) -> Self {
        Self { raw: RawRwLock::UNLOCKED, data: UnsafeCell::new(data) }
    }

    /// The data, without the lock.
    pub fn into_inner(self) -> LockResult<T> {
        Ok(self.data.into_inner())
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Blocks until the caller may read.
    #[track_caller]
    pub fn read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        expect_locked(wait_for(|patience| self.lock_shared(patience)));
        Ok(RwLockReadGuard(self, PhantomData))
    }

    /// Takes the lock for reading if that needs no wait.
    pub fn try_read(&self) -> TryLockResult<RwLockReadGuard<'_, T>> {
        tried(self.lock_shared(Patience::Try), || RwLockReadGuard(self, PhantomData))
    }

    /// Blocks until the caller may write.
    #[track_caller]
    pub fn write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        expect_locked(wait_for(|patience| self.raw.lock(patience)));
        Ok(RwLockWriteGuard(self, PhantomData))
    }

    /// Takes the lock for writing if that needs no wait.
    pub fn try_write(&self) -> TryLockResult<RwLockWriteGuard<'_, T>> {
        tried(self.raw.lock(Patience::Try), || RwLockWriteGuard(self, PhantomData))
    }

    /// False, since a panic ends the program.
    pub fn is_poisoned(&self) -> bool {
        false
    }

    /// The data, which a unique reference reaches without locking.
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        Ok(self.data.get_mut())
    }

    fn lock_shared(&self, patience: Patience) -> Result<Acquired, Error> {
        self.raw.lock_shared(patience).map(|()| Acquired::Consistent)
    }
}

impl<T> From<T> for RwLock<T> {
    fn from(data: T) -> Self {
        Self::new(data)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("RwLock").field("data", &self.try_read().ok()).finish()
    }
}

impl<T: ?Sized> Deref for RwLockReadGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: there is no writer while this guard exists.
        unsafe { &*self.0.data.get() }
    }
}

impl<T: ?Sized> Deref for RwLockWriteGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this is the only guard.
        unsafe { &*self.0.data.get() }
    }
}

impl<T: ?Sized> DerefMut for RwLockWriteGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this is the only guard.
        unsafe { &mut *self.0.data.get() }
    }
}

impl<T: ?Sized> Drop for RwLockReadGuard<'_, T> {
    fn drop(&mut self) {
        // The guard proves that the lock is held.
        let _ = self.0.raw.unlock_shared();
    }
}

impl<T: ?Sized> Drop for RwLockWriteGuard<'_, T> {
    fn drop(&mut self) {
        // The guard proves that this thread holds the lock.
        let _ = self.0.raw.unlock();
    }
}

super::forward_formatting!(RwLockReadGuard, RwLockWriteGuard);
