//! The ticket lock (Mellor-Crummey and Scott, 1991).

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release};
use zerocopy::FromBytes;

use crate::{Anyone, RawSpinLock, spin_until};

/// First come, first served, with all waiters spinning on one word. 8 bytes.
#[derive(FromBytes)]
#[repr(C)]
pub struct Ticket {
    next: AtomicU32,
    serving: AtomicU32,
}

impl Ticket {
    #[inline]
    fn wait_for(&self, ticket: u32) {
        spin_until(|| self.serving.load(Acquire) == ticket);
    }
}

// SAFETY: tickets are unique, and each is served by the release of the one before it.
unsafe impl RawSpinLock for Ticket {
    type Caller = Anyone;

    #[inline]
    fn lock(&self, _: &Anyone) {
        self.wait_for(self.next.fetch_add(1, Relaxed));
    }

    #[inline]
    fn try_lock(&self, _: &Anyone) -> bool {
        let ticket = self.serving.load(Relaxed);
        let drawn = self.next.compare_exchange(ticket, ticket.wrapping_add(1), Relaxed, Relaxed);
        // This waits only if the tickets wrapped all the way round between those two steps.
        drawn.map(|ticket| self.wait_for(ticket)).is_ok()
    }

    #[inline]
    unsafe fn unlock(&self, _: &Anyone) {
        self.serving.store(self.serving.load(Relaxed).wrapping_add(1), Release);
    }
}
