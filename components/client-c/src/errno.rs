//! Results as Linux's error numbers, whatever the PD's libc makes of `errno.h`.

use core::ffi::{c_char, c_int};

use microkit_futex::Error;
use microkit_futex::sync::Acquired;

/// The caller does not hold the lock, or its system does not allow it the call.
pub const MFUTEX_EPERM: c_int = 1;
/// This PD maps no such futex region.
pub const MFUTEX_ENOENT: c_int = 2;
/// No such peer, or the named owner cannot write to the region.
pub const MFUTEX_ESRCH: c_int = 3;
/// The word does not hold the expected value.
pub const MFUTEX_EAGAIN: c_int = 11;
/// This PD maps the region read-only.
pub const MFUTEX_EACCES: c_int = 13;
/// The word is outside every futex region.
pub const MFUTEX_EFAULT: c_int = 14;
/// A try would have to wait, or the handle or the peer is still in use.
pub const MFUTEX_EBUSY: c_int = 16;
/// The system has no timer: wire it with --timer or --add-timer.
pub const MFUTEX_ENODEV: c_int = 19;
/// A bad argument, a misaligned word, or a word whose waiters are of another kind.
pub const MFUTEX_EINVAL: c_int = 22;
/// No asynchronous slot is free: wire the PD with more in --async.
pub const MFUTEX_ENOSPC: c_int = 28;
/// The buffer is too small.
pub const MFUTEX_ERANGE: c_int = 34;
/// Waiting would close a cycle of owners. See `mfutex_deadlock_cycle`.
pub const MFUTEX_EDEADLK: c_int = 35;
/// `mfutex_linux` has no such operation.
pub const MFUTEX_ENOSYS: c_int = 38;
/// A count would pass its limit.
pub const MFUTEX_EOVERFLOW: c_int = 75;
/// This PD is wired to wait only asynchronously, or the peer has no time to be restarted on.
pub const MFUTEX_ENOTSUP: c_int = 95;
/// The deadline passed.
pub const MFUTEX_ETIMEDOUT: c_int = 110;
/// The asynchronous operation has no result yet.
pub const MFUTEX_EINPROGRESS: c_int = 115;
/// The owner died. From a call that takes a lock for the caller alone: the caller now holds it.
pub const MFUTEX_EOWNERDEAD: c_int = 130;
/// The lock was released without being made consistent after its owner died.
pub const MFUTEX_ENOTRECOVERABLE: c_int = 131;

/// What C sees of a Rust result.
pub(crate) trait Errno {
    fn errno(self) -> c_int;
}

impl Errno for Error {
    fn errno(self) -> c_int {
        microkit_futex::linux::errno(self)
    }
}

impl Errno for () {
    fn errno(self) -> c_int {
        0
    }
}

impl Errno for c_int {
    fn errno(self) -> c_int {
        self
    }
}

impl Errno for Acquired {
    fn errno(self) -> c_int {
        match self {
            Self::Consistent => 0,
            Self::OwnerDied => MFUTEX_EOWNERDEAD,
        }
    }
}

impl<T: Errno, E: Errno> Errno for Result<T, E> {
    fn errno(self) -> c_int {
        self.map_or_else(E::errno, T::errno)
    }
}

/// A short description of a result.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_strerror(result: c_int) -> *const c_char {
    let text = match result {
        0 => c"success",
        MFUTEX_EPERM => c"not the holder, or not permitted",
        MFUTEX_ENOENT => c"no such futex region",
        MFUTEX_ESRCH => c"no such peer or owner",
        MFUTEX_EAGAIN => c"the word has changed",
        MFUTEX_EACCES => c"the region is read-only",
        MFUTEX_EFAULT => c"outside every futex region",
        MFUTEX_EBUSY => c"busy",
        MFUTEX_ENODEV => c"no timer: wire the system with --timer or --add-timer",
        MFUTEX_EINVAL => c"invalid argument",
        MFUTEX_ENOSPC => c"no free slot: wire the PD with more in --async",
        MFUTEX_ERANGE => c"the buffer is too small",
        MFUTEX_EDEADLK => c"deadlock",
        MFUTEX_ENOSYS => c"no such operation",
        MFUTEX_EOVERFLOW => c"a count would overflow",
        MFUTEX_ENOTSUP => c"this PD can only wait asynchronously, or the peer cannot be restarted",
        MFUTEX_ETIMEDOUT => c"timed out",
        MFUTEX_EINPROGRESS => c"in progress",
        MFUTEX_EOWNERDEAD => c"the owner died",
        MFUTEX_ENOTRECOVERABLE => c"the lock is not recoverable",
        _ => c"unknown error",
    };
    text.as_ptr()
}
