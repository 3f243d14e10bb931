//! Anderson's array lock (1990).

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release};
use zerocopy::FromBytes;

use crate::{Anyone, Line, RawSpinLock, spin_until};

/// First come, first served, with up to `N` waiters each spinning on a line of its own.
/// `64 * (N + 1)` bytes.
#[derive(FromBytes)]
#[repr(C)]
pub struct Anderson<const N: usize> {
    next: AtomicU32,
    /// The holder's ticket. Only the holder touches it.
    held: AtomicU32,
    /// The last ticket that was let in through each slot. With the paper's flags, zeroed memory
    /// would let nobody in, and contender `N + 1` would break exclusion. Here it only shares a line.
    slots: [Line<AtomicU32>; N],
}

impl<const N: usize> Anderson<N> {
    fn slot(&self, ticket: u32) -> &AtomicU32 {
        const { assert!(N > 0) };
        &self.slots[ticket as usize % N]
    }

    fn wait_for(&self, ticket: u32) {
        spin_until(|| self.slot(ticket).load(Acquire) == ticket);
        self.held.store(ticket, Relaxed);
    }
}

// SAFETY: tickets are unique, and each is let in by the release of the one before it.
unsafe impl<const N: usize> RawSpinLock for Anderson<N> {
    type Caller = Anyone;

    fn lock(&self, _: &Anyone) {
        self.wait_for(self.next.fetch_add(1, Relaxed));
    }

    fn try_lock(&self, _: &Anyone) -> bool {
        let ticket = self.next.load(Relaxed);
        if self.slot(ticket).load(Relaxed) != ticket {
            return false;
        }
        let drawn = self.next.compare_exchange(ticket, ticket.wrapping_add(1), Relaxed, Relaxed);
        // This waits only if the tickets wrapped all the way round between those steps.
        drawn.map(|ticket| self.wait_for(ticket)).is_ok()
    }

    unsafe fn unlock(&self, _: &Anyone) {
        let following = self.held.load(Relaxed).wrapping_add(1);
        self.slot(following).store(following, Release);
    }
}
