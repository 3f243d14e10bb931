//! Signals between the program's threads: what is queued, for whom, and what is to be done with it.
//!
//! A handler runs when its thread next makes a system call, or at once if the thread is blocked in one.

mod calls;
mod handler;

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};

pub use calls::*;
pub use handler::{deliver, return_from_handler};
use heapless::Vec;
use linux_raw_sys::errno::EAGAIN;
use linux_raw_sys::general::*;
use microkit_futex::supervisor;
use microkit_futex_thread::{self as threads, Thread};
use zerocopy::FromBytes;

use crate::lock::Locked;
use crate::task::{self, Task};
use crate::user::Result;

/// Results that the executable never sees: the call is made again after the handlers, always or if the
/// handler has `SA_RESTART`.
pub const ALWAYS_RESTART: u32 = 513;
pub const RESTART_IF_ASKED: u32 = 512;

const COUNT: usize = 64;
/// The most signals that can be queued at once.
pub const CAPACITY: usize = 256;
const DEFAULT: usize = 0;
const IGNORE: usize = 1;
const UNBLOCKABLE: u64 = bit(SIGKILL) | bit(SIGSTOP);
/// There is no job control, so the signals that would stop the program are among these.
const IGNORED_BY_DEFAULT: u64 = bit(SIGCHLD)
    | bit(SIGURG)
    | bit(SIGWINCH)
    | bit(SIGCONT)
    | bit(SIGSTOP)
    | bit(SIGTSTP)
    | bit(SIGTTIN)
    | bit(SIGTTOU);

const fn bit(signal: u32) -> u64 {
    1 << (signal - 1)
}

/// The start of Linux's `siginfo_t`. The rest is zero.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct Info {
    signal: u32,
    errno: i32,
    code: i32,
    padding: u32,
    sender: [u32; 2],
    value: [u64; 3],
}

/// The kernel's `struct sigaction`.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct Action {
    handler: usize,
    flags: u64,
    #[cfg(not(target_arch = "riscv64"))]
    restorer: usize,
    mask: u64,
}

const DEFAULT_ACTION: Action = zerocopy::transmute!([0_u8; size_of::<Action>()]);

struct Queued {
    /// The thread's id, or zero for whichever takes it first.
    target: u32,
    info: Info,
}

struct Signals {
    actions: [Action; COUNT],
    queue: Vec<Queued, CAPACITY>,
}

static SIGNALS: Locked<Signals> =
    Locked::new(Signals { actions: [DEFAULT_ACTION; COUNT], queue: Vec::new() });
/// Like a task's `pending`, for the signals that any thread may take.
static PENDING_FOR_ANY: AtomicU64 = AtomicU64::new(0);

#[inline]
fn pending(task: &Task) -> u64 {
    task.pending.load(SeqCst) | PENDING_FOR_ANY.load(SeqCst)
}

/// Whether a handler is to run in the calling thread.
#[inline]
pub fn is_due(task: &Task) -> bool {
    pending(task) & !task.blocked.load(Relaxed) != 0
}

/// The signals for which a thread's wait ends.
fn wanted(task: &Task) -> u64 {
    !task.blocked.load(SeqCst) | task.awaited.load(SeqCst)
}

/// Whether the caller's wait is to end for a signal. Once this says so, no other thread takes that signal.
pub fn claim() -> bool {
    let task = task::current();
    pending(task) & wanted(task) != 0
        && SIGNALS.with(|signals| {
            let Some(position) = signals.next_for(task, wanted(task)) else { return false };
            signals.queue[position].target = task.id();
            signals.summarise();
            true
        })
}

/// For a thread that is ending: nobody can signal it any more, and its signals are dropped.
pub fn retire(task: &Task) {
    SIGNALS.with(|signals| {
        let id = task.id();
        task.set_id(0);
        if task.pending.swap(0, Relaxed) != 0 {
            signals.queue.retain(|queued| queued.target != id);
        }
    });
}

impl Action {
    fn ignores(&self, signal: u32) -> bool {
        self.handler == IGNORE || self.handler == DEFAULT && IGNORED_BY_DEFAULT & bit(signal) != 0
    }
}

impl Signals {
    fn action(&mut self, signal: u32) -> &mut Action {
        &mut self.actions[signal as usize - 1]
    }

    /// As on Linux, the thread's own come first, then the lowest number, then the oldest.
    fn next_for(&self, task: &Task, set: u64) -> Option<usize> {
        let fits =
            |it: &Queued| [0, task.id()].contains(&it.target) && set & bit(it.info.signal) != 0;
        let fitting = self.queue.iter().enumerate().filter(|(_, queued)| fits(queued));
        fitting.min_by_key(|(_, it)| (it.target == 0, it.info.signal)).map(|(position, _)| position)
    }

    fn take(&mut self, task: &Task, set: u64) -> Option<Info> {
        let info = self.queue.remove(self.next_for(task, set)?).info;
        self.summarise();
        Some(info)
    }

    /// Brings the sets that are read without the lock up to date with the queue.
    fn summarise(&self) {
        let set = |id| {
            self.queue
                .iter()
                .filter(|it| it.target == id)
                .fold(0, |set, it| set | bit(it.info.signal))
        };
        task::all().for_each(|task| task.pending.store(set(task.id()), SeqCst));
        PENDING_FOR_ANY.store(set(0), SeqCst);
    }

    /// Queues a signal for one thread or for any, and interrupts those that want it.
    ///
    /// This queues and then reads their masks, and a thread sets its mask and then reads what is queued.
    /// So either the thread is interrupted, or it finds the signal by itself.
    fn send(&mut self, target: u32, info: Info) -> Result {
        let (signal, action) = (info.signal, *self.action(info.signal));
        let targets = || task::all().filter(|task| target == 0 || task.id() == target);
        if let Some(task) = targets().find(|task| task.blocked.load(SeqCst) & bit(signal) == 0) {
            if action.ignores(signal) {
                return Ok(0);
            }
            // The target may never make another call.
            if action.handler == DEFAULT && task.awaited.load(SeqCst) & bit(signal) == 0 {
                terminate(signal);
            }
        }
        let is_same = |it: &Queued| it.target == target && it.info.signal == signal;
        if signal >= SIGRTMIN || !self.queue.iter().any(is_same) {
            self.queue.push(Queued { target, info }).map_err(|_| EAGAIN)?;
            self.summarise();
        }
        let wanting = || targets().filter(|task| wanted(task) & bit(signal) != 0).map(Task::thread);
        if !wanting().any(|thread| thread == Thread::current()) {
            // A thread that has yet to start finds the signal at its first call.
            wanting()
                .filter_map(|it| it.peer().ok())
                .for_each(|peer| _ = supervisor::interrupt(peer));
        }
        Ok(0)
    }
}

/// Ends the program with the status that a shell gives one that a signal has killed.
fn terminate(signal: u32) -> ! {
    if signal == SIGABRT {
        threads::abort(format_args!("aborted"));
    }
    let mut line = heapless::String::<64>::new();
    let _ =
        core::fmt::write(&mut line, format_args!("microkit-futex: killed by signal {signal}\n"));
    threads::console::write_error(line.as_bytes());
    threads::exit_with_backtrace(128 + signal as i32)
}
