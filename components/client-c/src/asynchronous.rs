//! Waits that return to the event loop.

use core::ffi::{c_int, c_uint};
use core::mem::{self, MaybeUninit};
use core::task::Poll;

use microkit_futex::asynchronous::{self, Pending, RawLocking};
use microkit_futex::{Ending, OwnerId, owner_id};

use crate::errno::{Errno, MFUTEX_EBUSY, MFUTEX_EINPROGRESS, MFUTEX_EINVAL};
use crate::futex::{mfutex_wait_options_t, mfutex_watch_t};
use crate::give;
use crate::objects::{mfutex_async_t, mfutex_mutex_t};
use crate::system::{mfutex_ending_t, mfutex_peer_t, with_peer};
use crate::time::mfutex_timeout_t;

enum Operation {
    Lock(RawLocking<'static>),
    Wait(Pending<'static, ()>),
    Join(Pending<'static, Ending>, *mut MaybeUninit<mfutex_ending_t>),
}

/// What an `mfutex_async_t` holds.
pub struct Handle {
    /// The life of this PD that began the operation, or nobody. A restart leaves statics as they
    /// were, and what an earlier life began must not act on this one's slots.
    life: OwnerId,
    operation: MaybeUninit<Operation>,
    /// Keeps the size that C sees fixed.
    _spare: MaybeUninit<[u8; 248 - size_of::<Operation>()]>,
}

impl Handle {
    fn take(&mut self) -> Option<Operation> {
        let is_pending = mem::take(&mut self.life) == owner_id();
        // SAFETY: `life` names this life only while there is an operation, and no longer does.
        is_pending.then(|| unsafe { self.operation.assume_init_read() })
    }

    fn begin(&mut self, operation: Operation) -> c_int {
        if self.life == owner_id() { MFUTEX_EBUSY } else { self.advance(operation) }
    }

    fn advance(&mut self, mut operation: Operation) -> c_int {
        let progress = match &mut operation {
            Operation::Lock(locking) => locking.check().map(Errno::errno),
            Operation::Wait(pending) => pending.check().map(Errno::errno),
            Operation::Join(pending, ending) => pending.check().map(|joined| {
                // SAFETY: the caller of `mfutex_join_async` vouched for the pointer.
                joined.map(|how| give(unsafe { ending.as_mut() }, how.into())).errno()
            }),
        };
        let Poll::Ready(result) = progress else {
            self.operation.write(operation);
            self.life = owner_id();
            return MFUTEX_EINPROGRESS;
        };
        result
    }
}

/// The asynchronous form of `mfutex_mutex_timedlock`, for a PD that `wire --async` has given slots.
///
/// Each `_async` call returns its result if it has one at once, and otherwise EINPROGRESS: then see
/// `mfutex_async_check`. EBUSY if the handle is in use, and ENOSPC if every slot is.
///
/// Once the mutex has been handed to the handle, others wait until that is checked or cancelled.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_mutex_lock_async(
    handle: &mut mfutex_async_t,
    mutex: &'static mfutex_mutex_t,
    timeout: mfutex_timeout_t,
) -> c_int {
    handle.begin(Operation::Lock(mutex.lock_async(timeout)))
}

/// The asynchronous form of `mfutex_wait_with`. The options are copied, and may be NULL.
///
/// # Safety
/// The word is mapped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_wait_async(
    handle: &mut mfutex_async_t,
    watch: mfutex_watch_t,
    options: Option<&mfutex_wait_options_t<'static>>,
) -> c_int {
    // SAFETY: the caller vouches for the word, and a PD's mappings never change.
    let wait = unsafe { watch.wait(options) };
    wait.map(|wait| handle.begin(Operation::Wait(wait.asynchronous()))).errno()
}

/// The asynchronous form of `mfutex_sleep`.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_sleep_async(
    handle: &mut mfutex_async_t,
    until: mfutex_timeout_t,
) -> c_int {
    handle.begin(Operation::Wait(asynchronous::sleep(until)))
}

/// The asynchronous form of `mfutex_timedjoin`.
///
/// # Safety
/// `ending` is NULL, or stays valid until the operation has its result or is cancelled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_join_async(
    handle: &mut mfutex_async_t,
    peer: mfutex_peer_t,
    ending: *mut MaybeUninit<mfutex_ending_t>,
    timeout: mfutex_timeout_t,
) -> c_int {
    with_peer(peer, |peer| handle.begin(Operation::Join(peer.join_async(timeout), ending)))
}

/// For `notified()`: whether `channel` is the futex server's. If so, check every handle in use.
/// A notification may stand for several results, or for none.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_notified(channel: c_uint) -> bool {
    u8::try_from(channel).is_ok_and(asynchronous::notified)
}

/// EINPROGRESS, or the operation's result, which frees the handle. EINVAL for a free handle.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_async_check(handle: &mut mfutex_async_t) -> c_int {
    handle.take().map_or(MFUTEX_EINVAL, |operation| handle.advance(operation))
}

/// Frees the handle. It ends any operation, and passes on a wake or a lock that had come to it.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_async_cancel(handle: &mut mfutex_async_t) {
    drop(handle.take());
}
