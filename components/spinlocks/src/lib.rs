//! Spin locks that work between address spaces.
//!
//! Every lock is valid when zeroed, holds indexes instead of pointers, and needs no server. Each is
//! a `repr(C)` type that implements [`RawSpinLock`]; [`SpinLock`] pairs any of them with data.
//!
//! **Spinning on a lower-priority holder on the same core never ends.** Give each contender a core
//! of its own, or use a lock that blocks.
//!
//! ```
//! use microkit_futex_spinlocks::{Anyone, Contender, Mcs, SpinLock, Ticket};
//!
//! let hits = SpinLock::<Ticket, u64>::new(0);
//! *hits.lock(&Anyone) += 1;
//!
//! // SAFETY: nobody else takes these locks as contender 2.
//! let me = unsafe { Contender::new(2) }.unwrap();
//! let misses = SpinLock::<Mcs<4>, u64>::new(0);
//! let guard = misses.lock(&me);
//! assert!(misses.try_lock(&me).is_none());
//! ```
//!
//! A peer that scribbles on a lock can break its exclusion or make it spin for ever, as it can
//! scribble on the data. It cannot make a lock panic or touch memory outside itself.

#![no_std]
#![deny(missing_docs)]

mod anderson;
mod backoff;
mod bounded_waiting;
mod caller;
mod clh;
mod guard;
mod hemlock;
mod mcs;
mod peterson;
mod test_and_set;
mod ticket;
mod time_published;

pub use anderson::Anderson;
pub use backoff::Backoff;
pub use bounded_waiting::BoundedWaiting;
pub use caller::{Anyone, Contender};
pub use clh::Clh;
pub use guard::{Guard, SpinLock};
pub use hemlock::{Hemlock, HemlockSet};
pub use mcs::Mcs;
pub use peterson::Peterson;
pub use test_and_set::{CompareAndSwap, TestAndSet, TestAndTestAndSet};
pub use ticket::Ticket;
pub use time_published::{TimePublished, TimedContender};

use microkit_futex_abi::Shared;
use microkit_futex_abi::atomic::spin_loop;
use zerocopy::FromBytes;

/// A lock without data. Zeroed memory is an unlocked one.
///
/// # Safety
/// Between a successful `lock` or `try_lock` and its `unlock`, no other may succeed, even for the
/// same caller. Each `unlock` must happen before the next success.
pub unsafe trait RawSpinLock: Shared {
    /// What the lock must know about its caller: [`Anyone`], [`Contender`] or [`TimedContender`].
    type Caller;

    /// Spins until the caller holds the lock; for ever, if it already does.
    fn lock(&self, caller: &Self::Caller);

    /// Takes the lock if nobody holds it or competes for it.
    fn try_lock(&self, caller: &Self::Caller) -> bool;

    /// Releases the lock.
    ///
    /// # Safety
    /// `caller` must hold it.
    unsafe fn unlock(&self, caller: &Self::Caller);
}

/// Gives `T` a cache line, so that spinning on it disturbs nobody else.
#[derive(FromBytes)]
#[repr(C, align(64))]
struct Line<T>(T);

impl<T> core::ops::Deref for Line<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

#[inline(always)]
fn spin_until(mut ready: impl FnMut() -> bool) {
    while !ready() {
        spin_loop();
    }
}

macro_rules! shared {
    ($($lock:ident $(<$($size:ident),+>)?),* $(,)?) => {$(
        // SAFETY: the lock is made of atomic integers alone.
        unsafe impl$(<$(const $size: usize),+>)? Shared for $lock$(<$($size),+>)? {}
    )*};
}

shared! {
    TestAndSet, CompareAndSwap, TestAndTestAndSet, Backoff, Ticket, BoundedWaiting<N>, Peterson,
    Anderson<N>, Clh<N>, Mcs<N>, HemlockSet<LOCKS, N>, TimePublished<N>,
}
