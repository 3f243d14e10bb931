//! The end of a thread.
//!
//! [`end`] is what the thread does itself. `Thread::release` then frees what had to outlive it, which
//! is its stack, its result and its PD. The joiner does that, or else the detached thread as it goes.

use core::ffi::c_int;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use microkit_futex::protocol::{self, Op, Request};
use microkit_futex::threads::seal_leaked_guards;
use microkit_futex_kernel::constants::STACK_TOP_TO_IPC_BUFFER;
use microkit_futex_kernel::sel4::ipc_buffer;

use crate::program::own_index;
use crate::record::{DETACHED, ENDED, JOINING, RECORDS};
use crate::supervisor::idle;
use crate::{Thread, abort, cpu};

unsafe extern "C" {
    /// The C library's, which runs the `atexit` functions, or else the crate's own.
    pub(crate) safe fn exit(status: c_int) -> !;
}

/// How many threads are running, apart from one.
pub(crate) static OTHERS: AtomicUsize = AtomicUsize::new(0);

/// Ends the calling thread with a result for its joiner.
///
/// A raw lock that it still holds is marked owner-died. A lock whose guard it has leaked becomes not
/// recoverable. The first thread may end like any other. The last one ends the program with C's
/// `exit(0)`.
///
/// # Safety
/// No destructor runs, and the stack goes to another thread, so nothing may still rely on either.
pub unsafe fn end(result: usize) -> ! {
    exit_if_last(0);
    // SAFETY: nothing of the thread's own code runs again.
    if !unsafe { seal_leaked_guards() } {
        abort(format_args!("leaked a guard while it had too many to keep track of"));
    }

    let (thread, record) = (Thread::current(), &RECORDS[own_index()]);
    record.value.store(result, Relaxed);
    let ended = |state| (state & DETACHED == 0).then_some(state | ENDED);
    // Once this has succeeded, a joiner may stop the thread at any point.
    match record.state.fetch_update(AcqRel, Acquire, ended) {
        Ok(state) if state & JOINING != 0 => thread.wake_joiner(),
        Ok(_) => {}
        Err(_) => {
            let private_stack = ipc_buffer().wrapping_byte_sub(STACK_TOP_TO_IPC_BUFFER as usize);
            // SAFETY: the thread left the stack that the Microkit gave its PD when it started.
            unsafe { cpu::run_on_stack(private_stack.cast(), release_self) }
        }
    }
    stop()
}

/// Counts the caller out, and ends the program with `status` if no other thread is running.
#[inline]
pub(crate) fn exit_if_last(status: c_int) {
    if OTHERS.fetch_update(AcqRel, Acquire, |others| others.checked_sub(1)).is_err() {
        exit(status);
    }
}

/// Nobody joins a detached thread, so it releases itself, having left the stack that may be freed.
extern "C" fn release_self() -> ! {
    Thread::current().release();
    stop()
}

pub(crate) fn stop() -> ! {
    // SAFETY: the request stops only the caller.
    unsafe { protocol::send(&Request::new(Op::Exit)) };
    idle()
}
