//! The MCS queue lock (Mellor-Crummey and Scott, 1991).

use microkit_futex_abi::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use microkit_futex_abi::atomic::{AtomicU32, spin_loop};
use zerocopy::FromBytes;

use crate::caller::{NOBODY, follow};
use crate::{Contender, Line, RawSpinLock};

const WAITING: u32 = 0;
pub(crate) const GRANTED: u32 = 1;

/// First come, first served, with each waiter spinning on its own node. `64 * (N + 1)` bytes.
#[derive(FromBytes)]
#[repr(C)]
pub struct Mcs<const N: usize> {
    /// The last in the queue, whose first is the holder.
    tail: AtomicU32,
    nodes: [Line<Node>; N],
}

/// All zeroes while its contender is outside the queue, so that joining needs no preparation.
#[derive(FromBytes)]
#[repr(C)]
struct Node {
    /// Written by the successor.
    next: AtomicU32,
    /// `WAITING` until a holder ends the wait.
    verdict: AtomicU32,
}

impl<const N: usize> Mcs<N> {
    /// Joins the queue and returns the verdict, calling `each_spin` until there is one.
    pub(crate) fn queue(&self, me: &Contender<N>, each_spin: impl Fn()) -> u32 {
        // Acquires the release of a lock left free, and the predecessor's clearing of its `next`.
        let predecessor = self.tail.swap(me.link(), AcqRel);
        if predecessor == NOBODY {
            return GRANTED;
        }
        follow(&self.nodes, predecessor).next.store(me.link(), Release);
        let node = &self.nodes[me.index()];
        loop {
            let verdict = node.verdict.load(Acquire);
            if verdict != WAITING {
                node.verdict.store(WAITING, Relaxed);
                return verdict;
            }
            each_spin();
            spin_loop();
        }
    }

    /// Takes `first` off the head of the queue and returns its successor. With none, the lock is
    /// free on return.
    pub(crate) fn dequeue(&self, first: u32) -> Option<u32> {
        let next = &follow(&self.nodes, first).next;
        let mut successor = next.load(Acquire);
        if successor == NOBODY
            && self.tail.compare_exchange(first, NOBODY, Release, Relaxed).is_ok()
        {
            return None;
        }
        // A successor may have swapped the tail and not yet linked itself.
        while successor == NOBODY {
            spin_loop();
            successor = next.load(Acquire);
        }
        next.store(NOBODY, Relaxed);
        Some(successor)
    }

    /// Ends the wait of `waiter`.
    pub(crate) fn tell(&self, waiter: u32, verdict: u32) {
        follow(&self.nodes, waiter).verdict.store(verdict, Release);
    }
}

// SAFETY: a contender enters by finding the queue empty, or when its one predecessor grants it the
// lock. Both acquire a release in `unlock`.
unsafe impl<const N: usize> RawSpinLock for Mcs<N> {
    type Caller = Contender<N>;

    fn lock(&self, me: &Contender<N>) {
        self.queue(me, || ());
    }

    fn try_lock(&self, me: &Contender<N>) -> bool {
        self.tail.compare_exchange(NOBODY, me.link(), AcqRel, Relaxed).is_ok()
    }

    unsafe fn unlock(&self, me: &Contender<N>) {
        if let Some(successor) = self.dequeue(me.link()) {
            self.tell(successor, GRANTED);
        }
    }
}
