//! The spin locks.
//!
//! They are written out because cbindgen does not expand macros.

#![allow(
    clippy::missing_safety_doc,
    reason = "`mfutex_tas_lock` and `mfutex_mcs_lock` state it once"
)]

use core::ffi::{c_int, c_uint};
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use core::{mem, ptr};

use microkit_futex_spinlocks::{Anyone, Contender, RawSpinLock, TimedContender};

use crate::errno::{MFUTEX_EBUSY, MFUTEX_EINVAL};
use crate::objects::*;

/// Reads a clock that all the contenders of a time-published lock share. It must not use the lock.
pub type mfutex_clock_t = extern "C" fn() -> u64;

/// A contender for a time-published lock.
#[repr(C)]
pub struct mfutex_timed_contender_t {
    /// As for `mfutex_mcs_lock`.
    pub me: c_uint,
    pub clock: mfutex_clock_t,
    /// An unlock skips the waiters that have not run for more than this many ticks.
    pub patience: u64,
}

/// The clock of the call in progress, since a Rust `fn` cannot carry a C one. A PD has one thread.
static CLOCK: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());

impl mfutex_timed_contender_t {
    /// # Safety
    /// As for [`Contender::new`] and [`TimedContender::new`].
    unsafe fn token(&self) -> Option<TimedContender<N>> {
        CLOCK.store(self.clock as *mut (), Relaxed);
        // SAFETY: `CLOCK` has just been given a function of this type, and never holds another.
        let clock = || unsafe { mem::transmute::<*mut (), mfutex_clock_t>(CLOCK.load(Relaxed)) }();
        // SAFETY: the caller vouches for the number and the clock.
        unsafe {
            Some(TimedContender::new(Contender::new(self.me as usize)?, clock, self.patience))
        }
    }
}

fn take<L: RawSpinLock>(lock: &L, caller: Option<L::Caller>) -> c_int {
    let Some(caller) = caller else { return MFUTEX_EINVAL };
    lock.lock(&caller);
    0
}

fn try_take<L: RawSpinLock>(lock: &L, caller: Option<L::Caller>) -> c_int {
    let Some(caller) = caller else { return MFUTEX_EINVAL };
    if lock.try_lock(&caller) { 0 } else { MFUTEX_EBUSY }
}

/// # Safety
/// `caller` holds the lock.
unsafe fn release<L: RawSpinLock>(lock: &L, caller: Option<L::Caller>) -> c_int {
    let Some(caller) = caller else { return MFUTEX_EINVAL };
    // SAFETY: the caller holds the lock.
    unsafe { lock.unlock(&caller) };
    0
}

/// Spins until the caller holds the lock, and returns 0. Spin locks need no server.
/// Spinning on a holder of lower priority on the same core never ends.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_tas_lock(lock: &mfutex_tas_t) -> c_int {
    take(lock, Some(Anyone))
}

/// Takes the lock, or EBUSY if another holds it or competes for it.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_tas_trylock(lock: &mfutex_tas_t) -> c_int {
    try_take(lock, Some(Anyone))
}

/// Releases the lock, which the caller must hold, and returns 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_tas_unlock(lock: &mfutex_tas_t) -> c_int {
    // SAFETY: the caller holds the lock.
    unsafe { release(lock, Some(Anyone)) }
}

/// As `mfutex_tas_lock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_cas_lock(lock: &mfutex_cas_t) -> c_int {
    take(lock, Some(Anyone))
}

/// As `mfutex_tas_trylock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_cas_trylock(lock: &mfutex_cas_t) -> c_int {
    try_take(lock, Some(Anyone))
}

/// As `mfutex_tas_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_cas_unlock(lock: &mfutex_cas_t) -> c_int {
    // SAFETY: the caller holds the lock.
    unsafe { release(lock, Some(Anyone)) }
}

/// As `mfutex_tas_lock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_ttas_lock(lock: &mfutex_ttas_t) -> c_int {
    take(lock, Some(Anyone))
}

/// As `mfutex_tas_trylock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_ttas_trylock(lock: &mfutex_ttas_t) -> c_int {
    try_take(lock, Some(Anyone))
}

/// As `mfutex_tas_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_ttas_unlock(lock: &mfutex_ttas_t) -> c_int {
    // SAFETY: the caller holds the lock.
    unsafe { release(lock, Some(Anyone)) }
}

/// As `mfutex_tas_lock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_backoff_lock(lock: &mfutex_backoff_t) -> c_int {
    take(lock, Some(Anyone))
}

/// As `mfutex_tas_trylock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_backoff_trylock(lock: &mfutex_backoff_t) -> c_int {
    try_take(lock, Some(Anyone))
}

/// As `mfutex_tas_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_backoff_unlock(lock: &mfutex_backoff_t) -> c_int {
    // SAFETY: the caller holds the lock.
    unsafe { release(lock, Some(Anyone)) }
}

/// As `mfutex_tas_lock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_ticket_lock(lock: &mfutex_ticket_t) -> c_int {
    take(lock, Some(Anyone))
}

/// As `mfutex_tas_trylock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_ticket_trylock(lock: &mfutex_ticket_t) -> c_int {
    try_take(lock, Some(Anyone))
}

/// As `mfutex_tas_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_ticket_unlock(lock: &mfutex_ticket_t) -> c_int {
    // SAFETY: the caller holds the lock.
    unsafe { release(lock, Some(Anyone)) }
}

/// As `mfutex_tas_lock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_anderson_lock(lock: &mfutex_anderson_t) -> c_int {
    take(lock, Some(Anyone))
}

/// As `mfutex_tas_trylock`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_anderson_trylock(lock: &mfutex_anderson_t) -> c_int {
    try_take(lock, Some(Anyone))
}

/// As `mfutex_tas_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_anderson_unlock(lock: &mfutex_anderson_t) -> c_int {
    // SAFETY: the caller holds the lock.
    unsafe { release(lock, Some(Anyone)) }
}

/// `mfutex_tas_lock` as contender `me`, a number that no other PD uses with this lock.
/// EINVAL unless it is below `MFUTEX_SPIN_CONTENDERS`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_mcs_lock(lock: &mfutex_mcs_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    take(lock, unsafe { Contender::new(me as usize) })
}

/// `mfutex_tas_trylock` as contender `me`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_mcs_trylock(lock: &mfutex_mcs_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    try_take(lock, unsafe { Contender::new(me as usize) })
}

/// `mfutex_tas_unlock` as contender `me`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_mcs_unlock(lock: &mfutex_mcs_t, me: c_uint) -> c_int {
    // SAFETY: the caller holds the lock as `me`.
    unsafe { release(lock, Contender::new(me as usize)) }
}

/// As `mfutex_mcs_lock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_clh_lock(lock: &mfutex_clh_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    take(lock, unsafe { Contender::new(me as usize) })
}

/// As `mfutex_mcs_trylock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_clh_trylock(lock: &mfutex_clh_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    try_take(lock, unsafe { Contender::new(me as usize) })
}

/// As `mfutex_mcs_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_clh_unlock(lock: &mfutex_clh_t, me: c_uint) -> c_int {
    // SAFETY: the caller holds the lock as `me`.
    unsafe { release(lock, Contender::new(me as usize)) }
}

/// As `mfutex_mcs_lock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_hemlock_lock(lock: &mfutex_hemlock_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    take(lock, unsafe { Contender::new(me as usize) })
}

/// As `mfutex_mcs_trylock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_hemlock_trylock(lock: &mfutex_hemlock_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    try_take(lock, unsafe { Contender::new(me as usize) })
}

/// As `mfutex_mcs_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_hemlock_unlock(lock: &mfutex_hemlock_t, me: c_uint) -> c_int {
    // SAFETY: the caller holds the lock as `me`.
    unsafe { release(lock, Contender::new(me as usize)) }
}

/// As `mfutex_mcs_lock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_bounded_lock(lock: &mfutex_bounded_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    take(lock, unsafe { Contender::new(me as usize) })
}

/// As `mfutex_mcs_trylock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_bounded_trylock(lock: &mfutex_bounded_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    try_take(lock, unsafe { Contender::new(me as usize) })
}

/// As `mfutex_mcs_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_bounded_unlock(lock: &mfutex_bounded_t, me: c_uint) -> c_int {
    // SAFETY: the caller holds the lock as `me`.
    unsafe { release(lock, Contender::new(me as usize)) }
}

/// As `mfutex_mcs_lock`, for contenders 0 and 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_peterson_lock(lock: &mfutex_peterson_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    take(lock, unsafe { Contender::new(me as usize) })
}

/// As `mfutex_mcs_trylock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_peterson_trylock(lock: &mfutex_peterson_t, me: c_uint) -> c_int {
    // SAFETY: the caller vouches for `me`.
    try_take(lock, unsafe { Contender::new(me as usize) })
}

/// As `mfutex_mcs_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_peterson_unlock(lock: &mfutex_peterson_t, me: c_uint) -> c_int {
    // SAFETY: the caller holds the lock as `me`.
    unsafe { release(lock, Contender::new(me as usize)) }
}

/// As `mfutex_mcs_lock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_published_lock(
    lock: &mfutex_published_t,
    me: &mfutex_timed_contender_t,
) -> c_int {
    // SAFETY: the caller vouches for `me`.
    take(lock, unsafe { me.token() })
}

/// As `mfutex_mcs_trylock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_published_trylock(
    lock: &mfutex_published_t,
    me: &mfutex_timed_contender_t,
) -> c_int {
    // SAFETY: the caller vouches for `me`.
    try_take(lock, unsafe { me.token() })
}

/// As `mfutex_mcs_unlock`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_published_unlock(
    lock: &mfutex_published_t,
    me: &mfutex_timed_contender_t,
) -> c_int {
    // SAFETY: the caller holds the lock as `me`.
    unsafe { release(lock, me.token()) }
}
