//! Blocking where POSIX has a lock block, although the server knows that the wait is hopeless.
//!
//! The server refuses a wait that would deadlock, and passes on the lock of an owner that has died.
//! Only error-checking and robust mutexes may tell their caller so. A program that uses the others
//! seldom looks at the result, and would run on without its lock.

use core::sync::atomic::AtomicU32;

use microkit_futex::futex::Wait;
use microkit_futex::sync::Patience;
use microkit_futex::{Error, Timeout};
use microkit_futex_thread::{DeadlockCycle, report_stuck};

use crate::cancel;
use crate::errno::{EBUSY, Result};
use crate::time::Limit;

/// Waits for a lock whose owner has ended without releasing it.
#[cold]
pub fn abandoned(limit: Limit) -> Result {
    static NEVER_WOKEN: AtomicU32 = AtomicU32::new(0);
    let mut timeout = match limit {
        Limit::Try => return Err(EBUSY),
        Limit::Until(deadline) => deadline.into(),
        Limit::Forever => {
            cancel::deferred(|| report_stuck(format_args!("the owner of its lock has ended")));
            Timeout::NEVER
        }
    };
    loop {
        Wait::new(&NEVER_WOKEN, 0).block_in_loop(&mut timeout)?;
    }
}

type Outcome<T> = core::result::Result<T, Error>;

/// Makes an `attempt` on a lock, which never gives [`Error::Deadlock`].
#[inline]
pub fn wait_for<T>(limit: Limit, mut attempt: impl FnMut(Patience) -> Outcome<T>) -> Outcome<T> {
    match attempt(limit.patience()) {
        Err(Error::Deadlock) => attempt(in_deadlock(limit)?),
        outcome => outcome,
    }
}

/// How to wait for a lock that the server has just refused as a deadlock. The caller queues all the
/// same, so that it boosts the owner and gets the lock as soon as a cancellation breaks the cycle.
#[cold]
pub fn in_deadlock(limit: Limit) -> Outcome<Patience> {
    match limit {
        Limit::Try => return Err(Error::WouldBlock),
        Limit::Until(_) => {}
        Limit::Forever => {
            cancel::deferred(|| report_stuck(format_args!("deadlock: {DeadlockCycle}")))
        }
    }
    Ok(limit.patience().allowing_cycles())
}
