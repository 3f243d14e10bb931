//! `futex(2)`, with signals and a wall clock around the client's translation.

use linux_raw_sys::errno::{EDEADLK, EINTR};
use microkit_futex::linux::{Call, Command};
use microkit_futex::{OwnerId, Timeout, owner_id};
use microkit_futex_thread::{DeadlockCycle, report_stuck};

use crate::signal::{ALWAYS_RESTART, RESTART_IF_ASKED};
use crate::user::{self, Result};
use crate::{time, wait_vector};

#[inline(always)]
pub fn futex([word, operation, value, fourth, other, third]: [usize; 6]) -> Result {
    let pointer = core::ptr::with_exposed_provenance_mut;
    // SAFETY: the executable passed these addresses for this call.
    let call = unsafe {
        Call::new(
            pointer(word),
            operation as i32,
            value as u32,
            fourth,
            pointer(other),
            third as u32,
        )
    }
    .map_err(i32::cast_unsigned)?;
    let perform = |timeout| call.perform(timeout).map(|it| it as usize).map_err(i32::cast_unsigned);

    let Some(limit) = call.limit().map_err(i32::cast_unsigned)? else {
        let woken = perform(Timeout::NEVER)?;
        return Ok(woken + wake_vectors(call.command(), [word, value, fourth, other], woken));
    };
    let deadline = time::deadline(limit)?;
    time::interruptibly(deadline, perform).map_err(|error| match (error, call.command()) {
        (EINTR, Command::Wait | Command::WaitBitset) if deadline.is_none() => RESTART_IF_ASKED,
        (EINTR, Command::Wait | Command::WaitBitset) => EINTR,
        (EINTR, _) => ALWAYS_RESTART,
        (EDEADLK, Command::LockPi | Command::LockPi2) if deadline.is_none() => deadlock(word),
        _ => error,
    })
}

/// glibc and musl take this error as a reason to wait for ever, and say nothing.
#[cold]
fn deadlock(word: usize) -> u32 {
    match user::read::<u32>(word).is_ok_and(|it| it & OwnerId::MASK == owner_id().0) {
        true => report_stuck(format_args!("deadlock: it already holds the lock")),
        false => report_stuck(format_args!("deadlock: {DeadlockCycle}")),
    }
    EDEADLK
}

/// Wakes the threads that the server does not know to be waiting. One that should be moved is woken.
#[inline]
fn wake_vectors(command: Command, [word, value, second, other]: [usize; 4], woken: usize) -> usize {
    if !wait_vector::has_waiters() {
        return 0;
    }
    let count = |count: usize| (count as i32).max(0) as usize;
    match command {
        Command::Wake | Command::WakeBitset => {
            wait_vector::wake(word, count(value).max(1).saturating_sub(woken))
        }
        Command::Requeue | Command::CmpRequeue => {
            wait_vector::wake(word, (count(value) + count(second)).saturating_sub(woken))
        }
        Command::WakeOp => {
            wait_vector::wake(word, count(value).max(1))
                + wait_vector::wake(other, count(second).max(1))
        }
        _ => 0,
    }
}
