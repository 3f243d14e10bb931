//! The locks and the console that picolibc and the files in `libc/` get from this crate.

use core::ffi::{c_char, c_int};
use core::slice;
use core::sync::atomic::AtomicU32;

use microkit_futex::Error;
use microkit_futex::sync::{Acquired, RawLock, RawReentrantMutex, Robust};
use microkit_futex_thread as threads;

use crate::record::Record;
use crate::time::Limit;
use crate::{cancel, fits, stall};

// This is `struct __lock` in `libc/glue.h`.
fits!(RawReentrantMutex, [u32; 2]);

/// Guards `atexit`, the environment and the time zone.
#[unsafe(export_name = "__lock___libc_recursive_mutex")]
static LIBC_LOCK: RawReentrantMutex = RawReentrantMutex::UNLOCKED;

/// Takes one of picolibc's locks. Asynchronous cancellation waits until it has been released.
fn acquire(lock: &RawReentrantMutex, limit: Limit) -> Result<(), Error> {
    cancel::defer();
    let acquired = stall::wait_for(limit, |patience| lock.lock(patience));
    // A thread can end with a lock only after `flockfile`, which leaves the stream in order.
    if acquired.inspect_err(|_| cancel::resume())? == Acquired::OwnerDied {
        lock.mark_consistent();
    }
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn __retarget_lock_acquire_recursive(lock: &RawReentrantMutex) {
    if let Err(error) = acquire(lock, Limit::Forever) {
        threads::abort(format_args!("a lock of the C library failed: {error}"));
    }
}

/// Returns whether it took the lock.
#[unsafe(no_mangle)]
extern "C" fn __mfutex_try_libc_lock(lock: &RawReentrantMutex) -> bool {
    acquire(lock, Limit::Try).is_ok()
}

#[unsafe(no_mangle)]
extern "C" fn __mfutex_holds_libc_lock(lock: &RawReentrantMutex) -> bool {
    lock.is_held_by_me()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __mfutex_release_libc_lock(lock: *const RawReentrantMutex) {
    // SAFETY: the lock lives at least until it is released.
    if unsafe { &*lock }.unlock().is_ok() {
        cancel::resume();
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __mfutex_write_console(is_error: bool, bytes: *const u8, length: usize) {
    /// The console takes a long text in pieces, and this keeps another thread's from between them.
    static WRITING: RawReentrantMutex = RawReentrantMutex::UNLOCKED;
    // It is a cancellation point only for a direct caller, which holds no stream's lock.
    cancel::test_unless_deferred();
    let write = if is_error { threads::console::write_error } else { threads::console::write };
    if length != 0 {
        __retarget_lock_acquire_recursive(&WRITING);
        // SAFETY: the caller of `write` gives that many bytes, and the lock is a static.
        unsafe {
            write(slice::from_raw_parts(bytes, length));
            __mfutex_release_libc_lock(&WRITING);
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn __mfutex_thread_capacity() -> usize {
    threads::capacity()
}

/// The caller's signal mask.
#[unsafe(no_mangle)]
extern "C" fn __mfutex_blocked_signals() -> &'static AtomicU32 {
    &Record::current().blocked_signals
}

#[unsafe(no_mangle)]
extern "C" fn __mfutex_release() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

#[unsafe(no_mangle)]
extern "C" fn _exit(status: c_int) -> ! {
    cancel::defer();
    threads::exit(status)
}
