//! Hints against preemption.

use core::ffi::c_int;
use core::ptr;

use microkit_futex::preempt::{self, Unpreempted};
use microkit_futex::sync::{Patience, RawLock};

use crate::errno::Errno;
use crate::objects::{mfutex_mutex_t, mfutex_running_t};
use crate::time::mfutex_timeout_t;

fn unpreempted(mutex: &mfutex_mutex_t) -> &Unpreempted<mfutex_mutex_t> {
    // SAFETY: an `Unpreempted` is transparently its lock.
    unsafe { &*ptr::from_ref(mutex).cast() }
}

/// Begins a section in which this PD would rather not be preempted, with no system call. If its
/// slice ends meanwhile, it gets one bounded extension. Sections nest. Outside a group that
/// `wire --time-slice` has made, it does nothing.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_preempt_enter() {
    preempt::enter();
}

/// Ends the section, and yields if this PD is on an extension.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_preempt_leave() {
    preempt::leave();
}

/// Whether this PD's slice has ended, and it is running on an extension.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_preempt_is_wanted() -> bool {
    preempt::is_wanted()
}

/// Gives the rest of the slice to the next member: call it before going idle. EPERM outside a group.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_yield_slice() -> c_int {
    preempt::yield_slice().errno()
}

/// `mfutex_mutex_lock`, with a section that lasts while it is held. Rust: `UnpreemptedMutex`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_unpreempted_lock(mutex: &mfutex_mutex_t) -> c_int {
    unpreempted(mutex).lock(Patience::FOREVER).errno()
}

/// `mfutex_unpreempted_lock`, or EBUSY rather than waiting.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_unpreempted_trylock(mutex: &mfutex_mutex_t) -> c_int {
    unpreempted(mutex).lock(Patience::Try).errno()
}

/// `mfutex_unpreempted_lock`, or ETIMEDOUT.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_unpreempted_timedlock(
    mutex: &mfutex_mutex_t,
    timeout: mfutex_timeout_t,
) -> c_int {
    unpreempted(mutex).lock(timeout.into()).errno()
}

/// Releases the mutex, then ends its section.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_unpreempted_unlock(mutex: &mfutex_mutex_t) -> c_int {
    unpreempted(mutex).unlock().errno()
}

/// Spins until the caller holds the lock, inside a section. EDEADLK if it does already.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_running_lock(lock: &mfutex_running_t) -> c_int {
    lock.lock(Patience::FOREVER).errno()
}

/// `mfutex_running_lock`, or EBUSY rather than spinning.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_running_trylock(lock: &mfutex_running_t) -> c_int {
    lock.lock(Patience::Try).errno()
}

/// Hands the lock to the oldest waiter that is running. EPERM if the caller does not hold it.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_running_unlock(lock: &mfutex_running_t) -> c_int {
    lock.unlock().errno()
}
