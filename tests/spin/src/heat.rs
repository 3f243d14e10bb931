//! Fresh memory for one contest over one lock.

use core::cell::UnsafeCell;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{AcqRel, Acquire};

use zerocopy::FromBytes;

/// A start line, a finish line, the `Score`, and room for a lock of any type.
#[derive(FromBytes)]
#[repr(C, align(64))]
pub struct Heat<Score> {
    lock: UnsafeCell<[u8; 3072]>,
    arrivals: AtomicUsize,
    pub score: Score,
}

// SAFETY: the cell is reached only as a type that is `Sync`.
unsafe impl<Score: Sync> Sync for Heat<Score> {}

impl<Score> Heat<Score> {
    /// # Safety
    /// Every contender must ask for the same `L`, for which zeroes are valid.
    pub unsafe fn lock<L: Sync>(&self) -> &L {
        const { assert!(size_of::<L>() <= 3072 && align_of::<L>() <= 64) };
        // SAFETY: it fits, and the caller vouches for the rest.
        unsafe { &*self.lock.get().cast() }
    }

    /// Runs `contest` when all the `contenders` are ready, and returns when all have finished.
    pub fn run(&self, contenders: usize, contest: impl FnOnce()) {
        self.meet(contenders);
        contest();
        self.meet(2 * contenders);
    }

    fn meet(&self, arrivals: usize) {
        self.arrivals.fetch_add(1, AcqRel);
        while self.arrivals.load(Acquire) < arrivals {
            core::hint::spin_loop();
        }
    }
}
