//! Randomised exponential backoff (Anderson, 1990).

use microkit_futex_abi::atomic::{AtomicU32, Ordering::Relaxed, spin_loop};
use zerocopy::FromBytes;

use crate::{Anyone, RawSpinLock, TestAndTestAndSet};

/// The longest pause is `1 << MAX_DOUBLINGS` spins.
const MAX_DOUBLINGS: u32 = 10;

/// Test-and-test-and-set with a random pause, whose limit doubles, after each failure. Unfair.
/// 8 bytes.
#[derive(FromBytes)]
#[repr(C)]
pub struct Backoff {
    flag: TestAndTestAndSet,
    /// Gives each wait a seed of its own. PDs that run one image have nothing else that differs.
    seed: AtomicU32,
}

impl Backoff {
    #[cold]
    fn lock_contended(&self) {
        for pause in pauses(self.seed.fetch_add(0x9e37_79b9, Relaxed)) {
            (0..pause).for_each(|_| spin_loop());
            if self.flag.try_lock(&Anyone) {
                return;
            }
        }
    }
}

/// An endless series of pauses, taken from the top bits of a linear congruential generator.
fn pauses(mut random: u32) -> impl Iterator<Item = u32> {
    let mut doublings = 0;
    core::iter::repeat_with(move || {
        doublings = MAX_DOUBLINGS.min(doublings + 1);
        random = random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        1 + (random >> (u32::BITS - doublings))
    })
}

// SAFETY: the flag is the lock.
unsafe impl RawSpinLock for Backoff {
    type Caller = Anyone;

    #[inline]
    fn lock(&self, caller: &Anyone) {
        if !self.try_lock(caller) {
            self.lock_contended();
        }
    }

    #[inline]
    fn try_lock(&self, caller: &Anyone) -> bool {
        self.flag.try_lock(caller)
    }

    #[inline]
    unsafe fn unlock(&self, caller: &Anyone) {
        // SAFETY: the caller holds the flag.
        unsafe { self.flag.unlock(caller) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_fill_a_window_that_doubles_up_to_its_limit() {
        for failures in 0..2 * MAX_DOUBLINGS {
            let window = 2 << failures.min(MAX_DOUBLINGS - 1);
            let drawn = (0..20_000).map(|seed| pauses(seed).nth(failures as usize).unwrap());
            assert_eq!((drawn.clone().min(), drawn.max()), (Some(1), Some(window)));
        }
    }
}
