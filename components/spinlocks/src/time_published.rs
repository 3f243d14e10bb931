//! The time-published queue lock (after He, Scherer and Scott, 2005).
//!
//! A queue lock that is granted to a preempted waiter stalls everyone behind it. Here waiters keep
//! stamping the time, and the releaser drops those whose stamps are old. They rejoin when they run.

use microkit_futex_abi::atomic::{AtomicU64, Ordering::Relaxed};
use zerocopy::FromBytes;

use crate::caller::follow;
use crate::mcs::GRANTED;
use crate::{Contender, Line, Mcs, RawSpinLock};

const SKIPPED: u32 = 2;

/// A [`Contender`] with a clock.
#[derive(Debug)]
pub struct TimedContender<const N: usize> {
    contender: Contender<N>,
    clock: fn() -> u64,
    patience: u64,
}

impl<const N: usize> TimedContender<N> {
    /// When this contender releases a lock, it skips waiters that have not stamped for more than
    /// `patience` ticks of `clock`. All contenders should read the same clock; clocks that disagree
    /// cost fairness, never exclusion.
    ///
    /// # Safety
    /// `clock` must neither unwind nor use the lock that calls it.
    pub const unsafe fn new(contender: Contender<N>, clock: fn() -> u64, patience: u64) -> Self {
        Self { contender, clock, patience }
    }
}

/// First come, first served among the waiters that are running. `64 * (2 * N + 1)` bytes.
#[derive(FromBytes)]
#[repr(C)]
pub struct TimePublished<const N: usize> {
    queue: Mcs<N>,
    /// When each waiter last ran.
    stamps: [Line<AtomicU64>; N],
}

// SAFETY: as for `Mcs`. The holder dequeues a skipped waiter on its behalf, and grants the lock to
// at most one.
unsafe impl<const N: usize> RawSpinLock for TimePublished<N> {
    type Caller = TimedContender<N>;

    fn lock(&self, me: &TimedContender<N>) {
        // A free lock needs no clock.
        if self.try_lock(me) {
            return;
        }
        let stamp = || self.stamps[me.contender.index()].store((me.clock)(), Relaxed);
        loop {
            stamp();
            if self.queue.queue(&me.contender, stamp) != SKIPPED {
                return;
            }
        }
    }

    fn try_lock(&self, me: &TimedContender<N>) -> bool {
        self.queue.try_lock(&me.contender)
    }

    unsafe fn unlock(&self, me: &TimedContender<N>) {
        let looks_preempted = |waiter| {
            // The clock comes first, so that a releaser that is itself preempted here blames nobody.
            let now = (me.clock)();
            now.saturating_sub(follow(&self.stamps, waiter).load(Relaxed)) > me.patience
        };
        let mut first = self.queue.dequeue(me.contender.link());
        // Skipped waiters can rejoin and look preempted again, so the scan needs a limit.
        for _ in 1..N {
            let Some(waiter) = first.filter(|&waiter| looks_preempted(waiter)) else { break };
            // Once told, the waiter reuses its node, so it must be out of the queue by then.
            first = self.queue.dequeue(waiter);
            self.queue.tell(waiter, SKIPPED);
        }
        if let Some(waiter) = first {
            self.queue.tell(waiter, GRANTED);
        }
    }
}
