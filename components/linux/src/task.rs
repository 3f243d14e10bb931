//! The layer's state for each thread.

use core::cell::{Cell, UnsafeCell};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicU64};

use linux_raw_sys::errno::ESRCH;
use microkit_futex::owner_id;
use microkit_futex_abi::linux::LAYER_BASE;
use microkit_futex_thread::{self as threads, MAX_THREADS, Thread};

use crate::arch::Frame;
use crate::user::Result;

/// A thread's creator fills this in. After that, other threads reach only the atomics.
pub struct Task {
    frame: UnsafeCell<Frame>,
    /// Its id, which is also the one by which lock words name it. Zero once it has ended.
    id: AtomicU32,
    thread: AtomicU64,
    pub policy: AtomicU32,
    /// The cores that it is allowed, which the threads that it starts inherit.
    pub cores: AtomicU64,
    /// The signals that it blocks, that it waits for although it does, and that are queued for it.
    pub blocked: AtomicU64,
    pub awaited: AtomicU64,
    pub pending: AtomicU64,
    /// The head of its list of robust mutexes.
    pub robust_list: AtomicU64,
    pub own: Own,
}

/// What only the thread itself uses.
#[derive(Default)]
pub struct Own {
    /// The word to clear at its end.
    pub id_word: Cell<usize>,
    /// The start and size of its stack for signals.
    pub signal_stack: Cell<(usize, usize)>,
    /// The mask to go back to after the handlers, where a call has blocked under another.
    pub saved_mask: Cell<Option<u64>>,
    /// The start and size of the stack that it has unmapped while running on it.
    pub unmapped_stack: Cell<(usize, usize)>,
}

// SAFETY: see the fields.
unsafe impl Sync for Task {}

// SAFETY: zero is valid for every field. The mask that it leaves in `saved_mask` is reset before use.
static TASKS: [Task; MAX_THREADS] = unsafe { core::mem::zeroed() };

/// As on Linux, it is the first thread's id.
static PROCESS_ID: AtomicU32 = AtomicU32::new(0);

pub fn process_id() -> u32 {
    PROCESS_ID.load(Relaxed)
}

#[inline]
pub fn current() -> &'static Task {
    &TASKS[Thread::current_index()]
}

/// The task of a thread that is about to start.
pub fn vacant(thread: Thread) -> &'static Task {
    let task = &TASKS[thread.index()];
    task.thread.store(thread.to_bits(), Relaxed);
    task.robust_list.store(0, Relaxed);
    task.awaited.store(0, Relaxed);
    let Own { id_word, signal_stack, saved_mask, unmapped_stack } = &task.own;
    _ = (id_word.take(), signal_stack.take(), saved_mask.take(), unmapped_stack.take());
    task
}

/// Makes the caller the executable's first thread.
pub fn first() -> &'static Task {
    let task = vacant(Thread::current());
    task.cores.store(threads::cores(), Relaxed);
    task.set_id(owner_id().0);
    PROCESS_ID.store(task.id(), Relaxed);
    task
}

pub fn all() -> impl Iterator<Item = &'static Task> {
    TASKS[..threads::capacity()].iter().filter(|task| task.id() != 0)
}

/// The thread with this id, or the caller for zero.
pub fn find(id: usize) -> Result<&'static Task> {
    if id as u32 == 0 { Ok(current()) } else { all().find(|it| it.id() == id as u32).ok_or(ESRCH) }
}

/// Runs `action` on the thread that [`find`] gives, whose PD cannot pass to another thread meanwhile.
pub fn with<T>(id: usize, action: impl FnOnce(&Task, Thread) -> Result<T>) -> Result<T> {
    let task = find(id)?;
    let thread = task.thread();
    // The handle may be that of a later thread already, which has another id.
    let is_same = || id as u32 == 0 || task.id() == id as u32;
    thread.exclusively(|| is_same().then(|| action(task, thread))).ok().flatten().ok_or(ESRCH)?
}

/// For the supervisor, while the thread is stopped.
pub fn registers(index: usize, pc: usize) -> Option<[usize; 4]> {
    // SAFETY: the thread is not running.
    let frame = unsafe { &*TASKS.get(index)?.frame.get() };
    let [frame_pointer, link] = frame.frame_pointer_and_link();
    (pc as u64 >= LAYER_BASE).then(|| [frame.pc(), frame.stack_pointer(), frame_pointer, link])
}

impl Task {
    pub fn id(&self) -> u32 {
        self.id.load(Acquire)
    }

    /// Publishes the task, or with zero withdraws it.
    pub fn set_id(&self, id: u32) {
        self.id.store(id, Release);
    }

    pub fn thread(&self) -> Thread {
        Thread::from_bits(self.thread.load(Relaxed))
    }

    /// # Safety
    /// The task's thread is not in a call, and nobody else has its frame.
    #[allow(clippy::mut_from_ref, reason = "the caller vouches for that")]
    pub unsafe fn frame(&self) -> &mut Frame {
        // SAFETY: the caller vouches for that.
        unsafe { &mut *self.frame.get() }
    }
}
