//! The three locks that are one flag: 0 is free, anything else is held.

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release};
use zerocopy::FromBytes;

use crate::{Anyone, RawSpinLock, spin_until};

macro_rules! flag_lock {
    ($(#[$doc:meta])* $name:ident, |$held:ident| $attempt:expr) => {
        $(#[$doc])*
        #[derive(FromBytes)]
        #[repr(C)]
        pub struct $name {
            held: AtomicU32,
        }

        // SAFETY: an attempt succeeds only if it changes the flag from 0 in one step, which acquires
        // the release in `unlock`.
        unsafe impl RawSpinLock for $name {
            type Caller = Anyone;

            #[inline]
            fn lock(&self, caller: &Anyone) {
                spin_until(|| self.try_lock(caller));
            }

            #[inline]
            fn try_lock(&self, _: &Anyone) -> bool {
                let $held = &self.held;
                $attempt
            }

            #[inline]
            unsafe fn unlock(&self, _: &Anyone) {
                self.held.store(0, Release);
            }
        }
    };
}

flag_lock! {
    /// Test-and-set by swap: every attempt is a write. Unfair. 4 bytes.
    TestAndSet, |held| held.swap(1, Acquire) == 0
}

flag_lock! {
    /// Test-and-set by compare-and-swap. Unfair. 4 bytes.
    CompareAndSwap, |held| held.compare_exchange(0, 1, Acquire, Relaxed).is_ok()
}

flag_lock! {
    /// Test-and-test-and-set: waiters read their cached copy, and write only when the lock looks
    /// free. Unfair. 4 bytes.
    TestAndTestAndSet, |held| held.load(Relaxed) == 0 && held.swap(1, Acquire) == 0
}
