//! The one guard API over every lock.

use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};

use microkit_futex_abi::Shared;
use zerocopy::FromBytes;

use crate::RawSpinLock;

/// Data of type `T` under a lock of type `R`. In C it is `struct { R raw; T data; }`.
#[derive(FromBytes)]
#[repr(C)]
pub struct SpinLock<R, T> {
    raw: R,
    data: UnsafeCell<T>,
}

// SAFETY: the lock gives the data to one thread at a time.
unsafe impl<R: RawSpinLock, T: Send> Sync for SpinLock<R, T> {}

// SAFETY: the lock is `Shared`, and the data is in a cell and valid for any bits. Its layout
// is for the user to fix with `repr(C)`.
unsafe impl<R: RawSpinLock, T: FromBytes + Send + 'static> Shared for SpinLock<R, T> {}

impl<R: RawSpinLock, T> SpinLock<R, T> {
    /// An unlocked lock. One in a zeroed region needs no constructor.
    pub fn new(data: T) -> Self {
        Self { raw: R::new_zeroed(), data: UnsafeCell::new(data) }
    }

    /// Spins until the caller holds the lock; for ever, if it already does.
    #[inline]
    pub fn lock<'a>(&'a self, caller: &'a R::Caller) -> Guard<'a, R, T> {
        self.raw.lock(caller);
        Guard { lock: self, caller, data: PhantomData }
    }

    /// Takes the lock if nobody holds it or competes for it.
    #[inline]
    pub fn try_lock<'a>(&'a self, caller: &'a R::Caller) -> Option<Guard<'a, R, T>> {
        self.raw.try_lock(caller).then(|| Guard { lock: self, caller, data: PhantomData })
    }
}

/// Holds a [`SpinLock`] until it is dropped.
#[must_use = "dropping the guard releases the lock"]
pub struct Guard<'a, R: RawSpinLock, T> {
    lock: &'a SpinLock<R, T>,
    caller: &'a R::Caller,
    /// Makes the guard `Sync` only if the data is.
    data: PhantomData<&'a mut T>,
}

impl<R: RawSpinLock, T> Deref for Guard<'_, R, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock.
        unsafe { &*self.lock.data.get() }
    }
}

impl<R: RawSpinLock, T> DerefMut for Guard<'_, R, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock, and is borrowed exclusively.
        unsafe { &mut *self.lock.data.get() }
    }
}

impl<R: RawSpinLock, T> Drop for Guard<'_, R, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: a guard is made only when its caller has taken the lock.
        unsafe { self.lock.raw.unlock(self.caller) }
    }
}
