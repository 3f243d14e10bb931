//! `std`'s results of locking, and what becomes of a raw lock's.

use core::convert::Infallible;
use core::fmt;

use microkit_futex::Error;
use microkit_futex::sync::{Acquired, Patience};
use microkit_futex_thread::{DeadlockCycle, report_stuck};

/// What taking a lock returns. It is never an error, since a panic ends the program.
pub type LockResult<G> = Result<G, PoisonError<G>>;
/// What trying a lock returns.
pub type TryLockResult<G> = Result<G, TryLockError<G>>;

/// A lock whose holder panicked. None can exist.
pub struct PoisonError<G>(G, Infallible);

impl<G> PoisonError<G> {
    /// The guard.
    pub fn into_inner(self) -> G {
        self.0
    }
}

/// Why a lock could not be taken at once.
pub enum TryLockError<G> {
    /// It cannot happen.
    Poisoned(PoisonError<G>),
    /// It is held.
    WouldBlock,
}

impl<G> fmt::Debug for PoisonError<G> {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.1 {}
    }
}

impl<G> fmt::Display for PoisonError<G> {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.1 {}
    }
}

impl<G> fmt::Debug for TryLockError<G> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("WouldBlock")
    }
}

impl<G> fmt::Display for TryLockError<G> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the lock is held")
    }
}

impl<G> core::error::Error for PoisonError<G> {}
impl<G> core::error::Error for TryLockError<G> {}

/// Makes an `attempt` with no limit. If that would deadlock, it says so and waits all the same, as
/// `std` does, since a supervisor may yet stop another member of the cycle.
#[inline]
pub(super) fn wait_for<T>(
    mut attempt: impl FnMut(Patience) -> Result<T, Error>,
) -> Result<T, Error> {
    match attempt(Patience::FOREVER) {
        Err(Error::Deadlock) => {
            report_stuck(format_args!("deadlock: {DeadlockCycle}"));
            attempt(Patience::FOREVER.allowing_cycles())
        }
        result => result,
    }
}

/// Returns only if a raw lock was taken and can be given a guard.
///
/// One whose owner has ended cannot: that thread leaked its guard, so a reference to the data may live
/// on in another.
#[inline]
#[track_caller]
pub(super) fn expect_locked(result: Result<Acquired, Error>) {
    match result {
        Ok(Acquired::Consistent) => {}
        Ok(Acquired::OwnerDied) => fail(Error::OwnerDead),
        Err(error) => fail(error),
    }
}

/// The outcome of a try. A lock whose owner has ended passes to the caller, and stays held.
pub(super) fn tried<G>(
    result: Result<Acquired, Error>,
    guard: impl FnOnce() -> G,
) -> TryLockResult<G> {
    if result == Ok(Acquired::Consistent) { Ok(guard()) } else { Err(TryLockError::WouldBlock) }
}

#[cold]
#[track_caller]
pub(super) fn fail(error: Error) -> ! {
    match error {
        Error::OwnerDead => panic!("a thread ended without releasing this lock"),
        _ => panic!("cannot wait: {error}"),
    }
}
