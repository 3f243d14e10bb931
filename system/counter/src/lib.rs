//! Four PDs make a million increments of one counter: first without a lock, and then with one.

#![no_std]

use microkit_futex::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use microkit_futex::{Barrier, Mutex, diagnostics, region, shared};
use pd::{Program, println};

const WORKERS: u8 = 4;
const INCREMENTS: u64 = 1_000_000;

shared! {
    struct Counters {
        guarded: Mutex<u64>,
        unguarded: AtomicU64,
        times_blocked: AtomicU32,
        everybody: Barrier<WORKERS>,
    }
}

/// Takes long enough between a read and its write for a time slice to end there.
fn plus_one(value: u64) -> u64 {
    pd::work(40);
    value + 1
}

struct Worker;

impl Program for Worker {
    fn init() -> Self {
        let counters = region::<Counters>("locks").unwrap();
        let my_share = 0..INCREMENTS / u64::from(WORKERS);

        counters.everybody.wait().unwrap();
        for _ in my_share.clone() {
            counters.unguarded.store(plus_one(counters.unguarded.load(Relaxed)), Relaxed);
        }

        counters.everybody.wait().unwrap();
        let blocked_before = diagnostics::times_blocked();
        for _ in my_share {
            let mut counter = counters.guarded.lock().unwrap();
            *counter = plus_one(*counter);
        }
        counters.times_blocked.fetch_add(diagnostics::times_blocked() - blocked_before, Relaxed);

        if counters.everybody.wait().unwrap().is_leader() {
            report(counters);
        }
        Self
    }
}

fn report(counters: &Counters) {
    let unguarded = counters.unguarded.load(Relaxed);
    let guarded = *counters.guarded.lock().unwrap();
    let times_blocked = counters.times_blocked.load(Relaxed);
    println!("without the lock: {unguarded} of {INCREMENTS} increments");
    println!(
        "with the lock:    {guarded} of {INCREMENTS} increments, blocked {times_blocked} times"
    );

    assert_eq!(guarded, INCREMENTS, "the lock lost updates");
    assert!(
        unguarded < INCREMENTS && times_blocked > 0,
        "the workers never met, so this proves nothing"
    );
    diagnostics::print_trace();
    println!("ok examples::counter");
    pd::pass();
}

pd::programs! { worker: Worker }
