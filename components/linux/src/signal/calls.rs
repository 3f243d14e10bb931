//! The system calls about signals.

use core::sync::atomic::Ordering::{Relaxed, SeqCst};

use linux_raw_sys::errno::{EAGAIN, EINTR, EINVAL, ENOMEM, EPERM, ESRCH};
use linux_raw_sys::general::*;

use super::{Action, COUNT, Info, SIGNALS, UNBLOCKABLE, bit, pending};
use crate::task;
use crate::time::{self, Deadline};
use crate::user::{self, Result, require};

fn check_size(size: usize) -> Result<()> {
    require(size == size_of::<u64>(), EINVAL)
}

/// Zero is allowed, by which a sender asks whether its target exists.
fn number(signal: usize) -> Result<u32> {
    require(signal as u32 <= COUNT as u32, EINVAL).map(|()| signal as u32)
}

pub fn action(signal: usize, new: usize, old: usize, size: usize) -> Result {
    let (signal, new) = (number(signal)?, user::read_optional::<Action>(new)?);
    check_size(size)?;
    require(signal != 0 && (new.is_none() || bit(signal) & UNBLOCKABLE == 0), EINVAL)?;
    let former = SIGNALS.with(|signals| {
        let former = *signals.action(signal);
        if let Some(new) = new {
            *signals.action(signal) = Action { mask: new.mask & !UNBLOCKABLE, ..new };
            if new.ignores(signal) {
                signals.queue.retain(|queued| queued.info.signal != signal);
                signals.summarise();
            }
        }
        former
    });
    user::write_optional(old, former)
}

pub(super) fn set_mask(mask: u64) -> u64 {
    task::current().blocked.swap(mask & !UNBLOCKABLE, SeqCst)
}

#[inline]
pub fn change_mask(how: usize, set: usize, old: usize, size: usize) -> Result {
    check_size(size)?;
    let former = task::current().blocked.load(Relaxed);
    if let Some(set) = user::read_optional::<u64>(set)? {
        set_mask(match how as u32 {
            SIG_BLOCK => former | set,
            SIG_UNBLOCK => former & !set,
            SIG_SETMASK => set,
            _ => return Err(EINVAL),
        });
    }
    user::write_optional(old, former)
}

pub fn read_pending(address: usize, size: usize) -> Result {
    check_size(size)?;
    let task = task::current();
    user::write(address, pending(task) & task.blocked.load(Relaxed))
}

/// Where a signal comes from.
pub enum Source {
    /// `kill` or `tgkill`, with the code by which a handler can tell which.
    Plain(i32),
    /// `sigqueue`, with the address of its `siginfo_t`.
    Described(usize),
}

/// Sends a signal to one thread, or with `None` to any thread of the process.
pub fn send(process: usize, thread: Option<usize>, signal: usize, source: Source) -> Result {
    let (process, signal) = (process as i32, number(signal)?);
    let mut info = match source {
        Source::Plain(code) => Info {
            signal,
            errno: 0,
            code,
            padding: 0,
            sender: [task::process_id(), 0],
            value: [0; 3],
        },
        Source::Described(address) => user::read(address)?,
    };
    info.signal = signal;
    require(thread.is_none_or(|id| id as i32 > 0 && process > 0), EINVAL)?;
    // The program is alone in its process group.
    require(process == 0 || process.unsigned_abs() == task::process_id(), ESRCH)?;
    SIGNALS.with(|signals| {
        let target = thread.map(task::find).transpose()?.map_or(0, |task| task.id());
        if signal == 0 { Ok(0) } else { signals.send(target, info) }
    })
}

/// Blocks until the deadline, under the mask at `mask` unless that is null.
pub fn suspend(mask: usize, size: usize, deadline: Deadline) -> Result {
    let (task, Some(mask)) = (task::current(), user::read_optional(mask)?) else {
        return time::pause(deadline);
    };
    check_size(size)?;
    let usual = set_mask(mask);
    let result = if super::claim() { Err(EINTR) } else { time::pause(deadline) };
    match result {
        Err(EINTR) => task.own.saved_mask.set(Some(usual)),
        _ => _ = set_mask(usual),
    }
    result
}

pub fn wait(set: usize, info: usize, timeout: usize, size: usize) -> Result {
    check_size(size)?;
    let (task, set) = (task::current(), user::read::<u64>(set)? & !UNBLOCKABLE);
    let deadline = time::after(timeout)?;
    task.awaited.store(set, SeqCst);
    let waited = if super::claim() { Err(EINTR) } else { time::pause(deadline) };
    let taken = SIGNALS.with(|signals| {
        task.awaited.store(0, SeqCst);
        signals.take(task, set)
    });
    let taken = taken.ok_or(waited.err().unwrap_or(EAGAIN))?;
    user::write_optional(info, super::handler::WholeInfo::from(taken))?;
    Ok(taken.signal as usize)
}

/// The thread's stack for signals as Linux's `stack_t`, whose second word has the flags.
pub(super) fn describe_stack(stack_pointer: usize) -> [usize; 3] {
    let (start, size) = task::current().own.signal_stack.get();
    let is_on_it = stack_pointer.wrapping_sub(start).wrapping_sub(1) < size;
    let flags = if size == 0 { SS_DISABLE } else { u32::from(is_on_it) * SS_ONSTACK };
    [start, flags as usize, size]
}

pub fn alternate_stack(new: usize, old: usize, stack_pointer: usize) -> Result {
    let former = describe_stack(stack_pointer);
    if let Some([start, flags, size]) = user::read_optional::<[usize; 3]>(new)? {
        require(former[1] != SS_ONSTACK as usize, EPERM)?;
        task::current().own.signal_stack.set(match flags as u32 {
            SS_DISABLE => (0, 0),
            0 | SS_ONSTACK => {
                require(size >= MINSIGSTKSZ as usize, ENOMEM).map(|()| (start, size))?
            }
            _ => return Err(EINVAL),
        });
    }
    user::write_optional(old, former)
}
