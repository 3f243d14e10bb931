//! Policies, priorities and cores.
//!
//! A program starts under `SCHED_OTHER`. The real-time priority `p` is `p` above the seL4 priority at
//! which the program starts.

use core::sync::atomic::Ordering::Relaxed;

use linux_raw_sys::errno::{EINVAL, ENOSYS, EPERM, ESRCH};
use linux_raw_sys::general::*;
use microkit_futex_thread::{self as threads, Thread};

use crate::task::{self, Task};
use crate::user::{self, Result, require};

const HIGHEST_OF_LINUX: u8 = 99;

/// How many priorities `wire --priority-limit` has left above the first.
pub fn room() -> u8 {
    (threads::priority_limit().saturating_sub(threads::initial_priority())).min(HIGHEST_OF_LINUX)
}

/// The lowest and the highest priority of a policy.
pub fn range(policy: usize) -> Result<(usize, usize)> {
    match policy as u32 {
        SCHED_NORMAL | SCHED_BATCH | SCHED_IDLE => Ok((0, 0)),
        SCHED_FIFO | SCHED_RR => Ok((1, room().max(1).into())),
        _ => Err(EINVAL),
    }
}

/// Gives a new thread its creator's policy. Returns its priority, if that is not its creator's.
pub fn inherit(parent: &Task, child: &Task) -> Option<u8> {
    let policy = parent.policy.load(Relaxed);
    let resets = policy & SCHED_RESET_ON_FORK != 0;
    child.policy.store(if resets { SCHED_NORMAL } else { policy }, Relaxed);
    resets.then(threads::initial_priority)
}

fn with_task<T>(id: usize, action: impl FnOnce(&Task, Thread) -> Result<T>) -> Result<T> {
    require(id as i32 >= 0, EINVAL)?;
    task::with(id, action)
}

/// Sets the priority, and the policy if one is given.
pub fn set(id: usize, policy: Option<usize>, parameters: usize) -> Result {
    let priority: i32 = user::read_optional(parameters)?.ok_or(EINVAL)?;
    with_task(id, |task, thread| {
        let policy = policy.map_or(task.policy.load(Relaxed), |policy| policy as u32);
        let (lowest, highest) = range((policy & !SCHED_RESET_ON_FORK) as usize)?;
        let most = if highest == 0 { 0 } else { HIGHEST_OF_LINUX.into() };
        require((lowest as i32..=most).contains(&priority), EINVAL)?;
        require(priority <= room().into(), EPERM)?;
        task.policy.store(policy, Relaxed);
        thread.set_priority(threads::initial_priority() + priority as u8).map_err(|_| ESRCH)?;
        Ok(0)
    })
}

pub fn policy(id: usize) -> Result {
    with_task(id, |task, _| Ok(task.policy.load(Relaxed) as usize))
}

pub fn parameters(id: usize, address: usize) -> Result {
    require(address != 0, EINVAL)?;
    let priority = with_task(id, |_, thread| thread.priority().map_err(|_| ESRCH))?;
    user::write(address, i32::from(priority - threads::initial_priority()))
}

/// Every thread has the nice value 0, which the call returns as 20.
pub fn nice() -> Result {
    Ok(20)
}

pub fn set_nice(value: usize) -> Result {
    require(value as i32 == 0, ENOSYS).map(|()| 0)
}

pub fn affinity(id: usize, size: usize, address: usize) -> Result {
    require(size as u32 != 0 && size.is_multiple_of(8), EINVAL)?;
    user::write(address, with_task(id, |task, _| Ok(task.cores.load(Relaxed)))?)?;
    Ok(size_of::<u64>())
}

/// A thread cannot move, so this accepts only a set that has its core.
pub fn set_affinity(id: usize, size: usize, address: usize) -> Result {
    let bytes: &[u8] = user::array(address, size.min(8))?;
    let cores = bytes.iter().rev().fold(0, |cores, &byte| cores << 8 | u64::from(byte));
    with_task(id, |task, thread| {
        require(cores >> thread.core().map_err(|_| ESRCH)? & 1 != 0, EINVAL)?;
        task.cores.store(cores & threads::cores(), Relaxed);
        Ok(0)
    })
}

pub fn cpu(core: usize, node: usize) -> Result {
    user::write_optional(core, u32::from(Thread::current().core().map_err(|_| ESRCH)?))?;
    user::write_optional(node, 0_u32)
}
