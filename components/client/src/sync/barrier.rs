//! The barrier.
//!
//! | Bits | Meaning |
//! | --- | --- |
//! | 0 to 7 | how many have arrived in this round |
//! | 8 to 31 | the round. The last to arrive starts the next one, with no arrivals, and wakes the rest. |
//!
//! A party only reads the word once its round is over, and passes if it finds any other round. The
//! first to arrive at a zeroed barrier numbers the round with a token. So the memory is free as soon
//! as the last party has arrived: its next use will not look like the round that the others were in.

use microkit_futex_abi::Answer;
use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use zerocopy::FromBytes;

use super::made_of_atomics;
use crate::connection::Connection;
use crate::pending_wake::Note;
use crate::{Error, Timeout, futex};

const ARRIVALS: u32 = 0xff;

/// Lets `PARTIES` PDs wait for each other, round after round.
///
/// The number is part of the type so that zeroed memory is a valid barrier. Nobody inherits, and a
/// party that dies before it arrives holds up the rest until their timeouts.
#[derive(Debug, FromBytes)]
#[repr(transparent)]
pub struct Barrier<const PARTIES: u8>(RawBarrier);

made_of_atomics!(Barrier<const PARTIES: u8>);

/// The word of a [`Barrier`].
#[derive(Debug, FromBytes)]
#[repr(transparent)]
pub struct RawBarrier(AtomicU32);

made_of_atomics!(RawBarrier);

/// What passing a barrier returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BarrierWaitResult(bool);

impl BarrierWaitResult {
    /// True for one party in each round: the last to arrive.
    pub fn is_leader(self) -> bool {
        self.0
    }
}

impl<const PARTIES: u8> Barrier<PARTIES> {
    /// A barrier at which nobody has arrived.
    pub const fn new() -> Self {
        Self(RawBarrier(AtomicU32::new(0)))
    }

    /// Blocks until all the parties have arrived.
    pub fn wait(&self) -> Result<BarrierWaitResult, Error> {
        self.wait_timeout(Timeout::NEVER)
    }

    /// [`wait`](Self::wait) with a limit. A party that gets [`Error::TimedOut`] has not arrived.
    pub fn wait_timeout(&self, timeout: impl Into<Timeout>) -> Result<BarrierWaitResult, Error> {
        self.0.wait(PARTIES, timeout.into())
    }
}

impl RawBarrier {
    /// [`Barrier::wait_timeout`]. All the callers must give the same number of `parties`.
    #[inline]
    pub fn wait(&self, parties: u8, timeout: Timeout) -> Result<BarrierWaitResult, Error> {
        // Only the first attempt is inline, because a loop would make every call prepare for a second.
        self.try_arrive(parties, timeout).unwrap_or_else(|| self.keep_trying(parties, timeout))
    }

    /// Readies the barrier's memory for another use. Any party that has left it may call this.
    ///
    /// # Errors
    /// [`Error::Busy`] if a party has arrived in a round that is still open.
    pub fn retire(&self) -> Result<(), Error> {
        if self.0.load(Acquire) & ARRIVALS != 0 {
            return Err(Error::Busy);
        }
        // The last party to arrive may not have woken the others yet. If they were still queued on
        // this address, the server would refuse to use it for a mutex.
        futex::wake(&self.0, u32::MAX).map(drop)
    }

    #[cold]
    #[inline(never)]
    fn keep_trying(&self, parties: u8, timeout: Timeout) -> Result<BarrierWaitResult, Error> {
        loop {
            if let Some(outcome) = self.try_arrive(parties, timeout) {
                return outcome;
            }
        }
    }

    /// Arrives and waits, or returns `None` if another party has changed the word meanwhile.
    #[inline(always)]
    fn try_arrive(
        &self,
        parties: u8,
        timeout: Timeout,
    ) -> Option<Result<BarrierWaitResult, Error>> {
        let state = self.0.load(Relaxed);
        // Each arrival passes on what the earlier ones released.
        let arrive = |next| self.0.compare_exchange_weak(state, next, AcqRel, Relaxed).ok();

        if (state & ARRIVALS) + 1 >= parties.into() {
            let note = (state & ARRIVALS != 0).then(|| Note::unsent_wake(&self.0, u32::MAX));
            arrive((state | ARRIVALS).wrapping_add(1))?;
            let woken = note.map(Note::send).transpose();
            return Some(woken.map(|_| BarrierWaitResult(true)));
        }

        let next = match state {
            0 => Connection::get().token() << ARRIVALS.count_ones() | 1,
            _ => state + 1,
        };
        arrive(next)?;
        let answer = futex::Wait::new(&self.0, next).timeout(timeout).answer();
        let round = next & !ARRIVALS;
        Some(if self.0.load(Acquire) & !ARRIVALS == round {
            self.go_on_waiting(round, answer, timeout)
        } else {
            Ok(BarrierWaitResult(false))
        })
    }

    /// The rest of a wait whose first sleep got `answer` while `round` was still open.
    #[cold]
    #[inline(never)]
    fn go_on_waiting(
        &self,
        round: u32,
        answer: Answer,
        mut timeout: Timeout,
    ) -> Result<BarrierWaitResult, Error> {
        let mut failure = futex::go_round(answer.result().map(drop), &mut timeout).err();
        loop {
            let state = self.0.load(Acquire);
            if state & !ARRIVALS != round {
                return Ok(BarrierWaitResult(false));
            }
            match failure {
                None => failure = futex::wait_in_loop(&self.0, state, &mut timeout).err(),
                // It may leave only while the round is still open.
                Some(error) => {
                    if self
                        .0
                        .compare_exchange(state, state.wrapping_sub(1), Relaxed, Relaxed)
                        .is_ok()
                    {
                        return Err(error);
                    }
                }
            }
        }
    }
}
