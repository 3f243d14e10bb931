//! Policies, priorities and cores.
//!
//! As on Linux, a program starts under `SCHED_OTHER` at priority 0, and the real-time policies have
//! the priorities from 1 up. Priority `p` is `p` above the seL4 priority at which the program starts.

use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::sync::atomic::Ordering::Relaxed;

use microkit_futex_thread::{self as threads, Thread};

use crate::errno::{EINVAL, EPERM, ESRCH, Result, in_errno, require, returned};
use crate::record::{Record, ThreadId, find};
use crate::{cancel, libc};

pub const SCHED_OTHER: c_int = 0;
const SCHED_FIFO: c_int = 1;
const SCHED_RR: c_int = 2;

pub const LOWEST_REAL_TIME: c_int = 1;

/// What `getpid` returns.
const PROCESS_ID: c_int = 1;

/// C's `struct sched_param`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Parameters {
    pub priority: c_int,
}

pub fn from_sel4(priority: u8) -> c_int {
    c_int::from(priority) - c_int::from(threads::initial_priority())
}

/// The lowest and the highest priority of a policy. Neither range is ever empty.
pub fn range(policy: c_int) -> Result<(c_int, c_int)> {
    match policy {
        SCHED_OTHER => Ok((0, 0)),
        SCHED_FIFO | SCHED_RR => {
            Ok((LOWEST_REAL_TIME, from_sel4(threads::priority_limit()).max(LOWEST_REAL_TIME)))
        }
        _ => Err(EINVAL),
    }
}

pub fn to_sel4(policy: c_int, priority: c_int) -> Result<u8> {
    let (lowest, highest) = range(policy)?;
    require((lowest..=highest).contains(&priority), EINVAL)?;
    // This is a program that `wire --priority-limit` has given no room.
    require(priority <= from_sel4(threads::priority_limit()), EPERM)?;
    Ok(threads::initial_priority() + priority as u8)
}

pub fn real_time_to_sel4(priority: c_int) -> Result<u8> {
    to_sel4(SCHED_FIFO, priority)
}

/// Runs an `action` that reads or changes a thread's settings, as one step for every other such action.
#[inline]
fn with_record<T>(thread: Thread, action: impl FnOnce(&Record) -> Result<T>) -> Result<T> {
    cancel::deferred(|| thread.exclusively(|| action(Record::of(thread))))?
}

/// A thread's policy and its seL4 priority.
#[inline]
pub fn get(thread: Thread) -> Result<(c_int, u8)> {
    with_record(thread, |record| Ok((record.policy.load(Relaxed), thread.priority()?)))
}

/// Sets the priority, and the policy if one is given.
fn set(thread: Thread, policy: Option<c_int>, priority: c_int) -> Result {
    with_record(thread, |record| {
        let policy = policy.unwrap_or(record.policy.load(Relaxed));
        thread.set_priority(to_sel4(policy, priority)?)?;
        record.policy.store(policy, Relaxed);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_getschedparam(
    id: ThreadId,
    policy_out: &mut MaybeUninit<c_int>,
    parameters_out: &mut MaybeUninit<Parameters>,
) -> c_int {
    returned(|| {
        let (policy, priority) = get(find(id)?)?;
        parameters_out.write(Parameters { priority: from_sel4(priority) });
        policy_out.write(policy);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setschedparam(
    id: ThreadId,
    policy: c_int,
    new: Option<&Parameters>,
) -> c_int {
    returned(|| set(find(id)?, Some(policy), new.ok_or(EINVAL)?.priority))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setschedprio(id: ThreadId, priority: c_int) -> c_int {
    returned(|| set(find(id)?, None, priority))
}

/// The thread that a process id stands for. As on Linux, 0 is the caller.
fn thread_of(process: c_int) -> Result<Thread> {
    require(process >= 0, EINVAL)?;
    require(process == 0 || process == PROCESS_ID, ESRCH).map(|()| Thread::current())
}

/// Returns a number, or sets `errno`.
fn number(result: Result<c_int>) -> c_int {
    result.unwrap_or_else(|error| libc::fail(returned(|| Err(error))))
}

#[unsafe(no_mangle)]
extern "C" fn sched_get_priority_min(policy: c_int) -> c_int {
    number(range(policy).map(|(lowest, _)| lowest))
}

#[unsafe(no_mangle)]
extern "C" fn sched_get_priority_max(policy: c_int) -> c_int {
    number(range(policy).map(|(_, highest)| highest))
}

#[unsafe(no_mangle)]
extern "C" fn sched_getscheduler(process: c_int) -> c_int {
    number(thread_of(process).and_then(get).map(|(policy, _)| policy))
}

/// Returns 0 as Linux does, and not the former policy, since programs test for it.
#[unsafe(no_mangle)]
extern "C" fn sched_setscheduler(process: c_int, policy: c_int, new: Option<&Parameters>) -> c_int {
    in_errno(|| set(thread_of(process)?, Some(policy), new.ok_or(EINVAL)?.priority))
}

#[unsafe(no_mangle)]
extern "C" fn sched_getparam(process: c_int, out: Option<&mut MaybeUninit<Parameters>>) -> c_int {
    in_errno(|| {
        out.ok_or(EINVAL)?.write(Parameters { priority: from_sel4(get(thread_of(process)?)?.1) });
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn sched_setparam(process: c_int, new: Option<&Parameters>) -> c_int {
    in_errno(|| set(thread_of(process)?, None, new.ok_or(EINVAL)?.priority))
}

#[unsafe(no_mangle)]
extern "C" fn sched_yield() -> c_int {
    threads::yield_now();
    0
}

/// C's `cpu_set_t`.
pub type Cores = u64;

/// Checks the size that comes with a `cpu_set_t`.
pub fn check_size(size: usize) -> Result {
    require(size >= size_of::<Cores>(), EINVAL)
}

fn get_affinity(thread: Thread, size: usize, cores: &mut MaybeUninit<Cores>) -> Result {
    check_size(size)?;
    cores.write(with_record(thread, |record| Ok(record.allowed_cores()))?);
    Ok(())
}

/// A thread cannot move, so this accepts only a set that has its core.
fn set_affinity(thread: Thread, size: usize, cores: Cores) -> Result {
    check_size(size)?;
    with_record(thread, |record| {
        require(cores & (1 << thread.core()?) != 0, EINVAL)?;
        record.excluded_cores.store(!cores, Relaxed);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_getaffinity_np(
    id: ThreadId,
    size: usize,
    out: &mut MaybeUninit<Cores>,
) -> c_int {
    returned(|| get_affinity(find(id)?, size, out))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setaffinity_np(id: ThreadId, size: usize, cores: &Cores) -> c_int {
    returned(|| set_affinity(find(id)?, size, *cores))
}

#[unsafe(no_mangle)]
extern "C" fn sched_getaffinity(
    process: c_int,
    size: usize,
    out: &mut MaybeUninit<Cores>,
) -> c_int {
    in_errno(|| get_affinity(thread_of(process)?, size, out))
}

#[unsafe(no_mangle)]
extern "C" fn sched_setaffinity(process: c_int, size: usize, cores: &Cores) -> c_int {
    in_errno(|| set_affinity(thread_of(process)?, size, *cores))
}

#[unsafe(no_mangle)]
extern "C" fn sched_getcpu() -> c_int {
    number(Thread::current().core().map(c_int::from).map_err(Into::into))
}

#[unsafe(no_mangle)]
extern "C" fn __mfutex_core_count() -> u32 {
    threads::cores().count_ones()
}
