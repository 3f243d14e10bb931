//! What the spin locks promise about their memory. One thread is enough to check it.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use microkit_futex_abi::atomic::Ordering;
use microkit_futex_abi::atomic::hosted::{self, Access, Memory};
use microkit_futex_spinlocks::*;
use spin_tests::roster::{Enrol, Entrant, Lock, Visitor, each_lock};
use zerocopy::FromBytes;

const N: usize = 3;

fn caller<R: Lock>(index: usize) -> R::Caller {
    // SAFETY: each test has one thread, and the clock is a constant.
    unsafe { R::Caller::enrol(Entrant { index, clock: || 1 << 40, patience: 1 }) }.unwrap()
}

/// A test with a body that runs for every lock `R`.
macro_rules! for_every_lock {
    ($(fn $test:ident<$R:ident>($name:ident) $body:block)*) => {$(
        #[test]
        fn $test() {
            struct Test;
            impl Visitor for Test {
                fn visit<$R: Lock>(&mut self, $name: &'static str, _: usize) $body
            }
            each_lock::<N>(&mut Test);
        }
    )*};
}

/// Checks that accesses stay in bounds, and unwinds with `Spinning` from a wait that does not end.
struct Watchdog {
    bounds: RefCell<Range<usize>>,
    spins: Cell<u32>,
}

struct Spinning;

impl Memory for Watchdog {
    fn access(&self, access: Access, perform: &dyn Fn() -> u64) -> u64 {
        assert!(self.bounds.borrow().contains(&access.address), "an access outside the lock");
        perform()
    }

    fn fence(&self, _: Ordering) {}

    fn spin(&self) {
        if self.spins.replace(self.spins.get() + 1) > 50 {
            resume_unwind(Box::new(Spinning));
        }
    }
}

/// Whether `step` returns, as opposed to spinning. Any panic fails the test.
fn returns<R>(lock: &R, step: impl FnOnce()) -> bool {
    thread_local! {
        static WATCHDOG: &'static Watchdog =
            Box::leak(Box::new(Watchdog { bounds: RefCell::new(0..0), spins: Cell::new(0) }));
    }
    let watchdog = WATCHDOG.with(|watchdog| *watchdog);
    let start = std::ptr::from_ref(lock).addr();
    watchdog.bounds.replace(start..start + size_of::<R>());
    watchdog.spins.set(0);
    hosted::install(Some(watchdog));
    let outcome = catch_unwind(AssertUnwindSafe(step));
    hosted::install(None);
    outcome.map_err(|panic| assert!(panic.is::<Spinning>(), "the lock panicked")).is_ok()
}

for_every_lock! {
    fn a_zeroed_lock_is_free_and_a_held_one_refuses_everyone<R>(name) {
        let lock = SpinLock::<R, u32>::new(0);
        let callers = [caller::<R>(0), caller::<R>(1)];
        for holder in [0, 0, 1, 0, 1, 1] {
            let guard = lock.try_lock(&callers[holder]).expect(name);
            assert!(callers.iter().all(|caller| lock.try_lock(caller).is_none()), "{name}");
            drop(guard);
            *lock.lock(&callers[holder]) += 1;
        }
        assert_eq!(*lock.lock(&callers[0]), 6, "{name}");
    }

    fn a_holder_that_locks_again_is_not_let_in_twice<R>(name) {
        let (lock, me) = (R::new_zeroed(), caller::<R>(1));
        lock.lock(&me);
        assert!(!returns(&lock, || lock.lock(&me)), "{name}");
    }

    fn a_used_lock_works_at_a_new_address<R>(name) {
        let (lock, me) = (Box::new(SpinLock::<R, u32>::new(0)), caller::<R>(1));
        *lock.lock(&me) = 7;
        let moved = *lock;
        assert!(returns(&moved, || assert_eq!(*moved.lock(&me), 7)), "{name}");
    }

    fn a_corrupt_lock_neither_panics_nor_strays<R>(name) {
        let mut random = 1_u64;
        let mut word = || {
            random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let wild = (random >> 20) as u32;
            [0, 0, 0, 1, N as u32, N as u32 + 1, u32::MAX, wild][(random >> 61) as usize]
        };
        let me = caller::<R>(1);
        let mut returned = 0;
        for _ in 0..500 {
            let bytes: Vec<u8> = (0..size_of::<R>() / 4).flat_map(|_| word().to_ne_bytes()).collect();
            // SAFETY: the lock guards nothing, so that a false release harms nothing.
            let unlock = |lock: &R, me: &R::Caller| unsafe { lock.unlock(me) };
            for step in [R::lock, |lock: &R, me: &R::Caller| _ = lock.try_lock(me), unlock] {
                let lock = R::read_from_bytes(&bytes).unwrap();
                returned += usize::from(returns(&lock, || step(&lock, &me)));
            }
        }
        assert!(returned > 500, "{name} mostly spun, so that little of it ran");
    }
}

#[test]
fn tickets_wrap_round() {
    fn crosses_zero<R: RawSpinLock<Caller = Anyone>>() {
        let lock = SpinLock::<R, ()>::read_from_bytes(&vec![0xff; size_of::<R>()]).unwrap();
        for _ in 0..2 * N {
            let guard = lock.try_lock(&Anyone).unwrap();
            assert!(lock.try_lock(&Anyone).is_none());
            drop(guard);
        }
    }
    crosses_zero::<Ticket>();
    crosses_zero::<Anderson<N>>();
}

#[test]
fn an_index_beyond_the_lock_makes_no_contender() {
    // SAFETY: the tokens take no lock.
    let made = [2, 3, 1 << 32].map(|index| unsafe { Contender::<3>::new(index) }.is_some());
    assert_eq!(made, [true, false, false]);
}

#[test]
fn sizes_and_alignments_are_as_documented() {
    fn layout<T>() -> (usize, usize) {
        (size_of::<T>(), align_of::<T>())
    }
    assert_eq!(layout::<TestAndSet>(), (4, 4));
    assert_eq!(layout::<CompareAndSwap>(), (4, 4));
    assert_eq!(layout::<TestAndTestAndSet>(), (4, 4));
    assert_eq!(layout::<Backoff>(), (8, 4));
    assert_eq!(layout::<Ticket>(), (8, 4));
    assert_eq!(layout::<Peterson>(), (12, 4));
    assert_eq!(layout::<BoundedWaiting<N>>(), (4 * (N + 1), 4));
    assert_eq!(layout::<Anderson<N>>(), (64 * (N + 1), 64));
    assert_eq!(layout::<Clh<N>>(), (64 * (N + 2), 64));
    assert_eq!(layout::<Mcs<N>>(), (64 * (N + 1), 64));
    assert_eq!(layout::<Hemlock<N>>(), (64 * (N + 1), 64));
    assert_eq!(layout::<HemlockSet<17, N>>(), (64 * N + 128, 64));
    assert_eq!(layout::<TimePublished<N>>(), (64 * (2 * N + 1), 64));
}
