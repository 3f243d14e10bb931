//! The condition variable.
//!
//! | Field | Meaning |
//! | --- | --- |
//! | `sequence` | Moves on at each notification, which stops a waiter that has dropped the mutex but not yet slept. |
//! | `waiters` | How many are in a wait. At zero a notification makes no system call. A waiter that dies is never counted out. |
//!
//! A waiter tells the server which mutex it will want. A wake then moves it to that mutex's queue,
//! so a notifier need not know the mutex, and a broadcast sets only one waiter running.

use microkit_futex_abi::atomic::{AtomicU32, Ordering::Relaxed};
use zerocopy::FromBytes;

use super::{
    Acquired, Guard, LockResult, MutexGuard, Patience, RawLock, RawMutex, made_of_atomics,
};
use crate::futex::{self, Wait};
use crate::{Error, Timeout};

/// A condition variable for a [`Mutex`](super::Mutex). It wakes the highest priority first.
///
/// A wait may end with no notification, so check the condition in a loop.
#[derive(Debug, FromBytes)]
#[repr(C)]
pub struct Condvar {
    sequence: AtomicU32,
    waiters: AtomicU32,
}

made_of_atomics!(Condvar);

/// Whether a timed wait reached its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether it did.
    pub fn timed_out(self) -> bool {
        self.0
    }
}

impl Condvar {
    /// A condition variable with no waiters.
    pub const fn new() -> Self {
        Self { sequence: AtomicU32::new(0), waiters: AtomicU32::new(0) }
    }

    /// Unlocks, waits for a notification, and locks again.
    ///
    /// # Errors
    /// Those of [`Lock::lock`](super::Lock::lock) and of a wait. After [`Failed`](super::LockError::Failed) the
    /// mutex is not held.
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        let mutex = Guard::into_lock(guard);
        mutex.guard(self.wait_raw(&mutex.raw, Timeout::NEVER).map(|(acquired, _)| acquired))
    }

    /// [`wait`](Self::wait) for as long as `condition` is true.
    pub fn wait_while<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> LockResult<MutexGuard<'a, T>> {
        while condition(&mut guard) {
            guard = self.wait(guard)?;
        }
        Ok(guard)
    }

    /// [`wait`](Self::wait) with a limit on the wait, though not on locking again.
    pub fn wait_timeout<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: impl Into<Timeout>,
    ) -> LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)> {
        let mutex = Guard::into_lock(guard);
        let (acquired, waited) = self.wait_raw(&mutex.raw, timeout.into())?;
        acquired.with((mutex.assume_held(), waited))
    }

    /// [`wait_timeout`](Self::wait_timeout) for a raw mutex that the caller holds.
    ///
    /// # Errors
    /// After any error the caller does not hold the mutex.
    pub fn wait_raw(
        &self,
        mutex: &RawMutex,
        timeout: Timeout,
    ) -> Result<(Acquired, WaitTimeoutResult), Error> {
        if !mutex.is_held_by_me() {
            return Err(Error::NotPermitted);
        }
        // The mutex orders both of these before any change to the condition.
        let sequence = self.sequence.load(Relaxed);
        self.waiters.fetch_add(1, Relaxed);
        let hand_off = mutex.release(mutex.word.load(Relaxed), false) == Ok(true);
        let waited =
            mutex.lock_after_wait(Wait::new(&self.sequence, sequence).timeout(timeout), hand_off);
        self.waiters.fetch_sub(1, Relaxed);

        match waited {
            Ok(contender) => {
                Ok((contender.block(&mut { Patience::FOREVER })?, WaitTimeoutResult(false)))
            }
            Err(error @ (Error::ValueChanged | Error::TimedOut)) => {
                Ok((mutex.lock(Patience::FOREVER)?, WaitTimeoutResult(error == Error::TimedOut)))
            }
            Err(error) => {
                // The server may have refused the whole request, hand-off included.
                if hand_off {
                    mutex.request_hand_off();
                }
                Err(error)
            }
        }
    }

    /// Wakes the best waiter, if there is one.
    #[inline]
    pub fn notify_one(&self) {
        self.notify(1);
    }

    /// Wakes every waiter. They take the mutex in order of priority.
    #[inline]
    pub fn notify_all(&self) {
        self.notify(u32::MAX);
    }

    #[inline]
    fn notify(&self, count: u32) {
        if self.waiters.load(Relaxed) != 0 {
            self.sequence.fetch_add(1, Relaxed);
            // It can fail only outside a region, where nobody can be asleep.
            let _ = futex::wake(&self.sequence, count);
        }
    }
}
