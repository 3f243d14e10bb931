//! Starting a thread in an idle PD.

use core::mem::{self, ManuallyDrop};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::fence;

use microkit_futex::{owner_id, supervisor};

use crate::end::{OTHERS, end};
use crate::program::{self, own_index, peer, program};
use crate::record::{DETACHED, IN_USE, JOINING, RECORDS, finish_off};
use crate::supervisor::{HAS_ENDED, idle};
use crate::{Budget, Error, Name, Thread, cpu};

unsafe extern "C" {
    fn microkit_futex_thread_start();
}

/// A thread's function. Returning from it is [`end`].
pub type Entry = unsafe extern "C" fn(usize) -> usize;

/// For [`reserve`]: any core will do.
pub const ANY_CORE: u64 = u64::MAX;

/// How to start a thread.
#[derive(Default)]
pub struct Options<'a> {
    /// Its name in reports.
    pub name: Option<&'a [u8]>,
    /// Its priority, if not that of the caller.
    pub priority: Option<u8>,
    /// Whether nobody will join it.
    pub detached: bool,
    /// A stack in place of the PD's own. It gets no guard. It is in use until the thread has been
    /// [released](Thread::on_release).
    pub stack: Option<*mut [u8]>,
}

/// An idle PD, set aside for a new thread. Dropping it gives the PD back, and a join of the thread
/// that never started then fails.
pub struct Reserved(Thread);

/// Sets aside an idle PD on one of `cores`, which has a bit for each.
///
/// A thread keeps its PD until it has ended and been either joined or detached.
///
/// # Errors
/// [`Error::Exhausted`] and [`Error::NoSuchCore`].
#[inline]
pub fn reserve(cores: u64) -> Result<Reserved, Error> {
    reserve_with_budget(cores, Budget::of(0))
}

/// [`reserve`] for a PD with this budget, where that takes one with the first thread's.
///
/// # Errors
/// Also [`Error::NoSuchBudget`].
pub fn reserve_with_budget(cores: u64, budget: Budget) -> Result<Reserved, Error> {
    let fits =
        |&index: &usize| cores >> program().cores[index] & 1 != 0 && Budget::of(index) == budget;
    let mut error = if cores == ANY_CORE { Error::Exhausted } else { Error::NoSuchCore };
    // The first thread's PD has the program's channels, and is never used again.
    for index in (1..program::capacity()).filter(fits) {
        let take = |state| (state & IN_USE == 0).then_some(state | IN_USE);
        if let Ok(state) = RECORDS[index].state.fetch_update(Acquire, Relaxed, take) {
            // The lock waits for anybody who is still acting on the PD's last thread.
            RECORDS[index].locked(|| finish_off(index));
            return Ok(Reserved(Thread::new(index, state)));
        }
        error = Error::Exhausted;
    }
    Err(budget.find().map_or(Error::NoSuchBudget, |_| error))
}

impl Reserved {
    /// The handle that the thread will have.
    pub fn thread(&self) -> Thread {
        self.0
    }

    /// Runs `entry(argument)` in the PD, with fresh thread-locals.
    ///
    /// # Errors
    /// [`NotPermitted`](microkit_futex::Error::NotPermitted) for a priority above the limit.
    ///
    /// # Safety
    /// The call must be sound in another thread. A stack in the options must be memory of the program
    /// that nothing else uses, and large enough.
    pub unsafe fn start(
        self,
        options: &Options,
        entry: Entry,
        argument: usize,
    ) -> Result<Thread, Error> {
        let (index, record) = (self.0.index(), self.0.record());
        let priority = options.priority.unwrap_or(RECORDS[own_index()].priority.load(Relaxed));
        // A death resets the PD's priority, but the last thread may have been given one after it ended.
        let initial = program::initial_priority();
        if priority != initial || record.priority.load(Relaxed) != initial {
            self.0.set_priority_unlocked(priority)?;
        }
        describe(index, options.stack);
        record.set_name(options.name.map(Name::new).unwrap_or_default());
        record.entry.store(entry as usize, Relaxed);
        record.value.store(argument, Relaxed);
        if program().has_fpu != 0 {
            record.float_environment.store(cpu::float_environment(), Relaxed);
        }
        if options.detached && record.state.fetch_or(DETACHED, Relaxed) & JOINING != 0 {
            self.0.wake_joiner();
        }
        OTHERS.fetch_add(1, Relaxed);
        // Pairs with the fence at which the thread starts.
        fence(Release);
        // SAFETY: the address is that of an entry point of this program.
        unsafe {
            supervisor::restart(peer(index), microkit_futex_thread_start as *const () as usize)
        }
        .inspect_err(|_| _ = OTHERS.fetch_sub(1, Relaxed))?;
        Ok(ManuallyDrop::new(self).0)
    }
}

impl Drop for Reserved {
    fn drop(&mut self) {
        if self.0.release() & JOINING != 0 {
            self.0.wake_joiner();
        }
    }
}

/// Records which stack a thread will run on.
pub(crate) fn describe(index: usize, stack: Option<*mut [u8]>) {
    let stack = stack.unwrap_or(program::stack(index));
    RECORDS[index].stack.store(stack.expose_provenance(), Relaxed);
    RECORDS[index].stack_size.store(stack.len(), Relaxed);
}

/// Moves the calling thread from its PD's private stack to one that the other threads can reach.
///
/// # Safety
/// Only once, at the thread's start.
pub(crate) unsafe fn enter(function: extern "C" fn() -> !) -> ! {
    let record = &RECORDS[own_index()];
    record.owner.store(owner_id().0, Relaxed);
    if cfg!(feature = "foreign") {
        function();
    }
    let top_of = |stack: *mut [u8]| stack.cast::<u8>().wrapping_add(stack.len());
    let own = program::stack(own_index());
    let chosen = program::memory(record.stack.load(Relaxed), record.stack_size.load(Relaxed));
    // SAFETY: the PD's last thread is dead, so nothing uses its stack. The caller of `start` vouched
    // for any other.
    unsafe {
        let below = cpu::install_thread_locals(top_of(own));
        cpu::run_on_stack(
            if chosen.addr() == own.addr() { below } else { top_of(chosen) },
            function,
        )
    }
}

cpu::entry_point!("microkit_futex_thread_start", restarted);

extern "C" fn restarted(stack_top: usize) -> ! {
    fence(Acquire);
    if HAS_ENDED.load(Relaxed) {
        idle();
    }
    crate::libmicrokit::prepare_thread(stack_top);
    // SAFETY: the thread has just started.
    unsafe { enter(run) }
}

extern "C" fn run() -> ! {
    let record = &RECORDS[own_index()];
    if program().has_fpu != 0 {
        cpu::set_float_environment(record.float_environment.load(Relaxed));
    }
    // SAFETY: `start` stored an `Entry` there, and its caller vouched for this call.
    unsafe {
        let entry = mem::transmute::<usize, Entry>(record.entry.load(Relaxed));
        end(entry(record.value.load(Relaxed)))
    }
}
