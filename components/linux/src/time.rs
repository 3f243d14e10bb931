//! Clocks, and the waits that a deadline or a signal ends.

use linux_raw_sys::errno::{EINTR, EINVAL, ETIMEDOUT};
use linux_raw_sys::general::*;
use microkit_futex::futex::Wait;
use microkit_futex::linux::{self, Limit};
use microkit_futex::{Error, Instant, Timeout, atomic, supervisor};

use crate::launch::launch;
use crate::user::{self, Result, errno};
use crate::{signal, unsupported};

const SECOND: u64 = 1_000_000_000;

/// A time on the monotonic clock, or none for a wait with no limit.
pub type Deadline = Option<u64>;

pub fn now() -> Result<u64> {
    microkit_futex::now().map(|now| now.0).map_err(errno)
}

/// How far a clock is ahead of the monotonic one. Nothing sets a clock, so that never changes.
fn offset(clock: usize) -> Result<u64> {
    match clock as u32 {
        CLOCK_REALTIME | CLOCK_REALTIME_COARSE | CLOCK_TAI => Ok(launch().boot_time),
        CLOCK_MONOTONIC | CLOCK_MONOTONIC_RAW | CLOCK_MONOTONIC_COARSE | CLOCK_BOOTTIME => Ok(0),
        // A negative number names a thread's or a process's CPU time too.
        CLOCK_PROCESS_CPUTIME_ID | CLOCK_THREAD_CPUTIME_ID | 0x8000_0000.. => {
            unsupported::note_cpu_clock();
            Err(EINVAL)
        }
        _ => Err(EINVAL),
    }
}

pub fn timespec(nanoseconds: u64) -> [u64; 2] {
    [nanoseconds / SECOND, nanoseconds % SECOND]
}

/// The nanoseconds in a `timespec` of the executable's, unless its address is null.
fn read(address: usize) -> Result<Option<u64>> {
    user::read_optional(address)?.map(linux::nanoseconds).transpose().map_err(i32::cast_unsigned)
}

#[inline]
pub fn deadline(limit: Limit) -> Result<Deadline> {
    Ok(match limit {
        Limit::Never => None,
        Limit::Span(span) => Some(now()?.saturating_add(span)),
        Limit::Monotonic(time) => Some(time),
        Limit::Wall(time) => Some(time.saturating_sub(launch().boot_time)),
    })
}

/// The deadline that is the span at `address` from now.
pub fn after(address: usize) -> Result<Deadline> {
    deadline(read(address)?.map_or(Limit::Never, Limit::Span))
}

/// The deadline that is the time at `address` on `clock`.
pub fn at(clock: usize, address: usize) -> Result<Deadline> {
    let offset = offset(clock)?;
    Ok(read(address)?.map(|time| time.saturating_sub(offset)))
}

pub fn clock_gettime(clock: usize, address: usize) -> Result {
    user::write(address, timespec(offset(clock)? + now()?))
}

pub fn clock_getres(clock: usize, address: usize) -> Result {
    offset(clock).and_then(|_| user::write_optional(address, timespec(1)))
}

/// Returns the seconds, which x86-64's `time` gives.
pub fn gettimeofday(address: usize, zone: usize) -> Result<u64> {
    let [seconds, rest] = timespec(launch().boot_time + now()?);
    user::write_optional(zone, [0_i32; 2])?;
    user::write_optional(address, [seconds, rest / 1000]).map(|_| seconds)
}

/// Makes `wait`, which gives `ETIMEDOUT` for its timeout, and gives `EINTR` if a handler is to run.
///
/// Whoever sends a signal queues it and then interrupts the thread. The server remembers that until
/// the thread clears it, so a signal that comes just before the wait ends the wait too.
#[inline(always)]
pub fn interruptibly<T>(
    deadline: Deadline,
    mut wait: impl FnMut(Timeout) -> Result<T>,
) -> Result<T> {
    let timeout = deadline.map_or(Timeout::NEVER, |time| Instant(time).into()).interruptible();
    loop {
        match wait(timeout) {
            Err(ETIMEDOUT) => why_ended(deadline)?,
            result => return result,
        }
    }
}

/// Succeeds if the interrupt was for a signal that has been dealt with since.
#[cold]
fn why_ended(deadline: Deadline) -> Result<()> {
    supervisor::clear_interrupt();
    if deadline.is_some_and(|time| now().is_ok_and(|now| now >= time)) {
        return Err(ETIMEDOUT);
    }
    user::require(!signal::claim(), EINTR)
}

/// Blocks until the deadline, or gives `EINTR`.
pub fn pause(deadline: Deadline) -> Result {
    /// The server has no sleep without a deadline, and a wait on this word needs no timer.
    static PAUSED_UNTIL_A_SIGNAL: atomic::AtomicU32 = atomic::AtomicU32::new(0);
    let wait = |timeout| {
        let waited = match deadline {
            Some(_) => microkit_futex::sleep(timeout),
            None => Wait::new(&PAUSED_UNTIL_A_SIGNAL, 0).timeout(timeout).block(),
        };
        // Whatever has ended the wait, `interruptibly` looks at the clock and the signals.
        Err(waited.err().filter(|&error| error != Error::ValueChanged).map_or(ETIMEDOUT, errno))
    };
    match interruptibly(deadline, wait) {
        Err(ETIMEDOUT) => Ok(0),
        result => result,
    }
}

pub fn clock_nanosleep(clock: usize, flags: usize, time: usize, left: usize) -> Result {
    offset(clock)?;
    user::pointer::<u8>(time)?;
    if flags as u32 & TIMER_ABSTIME != 0 {
        return pause(at(clock, time)?);
    }
    let deadline = after(time)?;
    pause(deadline).or_else(|error| {
        user::write_optional(left, timespec(deadline.unwrap_or(0).saturating_sub(now()?)))?;
        Err(error)
    })
}
