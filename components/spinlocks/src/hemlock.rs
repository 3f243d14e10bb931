//! Hemlock (Dice and Kogan, 2021).

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use zerocopy::FromBytes;

use crate::caller::{NOBODY, follow};
use crate::{Contender, Line, RawSpinLock, spin_until};

const NO_LOCK: u32 = 0;

/// `LOCKS` first-come-first-served locks that cost one word each, because they share one line per
/// contender. `64 * N` bytes, plus `4 * LOCKS` rounded up to 64.
///
/// A contended unlock waits until the successor has seen it. The methods panic unless
/// `lock < LOCKS`.
#[derive(FromBytes)]
#[repr(C)]
pub struct HemlockSet<const LOCKS: usize, const N: usize> {
    /// The last in each lock's queue.
    tails: [AtomicU32; LOCKS],
    /// The lock that each contender is handing over, plus one. The successor clears it.
    grants: [Line<AtomicU32>; N],
}

/// A single Hemlock. `64 * (N + 1)` bytes.
pub type Hemlock<const N: usize> = HemlockSet<1, N>;

impl<const LOCKS: usize, const N: usize> HemlockSet<LOCKS, N> {
    /// [`RawSpinLock::lock`] on one lock of the set.
    pub fn lock_nth(&self, lock: usize, me: &Contender<N>) {
        // Acquires the release of a lock left free, and the end of the predecessor's last hand-over.
        let predecessor = self.tails[lock].swap(me.link(), AcqRel);
        if predecessor != NOBODY {
            let grant = follow(&self.grants, predecessor);
            spin_until(|| grant.load(Acquire) == lock as u32 + 1);
            grant.store(NO_LOCK, Relaxed);
        }
    }

    /// [`RawSpinLock::try_lock`] on one lock of the set.
    pub fn try_lock_nth(&self, lock: usize, me: &Contender<N>) -> bool {
        self.tails[lock].compare_exchange(NOBODY, me.link(), AcqRel, Relaxed).is_ok()
    }

    /// [`RawSpinLock::unlock`] on one lock of the set.
    ///
    /// # Safety
    /// `me` must hold that lock.
    pub unsafe fn unlock_nth(&self, lock: usize, me: &Contender<N>) {
        if self.tails[lock].compare_exchange(me.link(), NOBODY, Release, Relaxed).is_err() {
            let grant = &self.grants[me.index()];
            grant.store(lock as u32 + 1, Release);
            spin_until(|| grant.load(Relaxed) == NO_LOCK);
        }
    }
}

// SAFETY: a contender enters by finding the queue empty, or when its one predecessor grants it the
// lock. Both acquire a release in `unlock`, and a grant is cleared before its word is used again.
unsafe impl<const N: usize> RawSpinLock for Hemlock<N> {
    type Caller = Contender<N>;

    fn lock(&self, me: &Contender<N>) {
        self.lock_nth(0, me);
    }

    fn try_lock(&self, me: &Contender<N>) -> bool {
        self.try_lock_nth(0, me)
    }

    unsafe fn unlock(&self, me: &Contender<N>) {
        // SAFETY: the caller holds the only lock.
        unsafe { self.unlock_nth(0, me) }
    }
}
