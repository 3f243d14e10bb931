//! The timer's clock, and timeouts.

use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::time::Duration;

use microkit_futex::sync::Patience;
use microkit_futex::{Instant, Timeout};

use crate::errno::Errno;
use crate::give;

/// How long a call may wait. Make one with `mfutex_after`, `mfutex_at` or `mfutex_forever`, which
/// is all zeros. A call never times out early.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct mfutex_timeout_t {
    pub nanoseconds: u64,
    pub is_limited: bool,
    pub is_absolute: bool,
}

impl From<mfutex_timeout_t> for Timeout {
    fn from(timeout: mfutex_timeout_t) -> Self {
        match (timeout.is_limited, timeout.is_absolute) {
            (false, _) => Self::NEVER,
            (true, false) => Duration::from_nanos(timeout.nanoseconds).into(),
            (true, true) => Instant(timeout.nanoseconds).into(),
        }
    }
}

impl From<mfutex_timeout_t> for Patience {
    fn from(timeout: mfutex_timeout_t) -> Self {
        Self::Until(timeout.into())
    }
}

/// A timeout that counts from the call to which it is given.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_after(nanoseconds: u64) -> mfutex_timeout_t {
    mfutex_timeout_t { nanoseconds, is_limited: true, is_absolute: false }
}

/// A timeout at a time on the clock of `mfutex_now`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_at(nanoseconds: u64) -> mfutex_timeout_t {
    mfutex_timeout_t { nanoseconds, is_limited: true, is_absolute: true }
}

/// No timeout. It needs no timer.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_forever() -> mfutex_timeout_t {
    mfutex_timeout_t::default()
}

/// Reads the timer's clock.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_now(nanoseconds: Option<&mut MaybeUninit<u64>>) -> c_int {
    microkit_futex::now().map(|now| give(nanoseconds, now.0)).errno()
}

/// Blocks until the timeout, and returns 0. EINVAL for `mfutex_forever()`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_sleep(until: mfutex_timeout_t) -> c_int {
    microkit_futex::sleep(until).errno()
}
