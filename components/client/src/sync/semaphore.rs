//! The counting semaphore.
//!
//! | Bits | Meaning |
//! | --- | --- |
//! | 0 to 31 | the permits |
//! | 32 to 63 | how many are waiting. At zero a release makes no system call. A waiter that dies is never counted out. |
//!
//! One word holds both, so a release learns whether to wake from the very step that gives the permit.

use microkit_futex_abi::atomic::AtomicU64;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release};
use zerocopy::FromBytes;

use super::made_of_atomics;
use crate::{Error, Timeout, futex};

const ONE_WAITER: u64 = 1 << 32;

/// A counting semaphore that wakes the highest priority first. Zeroed, it has no permits.
///
/// Permits have no owner, so nobody inherits, and those of a PD that dies are lost.
#[derive(Debug, FromBytes)]
#[repr(transparent)]
pub struct Semaphore(AtomicU64);

made_of_atomics!(Semaphore);

impl Semaphore {
    /// A semaphore with `permits`.
    pub const fn new(permits: u32) -> Self {
        Self(AtomicU64::new(permits as u64))
    }

    /// The number of permits just now.
    pub fn available_permits(&self) -> u32 {
        self.0.load(Relaxed) as u32
    }

    /// Takes a permit, blocking until there is one.
    #[inline]
    pub fn acquire(&self) -> Result<(), Error> {
        self.acquire_timeout(Timeout::NEVER)
    }

    /// Takes a permit, or fails with [`Error::WouldBlock`].
    #[inline]
    pub fn try_acquire(&self) -> Result<(), Error> {
        self.take(1).map_err(|_| Error::WouldBlock)
    }

    /// Takes a permit, or fails with [`Error::TimedOut`] at the limit.
    #[inline]
    pub fn acquire_timeout(&self, timeout: impl Into<Timeout>) -> Result<(), Error> {
        self.take(1).or_else(|_| self.acquire_contended(timeout.into()))
    }

    /// Adds `permits` and wakes as many waiters.
    ///
    /// # Errors
    /// [`Error::Overflow`], adding none, if there would be more than `u32::MAX`.
    #[inline]
    pub fn release(&self, permits: u32) -> Result<(), Error> {
        let mut state = self.0.load(Relaxed);
        loop {
            (state as u32).checked_add(permits).ok_or(Error::Overflow)?;
            // Pairs with the acquire in `take`.
            match self.0.compare_exchange_weak(state, state + u64::from(permits), Release, Relaxed)
            {
                Ok(_) if state < ONE_WAITER => return Ok(()),
                Ok(_) => return futex::wake(&self.0, permits).map(drop),
                Err(found) => state = found,
            }
        }
    }

    /// Subtracts `amount` if there is a permit, or returns the state that had none.
    #[inline]
    fn take(&self, amount: u64) -> Result<(), u64> {
        let mut state = self.0.load(Relaxed);
        while state as u32 != 0 {
            match self.0.compare_exchange_weak(state, state.wrapping_sub(amount), Acquire, Relaxed)
            {
                Ok(_) => return Ok(()),
                Err(found) => state = found,
            }
        }
        Err(state)
    }

    #[cold]
    fn acquire_contended(&self, mut timeout: Timeout) -> Result<(), Error> {
        self.0.fetch_add(ONE_WAITER, Relaxed);
        while let Err(state) = self.take(ONE_WAITER + 1) {
            futex::wait_in_loop(&self.0, state, &mut timeout).inspect_err(|_| {
                self.0.fetch_sub(ONE_WAITER, Relaxed);
            })?;
        }
        Ok(())
    }
}
