//! The Rust PD that shares locks with the C director. `player/with_rust.c` is the other half.

use core::cell::Cell;
use core::mem::offset_of;

use microkit_futex::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex::preempt::{RunningQueue, UnpreemptedMutex};
use microkit_futex::{
    Barrier, Condvar, Mutex, Once, PlainMutex, ReentrantMutex, RwLock, Semaphore, exit, region,
    shared,
};
use microkit_futex_spinlocks::*;

const ROUNDS: u32 = 10;

shared! {
    struct Pair {
        go: Semaphore,
        order: AtomicU32,
        both: Barrier<2>,
        once: Once,
        changed: Condvar,
        mutex: Mutex<u32>,
        recursive: ReentrantMutex<Cell<u32>>,
        plain: PlainMutex<u32>,
        rwlock: RwLock<u32>,
        unpreempted: UnpreemptedMutex<u32>,
        running: RunningQueue<u32>,
        tas: SpinLock<TestAndSet, u32>,
        cas: SpinLock<CompareAndSwap, u32>,
        ttas: SpinLock<TestAndTestAndSet, u32>,
        backoff: SpinLock<Backoff, u32>,
        ticket: SpinLock<Ticket, u32>,
        bounded: SpinLock<BoundedWaiting<8>, u32>,
        peterson: SpinLock<Peterson, u32>,
        anderson: SpinLock<Anderson<8>, u32>,
        clh: SpinLock<Clh<8>, u32>,
        mcs: SpinLock<Mcs<8>, u32>,
        hemlock: SpinLock<Hemlock<8>, u32>,
        published: SpinLock<TimePublished<8>, u32>,
    }
}

// C asserts the same numbers.
const _: () = assert!(offset_of!(Pair, mutex) == 28 && offset_of!(Pair, tas) == 344);
const _: () = assert!(offset_of!(Pair, anderson) == 448 && size_of::<Pair>() == 4224);

/// Loses an update unless it is excluded from the director's.
fn slowly_plus_one(value: u32) -> u32 {
    pd::yield_now();
    value + 1
}

fn increment(counter: &mut u32) {
    *counter = slowly_plus_one(*counter);
}

fn increment_under(pair: &Pair, order: u32) {
    // SAFETY: the director is contender 0.
    let (me, of_two) = unsafe { (Contender::new(7).unwrap(), Contender::new(1).unwrap()) };
    match order {
        0 => increment(&mut pair.mutex.lock().unwrap()),
        1 => pair.recursive.lock().unwrap().update(slowly_plus_one),
        2 => increment(&mut pair.plain.lock().unwrap()),
        3 => increment(&mut pair.rwlock.write().unwrap()),
        4 => increment(&mut pair.unpreempted.lock().unwrap()),
        5 => increment(&mut pair.running.lock().unwrap()),
        6 => increment(&mut pair.tas.lock(&Anyone)),
        7 => increment(&mut pair.cas.lock(&Anyone)),
        8 => increment(&mut pair.ttas.lock(&Anyone)),
        9 => increment(&mut pair.backoff.lock(&Anyone)),
        10 => increment(&mut pair.ticket.lock(&Anyone)),
        11 => increment(&mut pair.bounded.lock(&me)),
        12 => increment(&mut pair.peterson.lock(&of_two)),
        13 => increment(&mut pair.anderson.lock(&Anyone)),
        14 => increment(&mut pair.clh.lock(&me)),
        15 => increment(&mut pair.mcs.lock(&me)),
        16 => increment(&mut pair.hemlock.lock(&me)),
        // SAFETY: the clock is a constant.
        17 => increment(&mut pair.published.lock(&unsafe { TimedContender::new(me, || 0, 0) })),
        _ => panic!("no order {order}"),
    }
}

const SIGNAL: u32 = 100;
const INITIALISE: u32 = 101;
const DIE_HOLDING: u32 = 102;

pub struct Partner;

impl pd::Program for Partner {
    fn init() -> Self {
        let pair = region::<Pair>("pair").unwrap();
        loop {
            pair.go.acquire().unwrap();
            pair.both.wait().unwrap();
            match pair.order.load(Relaxed) {
                SIGNAL => {
                    *pair.mutex.lock().unwrap() = SIGNAL;
                    pair.changed.notify_one();
                }
                INITIALISE => pair.once.call_once(|| {}).unwrap(),
                DIE_HOLDING => {
                    let _guard = pair.mutex.lock().unwrap();
                    exit(-7);
                }
                order => (0..ROUNDS).for_each(|_| increment_under(pair, order)),
            }
            pair.both.wait().unwrap();
        }
    }
}
