//! Test-and-set with bounded waiting (Burns, 1978).

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use microkit_futex_abi::atomic::{AtomicU32, fence};
use zerocopy::FromBytes;

use crate::{Anyone, Contender, RawSpinLock, TestAndTestAndSet, spin_until};

/// A flag that its holder passes to the next waiter in index order, so that a waiter is overtaken
/// at most `N - 1` times. `4 * (N + 1)` bytes.
#[derive(FromBytes)]
#[repr(C)]
pub struct BoundedWaiting<const N: usize> {
    flag: TestAndTestAndSet,
    /// Set by a contender while it waits. Cleared by itself, or by a holder to pass the lock to it.
    waiting: [AtomicU32; N],
}

// SAFETY: a contender enters by taking the flag, or by acquiring the release with which the holder
// passes it on. The flag stays set through a pass, so nobody can do the one while another does the
// other.
unsafe impl<const N: usize> RawSpinLock for BoundedWaiting<N> {
    type Caller = Contender<N>;

    fn lock(&self, me: &Contender<N>) {
        if self.flag.try_lock(&Anyone) {
            return;
        }
        let waiting = &self.waiting[me.index()];
        waiting.store(1, Relaxed);
        // Pairs with the fence in `unlock`, so that every later holder sees us. Only the bound on
        // waiting needs them.
        fence(SeqCst);
        spin_until(|| self.flag.try_lock(&Anyone) || waiting.load(Acquire) == 0);
        waiting.store(0, Relaxed);
    }

    fn try_lock(&self, _: &Contender<N>) -> bool {
        self.flag.try_lock(&Anyone)
    }

    unsafe fn unlock(&self, me: &Contender<N>) {
        fence(SeqCst);
        let mut in_turn = (1..N).map(|step| &self.waiting[(me.index() + step) % N]);
        match in_turn.find(|waiting| waiting.load(Relaxed) != 0) {
            Some(waiting) => waiting.store(0, Release),
            // SAFETY: the caller holds the flag, which it took or was passed.
            None => unsafe { self.flag.unlock(&Anyone) },
        }
    }
}
