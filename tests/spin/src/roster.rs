//! Every spin lock, and a caller for each, so that a test is written once for all of them.

use microkit_futex_spinlocks::*;

/// What any lock's caller can be made from.
#[derive(Clone, Copy)]
pub struct Entrant {
    pub index: usize,
    pub clock: fn() -> u64,
    pub patience: u64,
}

/// A lock's [`RawSpinLock::Caller`].
pub trait Enrol: Sized {
    /// `None` if the lock has no room for this index.
    ///
    /// # Safety
    /// As for [`Contender::new`] and [`TimedContender::new`].
    unsafe fn enrol(entrant: Entrant) -> Option<Self>;
}

impl Enrol for Anyone {
    unsafe fn enrol(_: Entrant) -> Option<Self> {
        Some(Anyone)
    }
}

impl<const N: usize> Enrol for Contender<N> {
    unsafe fn enrol(entrant: Entrant) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe { Contender::new(entrant.index) }
    }
}

impl<const N: usize> Enrol for TimedContender<N> {
    unsafe fn enrol(entrant: Entrant) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe { Some(Self::new(Contender::enrol(entrant)?, entrant.clock, entrant.patience)) }
    }
}

/// A spin lock that a test can make callers for.
pub trait Lock: RawSpinLock<Caller: Enrol> {}

impl<R: RawSpinLock<Caller: Enrol>> Lock for R {}

/// Something to do with each lock.
pub trait Visitor {
    /// `room` is the most contenders that the lock can take.
    fn visit<R: Lock>(&mut self, name: &'static str, room: usize);
}

/// Visits every lock, sized for `N` contenders where it has a size.
pub fn each_lock<const N: usize>(visitor: &mut impl Visitor) {
    visitor.visit::<TestAndSet>("TestAndSet", N);
    visitor.visit::<CompareAndSwap>("CompareAndSwap", N);
    visitor.visit::<TestAndTestAndSet>("TestAndTestAndSet", N);
    visitor.visit::<Backoff>("Backoff", N);
    visitor.visit::<Ticket>("Ticket", N);
    visitor.visit::<BoundedWaiting<N>>("BoundedWaiting", N);
    visitor.visit::<Peterson>("Peterson", 2);
    visitor.visit::<Anderson<N>>("Anderson", N);
    visitor.visit::<Clh<N>>("Clh", N);
    visitor.visit::<Mcs<N>>("Mcs", N);
    visitor.visit::<Hemlock<N>>("Hemlock", N);
    visitor.visit::<TimePublished<N>>("TimePublished", N);
}
