//! The CLH queue lock (Craig, 1993; Magnusson, Landin and Hagersten, 1994).
//!
//! There are `N + 1` nodes: one for each contender, and the one at the tail. A contender marks its
//! node busy, swaps it for the tail, and spins on the node that it got, which it then keeps.
//!
//! A node is named by a handle: its index in the low half, and in the high half how often it has
//! changed hands. The count lets `try_lock` tell a free tail from the same node queued again.

use microkit_futex_abi::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use microkit_futex_abi::atomic::{AtomicU32, AtomicU64};
use zerocopy::FromBytes;

use crate::caller::follow;
use crate::{Contender, Line, RawSpinLock, spin_until};

const ONE_USE: u64 = 1 << 32;

/// First come, first served, with each waiter spinning on its predecessor's node. `unlock` is one
/// store and never waits. `64 * (N + 2)` bytes.
#[derive(FromBytes)]
#[repr(C)]
pub struct Clh<const N: usize> {
    tail: AtomicU64,
    /// The handle that the holder queued. Only the holder touches it.
    held: AtomicU64,
    /// Node 0, which starts at the tail.
    first_busy: Line<AtomicU32>,
    records: [Line<Record>; N],
}

#[derive(FromBytes)]
#[repr(C)]
struct Record {
    /// Contender `i`'s next handle, XOR `i + 1`, so that zeroed memory gives each a different node.
    spare: AtomicU64,
    /// Node `i + 1`, whoever has it now.
    busy: AtomicU32,
}

impl<const N: usize> Clh<N> {
    fn busy(&self, handle: u64) -> &AtomicU32 {
        match handle as u32 {
            0 => &self.first_busy,
            link => &follow(&self.records, link).busy,
        }
    }

    /// Marks the caller's node busy and returns its handle.
    fn prepare(&self, me: &Contender<N>) -> u64 {
        let mine = self.records[me.index()].spare.load(Relaxed) ^ u64::from(me.link());
        self.busy(mine).store(1, Relaxed);
        mine
    }

    fn wait_behind(&self, predecessor: u64, mine: u64, me: &Contender<N>) {
        spin_until(|| self.busy(predecessor).load(Acquire) == 0);
        self.held.store(mine, Relaxed);
        let spare = predecessor.wrapping_add(ONE_USE) ^ u64::from(me.link());
        self.records[me.index()].spare.store(spare, Relaxed);
    }
}

// SAFETY: each queued node has one successor, which sees it busy, because the exchanges on the tail
// release and acquire, until its holder releases it.
unsafe impl<const N: usize> RawSpinLock for Clh<N> {
    type Caller = Contender<N>;

    fn lock(&self, me: &Contender<N>) {
        let mine = self.prepare(me);
        self.wait_behind(self.tail.swap(mine, AcqRel), mine, me);
    }

    fn try_lock(&self, me: &Contender<N>) -> bool {
        let tail = self.tail.load(Acquire);
        if self.busy(tail).load(Relaxed) != 0 {
            return false;
        }
        let mine = self.prepare(me);
        let queued = self.tail.compare_exchange(tail, mine, AcqRel, Relaxed);
        // This waits only if the node's count wrapped all the way round between those steps.
        queued.map(|predecessor| self.wait_behind(predecessor, mine, me)).is_ok()
    }

    unsafe fn unlock(&self, _: &Contender<N>) {
        self.busy(self.held.load(Relaxed)).store(0, Release);
    }
}
