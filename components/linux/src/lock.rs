//! The lock of the layer's own tables.

use core::cell::UnsafeCell;

use microkit_futex::sync::{Patience, RawLock, RawMutex};

/// An inheriting mutex. No thread ends inside the layer with one held, and none is taken inside
/// another, so locking cannot fail.
pub struct Locked<T> {
    mutex: RawMutex,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only under the mutex.
unsafe impl<T: Send> Sync for Locked<T> {}

impl<T> Locked<T> {
    pub const fn new(value: T) -> Self {
        Self { mutex: RawMutex::UNLOCKED, value: UnsafeCell::new(value) }
    }

    pub fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        let _ = self.mutex.lock(Patience::FOREVER).expect("the layer's locks form no cycle");
        // SAFETY: the mutex is held.
        let result = action(unsafe { &mut *self.value.get() });
        let _ = self.mutex.unlock();
        result
    }
}
