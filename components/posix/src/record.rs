//! What this layer keeps for each thread, and other threads use too.

use core::ffi::c_void;
use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU32, AtomicU64};

use microkit_futex_thread::{MAX_THREADS, Thread};

use crate::errno::{ESRCH, Result, require};

/// C's `pthread_t`.
pub type ThreadId = u64;

/// The thread with this id, if it is running, or has ended and may still be joined.
pub fn find(id: ThreadId) -> Result<Thread> {
    let thread = Thread::from_bits(id);
    require(thread.exists(), ESRCH).map(|()| thread)
}

// The bits of `Record::cancellation`. `cancel.rs` explains them.
pub const PENDING: u32 = 1 << 0;
pub const ARMED: u32 = 1 << 1;
/// The thread has run its handlers and destructors, and is about to end.
pub const FINISHED: u32 = 1 << 2;

/// There is one for each PD, and `pthread_create` sets it up. Another thread changes it only within
/// [`Thread::exclusively`].
pub struct Record {
    pub cancellation: AtomicU32,
    pub policy: AtomicI32,
    /// The complement of its affinity, so that zero allows every core.
    pub excluded_cores: AtomicU64,
    /// Its signal mask, which is here so that its creator can set it.
    pub blocked_signals: AtomicU32,
    /// The id of the latest thread in this PD that was detached.
    pub detached: AtomicU64,
    /// Whether it runs on a stack that is not its PD's, and so has no guard.
    pub has_other_stack: AtomicBool,
    /// The start routine's argument. The thread crate's own one word carries the routine.
    pub argument: AtomicPtr<c_void>,
    /// Null, or a stack from the heap for a thread that wanted more than its PD has.
    pub large_stack: AtomicPtr<u8>,
    /// Null, or the stack from the heap on which it cleans up after an asynchronous cancellation.
    pub clean_up_stack: AtomicPtr<u8>,
}

static RECORDS: [Record; MAX_THREADS] = [const {
    Record {
        cancellation: AtomicU32::new(0),
        policy: AtomicI32::new(0),
        excluded_cores: AtomicU64::new(0),
        blocked_signals: AtomicU32::new(0),
        detached: AtomicU64::new(0),
        has_other_stack: AtomicBool::new(false),
        argument: AtomicPtr::new(ptr::null_mut()),
        large_stack: AtomicPtr::new(ptr::null_mut()),
        clean_up_stack: AtomicPtr::new(ptr::null_mut()),
    }
}; MAX_THREADS];

impl Record {
    #[inline]
    pub fn of(thread: Thread) -> &'static Self {
        &RECORDS[thread.index() % MAX_THREADS]
    }

    #[inline(always)]
    pub fn current() -> &'static Self {
        &RECORDS[Thread::current_index()]
    }

    /// The thread's affinity, which the threads that it creates inherit.
    pub fn allowed_cores(&self) -> u64 {
        microkit_futex_thread::cores() & !self.excluded_cores.load(Relaxed)
    }
}

/// Clears the caller's `ARMED`, and returns whether it has been cancelled while that was set.
#[cold]
pub fn disarm() -> bool {
    let is_cancelled = Record::current().cancellation.fetch_and(!ARMED, AcqRel) & PENDING != 0;
    if is_cancelled {
        // The canceller found it armed, and diverts it out of this wait if it can.
        let _ = Thread::current().exclusively(|| ());
    }
    is_cancelled
}
