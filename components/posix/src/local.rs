//! What this layer keeps for each thread, and only that thread uses.

use core::cell::Cell;
use core::ffi::c_void;
use core::ptr;

use microkit_futex::sync::RawRwLock;

use crate::{fits, libc};

/// C's `PTHREAD_KEYS_MAX`.
pub const KEY_COUNT: usize = 128;
/// How many different locks a thread may hold for reading.
const MAX_READ_LOCKS: usize = 60;

/// It is thread-local storage that is zeroed only at boot, since clearing the tables' used parts is
/// much cheaper than clearing them all.
pub struct ThreadState {
    pub cancellation: Cancellation,
    /// The newest clean-up handler.
    pub handlers: Cell<*const Handler>,
    /// The thread's value for each key, with the version of that key.
    pub values: [Cell<(u64, *mut c_void)>; KEY_COUNT],
    /// One more than the highest key that the thread has set, so that nothing looks further.
    pub values_used: Cell<usize>,
    /// The locks that it holds for reading, in the first `read_lock_count` entries.
    pub read_locks: [Cell<ReadLock>; MAX_READ_LOCKS],
    pub read_lock_count: Cell<usize>,
}

fits!(ThreadState, [usize; 384]);

pub struct Cancellation {
    pub disabled: Cell<bool>,
    pub asynchronous: Cell<bool>,
    /// How many calls of `cancel::defer` have had no `cancel::resume` yet.
    pub deferrals: Cell<u32>,
}

/// C's `struct __pthread_cleanup`, which lies in the frame that pushed it.
#[repr(C)]
pub struct Handler {
    pub routine: unsafe extern "C" fn(*mut c_void),
    pub argument: *mut c_void,
    pub older: *const Handler,
}

fits!(Handler, [usize; 3]);

#[derive(Clone, Copy)]
pub struct ReadLock {
    pub lock: *const RawRwLock,
    pub count: u32,
}

impl ThreadState {
    /// The caller's. `ThreadState` is not `Sync`, so the reference cannot outlive the thread.
    #[inline]
    pub fn get() -> &'static Self {
        // SAFETY: the storage is the caller's own and large enough, and zeros are a valid `ThreadState`.
        unsafe { &*libc::local_storage().cast() }
    }

    /// Makes it as if zeroed, for a new thread.
    #[inline]
    pub fn reset(&self) {
        self.cancellation.disabled.set(false);
        self.cancellation.asynchronous.set(false);
        self.cancellation.deferrals.set(0);
        self.handlers.set(ptr::null());
        let used = self.values.iter().take(self.values_used.take());
        used.for_each(|value| value.set((0, ptr::null_mut())));
        self.read_lock_count.set(0);
    }
}

impl Cancellation {
    /// Whether a canceller may stop the thread wherever it is.
    #[inline]
    pub fn is_armed(&self) -> bool {
        self.asynchronous.get() && !self.disabled.get() && self.deferrals.get() == 0
    }
}

impl Handler {
    /// Takes this handler, the newest, off the caller's list, and runs it if `execute` says so.
    #[inline]
    pub fn pop(&self, execute: bool) {
        ThreadState::get().handlers.set(self.older);
        if execute {
            // SAFETY: the program pushed the two together.
            unsafe { (self.routine)(self.argument) };
        }
    }
}
