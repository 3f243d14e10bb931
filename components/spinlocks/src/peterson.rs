//! Peterson's lock (1981).

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use microkit_futex_abi::atomic::{AtomicU32, fence};
use zerocopy::FromBytes;

use crate::{Contender, RawSpinLock, spin_until};

/// A fair lock for two parties, from loads, stores and fences alone. 12 bytes.
#[derive(FromBytes)]
#[repr(C)]
pub struct Peterson {
    /// Set by each party while it waits or holds.
    wants: [AtomicU32; 2],
    /// The party that came last, and waits if both want the lock.
    last: AtomicU32,
}

impl Peterson {
    /// Fails if `me` already holds the lock, which the algorithm itself would let in again.
    #[inline]
    fn announce(&self, me: usize) -> bool {
        if self.wants[me].load(Relaxed) != 0 {
            return false;
        }
        self.wants[me].store(1, Relaxed);
        // Pairs with the other's second fence: if it overwrites `last`, it sees our wish.
        fence(SeqCst);
        // The first fence also makes this store a release, as it must be: it can let the other in
        // after our previous critical section.
        self.last.store(me as u32, Relaxed);
        // Without this, the loads that follow could pass the stores above, even on x86.
        fence(SeqCst);
        true
    }

    #[inline]
    fn may_enter(&self, me: usize) -> bool {
        self.wants[1 - me].load(Acquire) == 0 || self.last.load(Acquire) != me as u32
    }
}

// SAFETY: of two parties that want the lock, the one that stored `last` second sees both the other's
// wish and its own store, and waits. Either load that ends the wait acquires a release.
unsafe impl RawSpinLock for Peterson {
    type Caller = Contender<2>;

    #[inline]
    fn lock(&self, me: &Contender<2>) {
        spin_until(|| self.announce(me.index()));
        spin_until(|| self.may_enter(me.index()));
    }

    #[inline]
    fn try_lock(&self, me: &Contender<2>) -> bool {
        if !self.announce(me.index()) {
            return false;
        }
        let entered = self.may_enter(me.index());
        if !entered {
            self.wants[me.index()].store(0, Release);
        }
        entered
    }

    #[inline]
    unsafe fn unlock(&self, me: &Contender<2>) {
        self.wants[me.index()].store(0, Release);
    }
}
