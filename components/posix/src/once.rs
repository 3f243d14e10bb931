//! One-time initialisation.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;
use core::ptr;

use microkit_futex::Once;

use crate::errno::{Result, returned};
use crate::time::Limit;
use crate::{cancel, fits, stall};

fits!(Once, [u32; 1]);

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_once(once: &Once, routine: unsafe extern "C" fn()) -> c_int {
    // SAFETY: the program gave the routine to be called.
    if once.is_completed() { 0 } else { returned(|| unsafe { initialise(once, routine) }) }
}

/// If the thread ends inside `routine`, a clean-up handler leaves the `Once` as if never called. It
/// runs before the handlers of the caller, which may want the initialisation themselves.
#[cold]
unsafe fn initialise(once: &Once, routine: unsafe extern "C" fn()) -> Result {
    unsafe extern "C" fn abandon(once: *mut c_void) {
        // SAFETY: the argument is the `Once`, and a thread that runs its handlers never goes back.
        unsafe { (*once.cast::<Once>()).abandon() };
    }
    let mut handler = MaybeUninit::uninit();
    let argument = ptr::from_ref(once).cast_mut().cast();
    // SAFETY: the handler is popped below, before its frame is left.
    unsafe { cancel::__pthread_cleanup_push(handler.as_mut_ptr(), abandon, argument) };

    let mut has_run = false;
    let result = stall::wait_for(Limit::Forever, |patience| {
        once.call_once_with(patience, |_| {
            // SAFETY: by the caller's promise.
            unsafe { routine() };
            // The thread must not be stopped between completing the `Once` and waking its waiters.
            cancel::defer();
            has_run = true;
        })
    });
    // SAFETY: the push wrote it.
    unsafe { handler.assume_init_ref() }.pop(false);
    if has_run {
        cancel::resume();
    }
    Ok(result?)
}
