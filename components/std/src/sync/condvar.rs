//! The condition variable.

use core::time::Duration;

use microkit_futex::sync::RawLock;
use microkit_futex::{Error, Timeout};

use super::error::{expect_locked, fail, wait_for};
use super::{LockResult, MutexGuard};
use crate::time::Instant;

/// A condition variable. It wakes the highest priority first.
#[derive(Debug, Default)]
pub struct Condvar(microkit_futex::Condvar);

/// Whether a timed wait reached its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether it did.
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

impl Condvar {
    /// A condition variable with no waiters.
    pub const fn new() -> Self {
        Self(microkit_futex::Condvar::new())
    }

    /// Unlocks, waits for a notification, and locks again. It may also return without one.
    pub fn wait<'a, T>(&self, mut guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        self.wait_once(&mut guard, Timeout::NEVER);
        Ok(guard)
    }

    /// Waits for as long as `condition` is true.
    pub fn wait_while<'a, T, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        condition: F,
    ) -> LockResult<MutexGuard<'a, T>> {
        self.wait_out(&mut guard, Timeout::NEVER, condition);
        Ok(guard)
    }

    /// [`wait`](Self::wait) with a limit. It panics in a system without a timer.
    pub fn wait_timeout<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        duration: Duration,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let timed_out = self.wait_once(&mut guard, duration.into());
        Ok((guard, WaitTimeoutResult(timed_out)))
    }

    /// [`wait_while`](Self::wait_while) with a limit. It panics in a system without a timer.
    pub fn wait_timeout_while<'a, T, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        duration: Duration,
        condition: F,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let timed_out = self.wait_out(&mut guard, (Instant::now() + duration).0.into(), condition);
        Ok((guard, WaitTimeoutResult(timed_out)))
    }

    /// Wakes the best waiter, if there is one.
    pub fn notify_one(&self) {
        self.0.notify_one();
    }

    /// Wakes every waiter.
    pub fn notify_all(&self) {
        self.0.notify_all();
    }

    /// Returns whether the condition was still true at the deadline.
    pub(super) fn wait_out<T>(
        &self,
        guard: &mut MutexGuard<T>,
        deadline: Timeout,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> bool {
        while condition(guard) {
            if self.wait_once(guard, deadline) {
                return condition(guard);
            }
        }
        false
    }

    /// Returns whether it timed out. The guard is borrowed uniquely, so nothing uses it meanwhile.
    fn wait_once<T>(&self, guard: &mut MutexGuard<T>, timeout: Timeout) -> bool {
        let raw = &guard.mutex.raw;
        let (locked, timed_out) = match self.0.wait_raw(raw, timeout) {
            // It was taking the mutex again that would deadlock. Whether the wait had timed out is lost,
            // which the caller cannot tell from a spurious wake-up.
            Err(Error::Deadlock) => (wait_for(|patience| raw.lock(patience)), false),
            Err(error) => fail(error),
            Ok((acquired, result)) => (Ok(acquired), result.timed_out()),
        };
        expect_locked(locked);
        timed_out
    }
}
