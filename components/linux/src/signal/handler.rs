//! Runs handlers, on the stack frame that Linux gives them. C libraries and unwinders read that frame.

use core::sync::atomic::Ordering::Relaxed;

use linux_raw_sys::errno::{EFAULT, EINTR};
use linux_raw_sys::general::*;
use zerocopy::FromBytes;

use super::calls::{describe_stack, set_mask};
use super::{ALWAYS_RESTART, Action, DEFAULT, Info, RESTART_IF_ASKED, SIGNALS, bit, terminate};
use crate::arch::{self, Frame, Machine};
use crate::task::{self, Task};
use crate::user::{self, Result, require};

/// Linux's `siginfo_t`.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct WholeInfo(Info, [u64; 10]);

impl From<Info> for WholeInfo {
    fn from(info: Info) -> Self {
        Self(info, [0; 10])
    }
}

/// The kernel's `ucontext`, and what it puts beside that.
#[cfg(not(target_arch = "x86_64"))]
#[derive(FromBytes)]
#[repr(C)]
struct SignalFrame {
    info: WholeInfo,
    flags_and_link: [usize; 2],
    stack: [usize; 3],
    mask: u64,
    room_for_mask: [u64; 15],
    machine: Machine,
}

/// The kernel's `ucontext`, and what it puts beside that.
#[cfg(target_arch = "x86_64")]
#[derive(FromBytes)]
#[repr(C)]
struct SignalFrame {
    flags_and_link: [usize; 2],
    stack: [usize; 3],
    machine: Machine,
    mask: u64,
    info: WholeInfo,
    floats: arch::Floats,
}

fn frame_at<'a>(address: usize) -> Result<&'a mut SignalFrame> {
    let pointer = user::pointer::<SignalFrame>(address)?;
    require(pointer.is_aligned(), EFAULT)?;
    // SAFETY: the memory is on the thread's own stack, and any bytes are a valid frame.
    Ok(unsafe { &mut *pointer })
}

/// Gives the frame its call's result, if it has one, and has it run every handler that is due.
#[cold]
pub fn deliver(frame: &mut Frame, mut result: Option<Result>) {
    let task = task::current();
    let mut finish = |frame: &mut Frame, restarts: bool| match result.take() {
        Some(Err(ALWAYS_RESTART)) => frame.restart(),
        Some(Err(RESTART_IF_ASKED)) if restarts => frame.restart(),
        Some(Err(RESTART_IF_ASKED)) => frame.set_result((EINTR as usize).wrapping_neg()),
        Some(result) => frame.set_result(result.unwrap_or_else(|it| (it as usize).wrapping_neg())),
        None => {}
    };
    // As on Linux, each further handler interrupts the last before its first instruction.
    while let Some((info, action)) = next(task) {
        finish(frame, action.flags & u64::from(SA_RESTART) != 0);
        if push(frame, task, info, &action).is_err() {
            terminate(SIGSEGV);
        }
    }
    finish(frame, true);
    if let Some(mask) = task.own.saved_mask.take() {
        set_mask(mask);
    }
}

/// Takes signals until one has a handler.
fn next(task: &Task) -> Option<(Info, Action)> {
    SIGNALS.with(|signals| {
        loop {
            let info = signals.take(task, !task.blocked.load(Relaxed))?;
            let action = *signals.action(info.signal);
            if action.ignores(info.signal) {
                continue;
            } else if action.handler == DEFAULT {
                terminate(info.signal);
            } else if action.flags & u64::from(SA_RESETHAND) != 0 {
                signals.action(info.signal).handler = DEFAULT;
            }
            return Some((info, action));
        }
    })
}

fn push(frame: &mut Frame, task: &Task, info: Info, action: &Action) -> Result<()> {
    let has = |flag: u32| action.flags & u64::from(flag) != 0;
    let stack @ [start, flags, size] = describe_stack(frame.stack_pointer());
    let top = if has(SA_ONSTACK) && flags == 0 {
        start + size
    } else {
        frame.stack_pointer() - arch::RED_ZONE
    };
    let address = top.wrapping_sub(size_of::<SignalFrame>()) & !15;
    let (saved, blocked) = (frame_at(address)?, task.blocked.load(Relaxed));
    (saved.info, saved.flags_and_link, saved.stack) = (info.into(), [0; 2], stack);
    saved.mask = task.own.saved_mask.take().unwrap_or(blocked);
    #[cfg(not(target_arch = "x86_64"))]
    frame.save(&mut saved.machine);
    #[cfg(target_arch = "x86_64")]
    frame.save(&mut saved.machine, &mut saved.floats);

    #[cfg(not(target_arch = "riscv64"))]
    let restorer = has(SA_RESTORER).then_some(action.restorer);
    #[cfg(target_arch = "riscv64")]
    let restorer = None;
    let arguments = [
        info.signal as usize,
        (&raw const saved.info).addr(),
        (&raw const saved.flags_and_link).addr(),
    ];
    frame.call_handler(action.handler, arguments, restorer, address);
    set_mask(blocked | action.mask | if has(SA_NODEFER) { 0 } else { bit(info.signal) });
    Ok(())
}

/// `rt_sigreturn`, which has no result of its own.
pub fn return_from_handler(frame: &mut Frame) {
    let Ok(saved) = frame_at(frame.stack_pointer()) else { terminate(SIGSEGV) };
    frame.restore(&saved.machine);
    set_mask(saved.mask);
    deliver(frame, None);
}
