//! The end of a thread.
//!
//! [`pthread_exit`] is how every thread ends, whether it returns, exits or is cancelled. It undoes what
//! the thread took. [`release`] frees the one thing that must outlive it, the stack that it ended on.

use core::ffi::c_void;
use core::ptr;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::Relaxed;

use microkit_futex_thread::{self as threads, Thread};

use crate::local::ThreadState;
use crate::record::{self, FINISHED, Record};
use crate::{keys, libc};

#[unsafe(no_mangle)]
pub extern "C" fn pthread_exit(result: *mut c_void) -> ! {
    let local = ThreadState::get();
    disable_cancellation(local);

    // The clean-up handlers run newest first. Those of `pthread_once` are among them.
    // SAFETY: a handler is in the list only while its frame is live, and no frame has been left.
    while let Some(handler) = unsafe { local.handlers.get().as_ref() } {
        handler.pop(true);
    }
    keys::run_destructors(local);

    // A handler or a destructor may have enabled cancellation again.
    disable_cancellation(local);
    // This waits for a canceller that is at work, and turns later ones away. None of them can then give
    // the thread a clean-up stack after `release` has looked for one.
    let finish = || Record::current().cancellation.store(FINISHED, Relaxed);
    let _ = Thread::current().exclusively(finish);

    // The locks that the thread still holds are marked owner-died.
    // SAFETY: the frames that this abandons are C's and this crate's, and have no destructors.
    unsafe { threads::end(result.expose_provenance()) }
}

/// Runs in the joiner, in the thread that detaches an ended one, or in a detached thread as it ends.
fn release(thread: Thread) {
    let record = Record::of(thread);
    for stack in [&record.large_stack, &record.clean_up_stack] {
        // SAFETY: the stack is null or came from `malloc`, and the thread has left it.
        unsafe { libc::free(stack.swap(ptr::null_mut(), Relaxed)) };
    }
}

/// Fills `place`, one of the stacks in the record of `thread`, from the heap.
///
/// # Safety
/// The thread cannot end during this call.
pub unsafe fn give_stack(thread: Thread, place: &AtomicPtr<u8>, size: usize) -> Option<*mut [u8]> {
    let base = libc::malloc(size);
    place.store(base, Relaxed);
    // SAFETY: by the caller's promise, and `free` needs little stack.
    unsafe { thread.on_release(release) };
    (!base.is_null()).then(|| ptr::slice_from_raw_parts_mut(base, size))
}

#[inline]
fn disable_cancellation(local: &ThreadState) {
    if local.cancellation.is_armed() {
        record::disarm();
    }
    local.cancellation.disabled.set(true);
}
