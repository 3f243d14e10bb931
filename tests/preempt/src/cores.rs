//! The queue lock across cores.

use microkit_futex::atomic::{AtomicU32, Ordering::SeqCst, spin_loop};
use microkit_futex::preempt::RunningQueue;
use microkit_futex::{Barrier, Peer, Semaphore, region, shared};
use pd::{Program, println};

use crate::hints::hint_of;

const ROUNDS: u32 = if pd::SIMULATED { 100 } else { 2000 };

shared! {
    struct Shared {
        queue: RunningQueue<u32>,
        everybody: Barrier<4>,
        waiter_may_queue: Semaphore,
        freeze: Semaphore,
        frozen: AtomicU32,
        finished: AtomicU32,
        found_busy: AtomicU32,
    }
}

fn shared() -> &'static Shared {
    region("shared").unwrap()
}

fn spin_until(condition: impl Fn() -> bool) {
    while !condition() {
        spin_loop();
    }
}

/// Takes the CPU from the waiter behind the server's back, so that the moment just after a hand-over
/// lasts long enough to be looked at.
pub struct Freezer;

impl Program for Freezer {
    fn init() -> Self {
        loop {
            shared().freeze.acquire().unwrap();
            shared().frozen.store(1, SeqCst);
            spin_until(|| shared().frozen.load(SeqCst) == 0);
        }
    }
}

/// Returns whether the lock went to the waiter, which it does if the release falls in its slice.
fn hand_over_to(waiter: Peer) -> bool {
    let shared = shared();
    // SAFETY: the lock is a holder, a counter and then a ticket for each client, all words.
    let words = unsafe { &*core::ptr::from_ref(&shared.queue).cast::<[AtomicU32; 66]>() };
    let (hint, ticket) = (hint_of(waiter), &words[2 + usize::from(waiter.number())]);

    let guard = shared.queue.lock().unwrap();
    shared.waiter_may_queue.release(1).unwrap();
    spin_until(|| ticket.load(SeqCst) != 0);
    shared.freeze.release(1).unwrap();
    spin_until(|| shared.frozen.load(SeqCst) != 0);
    drop(guard);
    // Releasing a retaken lock may hand it over after all, so that waits until after the check.
    let retaken = shared.queue.try_lock();
    let handed = retaken.is_err();
    assert_eq!(hint.handed.load(SeqCst) != 0, handed);
    drop(retaken);
    shared.frozen.store(0, SeqCst);
    spin_until(|| ticket.load(SeqCst) == 0);
    handed
}

pub struct Queuer;

impl Program for Queuer {
    fn init() -> Self {
        let shared = shared();
        match pd::number() {
            10 => {
                let waiter = Peer::named("queuer20").unwrap();
                assert!((0..100).any(|_| hand_over_to(waiter)));
                println!(
                    "ok preempt::a_running_member_is_held_off_preemption_as_it_is_handed_the_lock"
                );
                shared.finished.store(1, SeqCst);
                shared.waiter_may_queue.release(1).unwrap();
            }
            20 => {
                while shared.waiter_may_queue.acquire().is_ok() && shared.finished.load(SeqCst) == 0
                {
                    drop(shared.queue.lock().unwrap());
                }
            }
            _ => {}
        }

        shared.everybody.wait().unwrap();
        let mut rounds = 0;
        while rounds < ROUNDS || shared.found_busy.load(SeqCst) < ROUNDS / 10 {
            let mut count = shared.queue.try_lock().unwrap_or_else(|_| {
                shared.found_busy.fetch_add(1, SeqCst);
                shared.queue.lock().unwrap()
            });
            let seen = *count;
            pd::work(200);
            *count = seen + 1;
            rounds += 1;
        }
        shared.finished.fetch_add(rounds, SeqCst);
        if shared.everybody.wait().unwrap().is_leader() {
            assert_eq!(*shared.queue.lock().unwrap() + 1, shared.finished.load(SeqCst));
            println!("ok preempt::the_queue_lock_excludes_across_cores_and_slices");
            pd::pass();
        }
        Self
    }
}
