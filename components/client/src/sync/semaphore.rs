//! The counting semaphore.
//!
//! | Bits | Meaning | Who changes them |
//! | --- | --- | --- |
//! | 0 to 31 | the permits | anybody |
//! | 32 to 37 | a count of the waiters that were built with release 0.1.0 of this crate | those waiters |
//! | `SLEEPERS` | somebody may be asleep. While it is clear, a release makes no system call. | a waiter sets it; a release that finds nobody clears it |
//! | `ARRIVED` | a waiter has come since the last release began | a waiter sets it; a release clears it |
//! | 40 to 63 | a sequence number, so that the word never returns to a value that somebody has seen | each release that goes to the server |
//!
//! A release hands its permits straight to the sleepers, through the server, and adds only the rest
//! to the word. So a sleeper that has been woken never touches the semaphore again.

use microkit_futex_abi::atomic::AtomicU64;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release};
use microkit_futex_abi::request::{Posted, flag};
use microkit_futex_abi::{Answer, Operation, Place, Request};
use zerocopy::FromBytes;

use super::made_of_atomics;
use crate::connection::Connection;
use crate::pending_wake::Note;
use crate::{Error, Timeout};

const COUNTED_WAITERS: u64 = 0x3f << 32;
const SLEEPERS: u64 = 1 << 38;
const ARRIVED: u64 = 1 << 39;
const ONE_RELEASE: u64 = 1 << 40;

/// A counting semaphore that gives each permit to its highest sleeper. Zeroed, it has no permits.
///
/// Permits have no owner, so nobody inherits, and those that a PD has taken when it dies are lost.
#[derive(Debug, FromBytes)]
#[repr(transparent)]
pub struct Semaphore(AtomicU64);

made_of_atomics!(Semaphore);

fn with_more(state: u64, permits: u32) -> Result<u64, Error> {
    (state as u32).checked_add(permits).ok_or(Error::Overflow)?;
    Ok(state + u64::from(permits))
}

/// Whether the server may keep a permit that was handed to a sleeper which then died.
#[inline]
fn may_have_orphans(state: u64) -> bool {
    state & SLEEPERS != 0 && Connection::get().mailbox().orphaned_permits.load(Relaxed) != 0
}

/// Whether `answer` hands this PD a permit, which is then its own.
fn take_permit(answer: Answer) -> bool {
    if answer == Answer::PERMIT {
        Connection::get().mailbox().has_permit.store(0, Relaxed);
    }
    answer == Answer::PERMIT
}

/// Offers `permits` to the sleepers, and then wakes `wake` more.
fn post(place: Place, permits: u32, wake: u32) -> Result<Posted, Error> {
    let request =
        Request { place, count: permits, other_count: wake.into(), ..Request::of(Operation::Post) };
    Ok(zerocopy::transmute!(Connection::get().ask(&request).result()?))
}

impl Semaphore {
    /// A semaphore with `permits`.
    pub const fn new(permits: u32) -> Self {
        Self(AtomicU64::new(permits as u64))
    }

    /// The number of permits just now.
    pub fn available_permits(&self) -> u32 {
        let state = self.0.load(Relaxed);
        let orphans = may_have_orphans(state).then(|| post(self.place()?, 0, 0));
        (state as u32)
            .saturating_add(orphans.and_then(Result::ok).map_or(0, |it| it.orphans.into()))
    }

    /// Takes a permit, blocking until there is one.
    #[inline]
    pub fn acquire(&self) -> Result<(), Error> {
        self.acquire_timeout(Timeout::NEVER)
    }

    /// Takes a permit, or fails with [`Error::WouldBlock`].
    #[inline]
    pub fn try_acquire(&self) -> Result<(), Error> {
        match self.take() {
            Ok(()) => Ok(()),
            Err(state) if may_have_orphans(state) && self.take_orphan() => Ok(()),
            Err(_) => Err(Error::WouldBlock),
        }
    }

    /// Takes a permit, or fails with [`Error::TimedOut`] at the limit.
    #[inline]
    pub fn acquire_timeout(&self, timeout: impl Into<Timeout>) -> Result<(), Error> {
        self.take().or_else(|_| self.acquire_contended(timeout.into()))
    }

    /// Gives a permit each to up to `permits` sleepers, and keeps the rest.
    ///
    /// # Errors
    /// [`Error::Overflow`], adding none, if there would be more than `u32::MAX`.
    #[inline]
    pub fn release(&self, permits: u32) -> Result<(), Error> {
        let mut state = self.0.load(Relaxed);
        loop {
            let next = with_more(state, permits)?;
            // A copy that has been moved out of the regions has no sleepers, whatever it says.
            if state & (SLEEPERS | COUNTED_WAITERS) != 0
                && let Ok(place) = self.place()
            {
                return self.release_contended(place, permits);
            }
            // Pairs with the acquire in `take`.
            match self.0.compare_exchange_weak(state, next, Release, Relaxed) {
                Ok(_) => return Ok(()),
                Err(found) => state = found,
            }
        }
    }

    fn place(&self) -> Result<Place, Error> {
        Ok(Connection::get().site(&self.0)?.place)
    }

    /// Takes a permit from the word, or returns the state that had none.
    #[inline]
    fn take(&self) -> Result<(), u64> {
        let mut state = self.0.load(Relaxed);
        while state as u32 != 0 {
            match self.0.compare_exchange_weak(state, state - 1, Acquire, Relaxed) {
                Ok(_) => return Ok(()),
                Err(found) => state = found,
            }
        }
        Err(state)
    }

    #[cold]
    fn take_orphan(&self) -> bool {
        let request = Request { flags: flag::NO_WAIT, ..Request::of(Operation::Acquire) };
        self.place()
            .is_ok_and(|place| take_permit(Connection::get().ask(&Request { place, ..request })))
    }

    #[cold]
    fn acquire_contended(&self, mut timeout: Timeout) -> Result<(), Error> {
        let connection = Connection::get();
        let site = connection.site(&self.0)?;
        while let Err(state) = self.take() {
            let arrived = state | SLEEPERS | ARRIVED;
            if arrived != state
                && self.0.compare_exchange(state, arrived, Relaxed, Relaxed).is_err()
            {
                continue;
            }
            let answer = connection.block(&timeout.limit(Request {
                flags: if state & SLEEPERS == 0 { flag::FIRST_SLEEPER } else { 0 },
                place: site.place,
                expected: site.observe(arrived, || self.0.load(Relaxed)),
                ..Request::of(Operation::Acquire)
            }));
            match answer.result() {
                Ok(_) if take_permit(answer) => break,
                Ok(_) | Err(Error::ValueChanged) => timeout.pin(connection),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    #[cold]
    fn release_contended(&self, place: Place, mut permits: u32) -> Result<(), Error> {
        while permits > 0 {
            // A waiter that has yet to sleep now finds the word changed, and comes round again.
            let state = self.update(|state| Ok((state & !ARRIVED).wrapping_add(ONE_RELEASE)))?;
            let Posted { sleepers, is_idle, .. } = post(place, permits, 0)?;
            let sleepers = u32::from(sleepers);
            if sleepers == permits {
                return Ok(());
            }
            // If the word is unchanged, nobody has come to wait since the server found nobody.
            let idle = with_more(state, permits)? & !SLEEPERS;
            if is_idle != 0 && self.0.compare_exchange(state, idle, Release, Relaxed).is_ok() {
                return Ok(());
            }
            // The surplus goes in before any sleeper is woken, since one may then free the word.
            // Whoever has gone to sleep since the count is woken to take from it.
            let surplus = permits - sleepers;
            let _note = Note::unsent_wake(&self.0, surplus);
            self.update(|state| with_more(state, surplus))?;
            // Sleepers may also have left since the count. Their permits go round again.
            permits = match post(place, sleepers, surplus) {
                Ok(posted) => sleepers - u32::from(posted.sleepers),
                // The last user of the word has already made the memory a mutex.
                Err(Error::MixedUse) => 0,
                Err(error) => return Err(error),
            };
        }
        Ok(())
    }

    /// Applies `change` as one step, and returns the new state.
    fn update(&self, change: impl Fn(u64) -> Result<u64, Error>) -> Result<u64, Error> {
        let mut state = self.0.load(Relaxed);
        loop {
            let next = change(state)?;
            // Pairs with the acquire in `take`.
            match self.0.compare_exchange_weak(state, next, Release, Relaxed) {
                Ok(_) => return Ok(next),
                Err(found) => state = found,
            }
        }
    }
}
