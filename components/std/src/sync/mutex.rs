//! The mutex.

use core::cell::UnsafeCell;
use core::fmt;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};

use microkit_futex::sync::{Patience, RawLock, RawMutex};

use super::error::{expect_locked, tried, wait_for};
use super::{LockResult, TryLockResult};

/// A mutex with priority inheritance.
#[derive(Default)]
pub struct Mutex<T: ?Sized> {
    pub(super) raw: RawMutex,
    data: UnsafeCell<T>,
}

// SAFETY: the lock gives the data to one thread at a time.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

/// Access to a [`Mutex`]'s data. Dropping it unlocks, which only the thread that locked may do.
#[must_use = "dropping the guard unlocks at once"]
pub struct MutexGuard<'a, T: ?Sized> {
    pub(super) mutex: &'a Mutex<T>,
    stays_in_its_thread: PhantomData<*const ()>,
}

// SAFETY: a shared guard gives only a shared reference.
unsafe impl<T: ?Sized + Sync> Sync for MutexGuard<'_, T> {}

impl<T> Mutex<T> {
    /// An unlocked mutex.
    pub const fn new(data: T) -> Self {
        Self { raw: RawMutex::UNLOCKED, data: UnsafeCell::new(data) }
    }

    /// The data, without the mutex.
    pub fn into_inner(self) -> LockResult<T> {
        Ok(self.data.into_inner())
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Blocks until the caller has the mutex.
    ///
    /// # Panics
    /// If a thread has ended without releasing it.
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        Ok(self.acquire())
    }

    /// Takes the mutex if it is free.
    pub fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        tried(self.raw.lock(Patience::Try), || self.guard())
    }

    /// False, since a panic ends the program.
    pub fn is_poisoned(&self) -> bool {
        false
    }

    /// The data, which a unique reference reaches without locking.
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        Ok(self.data.get_mut())
    }

    #[inline]
    #[track_caller]
    pub(crate) fn acquire(&self) -> MutexGuard<'_, T> {
        expect_locked(wait_for(|patience| self.raw.lock(patience)));
        self.guard()
    }

    fn guard(&self) -> MutexGuard<'_, T> {
        MutexGuard { mutex: self, stays_in_its_thread: PhantomData }
    }
}

impl<T> From<T> for Mutex<T> {
    fn from(data: T) -> Self {
        Self::new(data)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Mutex").field("data", &self.try_lock().ok()).finish()
    }
}

impl<T: ?Sized> Deref for MutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this is the only guard.
        unsafe { &*self.mutex.data.get() }
    }
}

impl<T: ?Sized> DerefMut for MutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this is the only guard.
        unsafe { &mut *self.mutex.data.get() }
    }
}

impl<T: ?Sized> Drop for MutexGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // The guard proves that this thread holds the mutex.
        let _ = self.mutex.raw.unlock();
    }
}

super::forward_formatting!(MutexGuard);
