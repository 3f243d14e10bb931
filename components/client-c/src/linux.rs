//! Linux's `futex(2)`, for a libc port. docs/c.md lists the differences.

use core::ffi::{c_int, c_long};
use core::time::Duration;

use microkit_futex::linux::{Call, Limit};
use microkit_futex::{Instant, Timeout};

/// The operations and flags of `mfutex_linux`, and the bits of an inheriting word, as on Linux.
pub const MFUTEX_WAIT: c_int = 0;
pub const MFUTEX_WAKE: c_int = 1;
pub const MFUTEX_REQUEUE: c_int = 3;
pub const MFUTEX_CMP_REQUEUE: c_int = 4;
pub const MFUTEX_WAKE_OP: c_int = 5;
pub const MFUTEX_LOCK_PI: c_int = 6;
pub const MFUTEX_UNLOCK_PI: c_int = 7;
pub const MFUTEX_TRYLOCK_PI: c_int = 8;
pub const MFUTEX_WAIT_BITSET: c_int = 9;
pub const MFUTEX_WAKE_BITSET: c_int = 10;
pub const MFUTEX_WAIT_REQUEUE_PI: c_int = 11;
pub const MFUTEX_CMP_REQUEUE_PI: c_int = 12;
pub const MFUTEX_LOCK_PI2: c_int = 13;
pub const MFUTEX_PRIVATE_FLAG: c_int = 128;
pub const MFUTEX_CLOCK_REALTIME: c_int = 256;
pub const MFUTEX_WAITERS: u32 = 0x8000_0000;
pub const MFUTEX_OWNER_DIED: u32 = 0x4000_0000;
pub const MFUTEX_TID_MASK: u32 = 0x3fff_ffff;

/// `futex(2)`, as the kernel presents it: a count or 0 on success, and otherwise minus an error
/// number. The TID is `mfutex_owner_id()`. A private futex outside every region behaves as it would
/// in a process with one thread.
///
/// # Safety
/// Each word that the operation uses is mapped or NULL. Where it takes a timeout,
/// `timeout_or_val2` is 0 or the address of a `struct timespec` of two 64-bit integers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_linux(
    uaddr: *mut u32,
    futex_op: c_int,
    val: u32,
    timeout_or_val2: usize,
    uaddr2: *mut u32,
    val3: u32,
) -> c_long {
    // SAFETY: the caller vouches for the words and the timeout.
    let call = unsafe { Call::new(uaddr, futex_op, val, timeout_or_val2, uaddr2, val3) };
    let result = call.and_then(|call| {
        call.perform(match call.limit()? {
            None | Some(Limit::Never) => Timeout::NEVER,
            Some(Limit::Span(span)) => Duration::from_nanos(span).into(),
            Some(Limit::Monotonic(time) | Limit::Wall(time)) => Instant(time).into(),
        })
    });
    result.map_or_else(|errno| (-errno).into(), c_long::from)
}
