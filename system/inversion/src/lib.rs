//! High needs a lock that low holds, just as medium has work to do. Without inheritance, high waits
//! for all of medium's work. With it, high waits only for low's critical section.

#![no_std]

use microkit_futex::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use microkit_futex::{Mutex, PlainMutex, Semaphore, diagnostics, region, shared};
use pd::{Program, println};

const CRITICAL_SECTION: u64 = 4_000_000;
const MEDIUMS_WORK: u64 = 2_000_000;
/// Whether the lock inherits, and how many times medium does its work.
const ROUNDS: [(bool, u32); 4] = [(false, 1), (false, 10), (true, 1), (true, 10)];

shared! {
    struct Stage {
        plain: PlainMutex<u32>,
        inheriting: Mutex<u32>,
        start_high: Semaphore,
        start_medium: Semaphore,
        work_done: AtomicU32,
        waits: [Wait; ROUNDS.len()],
    }
}

shared! {
    /// What passed while high waited.
    struct Wait {
        nanoseconds: AtomicU64,
        work_done: AtomicU32,
    }
}

fn stage() -> &'static Stage {
    region("locks").unwrap()
}

fn with_lock(inherits: bool, critical_section: impl FnOnce()) {
    if inherits {
        let _guard = stage().inheriting.lock().unwrap();
        critical_section();
    } else {
        let _guard = stage().plain.lock().unwrap();
        critical_section();
    }
}

struct High;

impl Program for High {
    fn init() -> Self {
        let stage = stage();
        for ((inherits, _), wait) in ROUNDS.into_iter().zip(&stage.waits) {
            stage.start_high.acquire().unwrap();
            stage.start_medium.release(1).unwrap();
            let (start, done_before) = (pd::clock(), stage.work_done.load(Relaxed));
            with_lock(inherits, || {
                wait.nanoseconds.store(pd::clock() - start, Relaxed);
                wait.work_done.store(stage.work_done.load(Relaxed) - done_before, Relaxed);
            });
        }
        Self
    }
}

struct Medium;

impl Program for Medium {
    fn init() -> Self {
        for (_, times) in ROUNDS {
            stage().start_medium.acquire().unwrap();
            for _ in 0..times {
                pd::work(MEDIUMS_WORK);
                stage().work_done.fetch_add(1, Relaxed);
            }
        }
        Self
    }
}

struct Low;

impl Program for Low {
    fn init() -> Self {
        // Low runs at its own priority only when the others are idle, so the rounds never overlap.
        for (inherits, _) in ROUNDS {
            with_lock(inherits, || {
                stage().start_high.release(1).unwrap();
                pd::work(CRITICAL_SECTION);
            });
        }
        diagnostics::print_trace();
        report(&stage().waits);
        Self
    }
}

fn report(waits: &[Wait; ROUNDS.len()]) {
    let microseconds = waits.each_ref().map(|wait| wait.nanoseconds.load(Relaxed) / 1000);
    for (((inherits, times), wait), waited) in ROUNDS.into_iter().zip(waits).zip(microseconds) {
        let inheritance = if inherits { "on, " } else { "off," };
        println!("inheritance {inheritance} medium's work {times:2}x: high waited {waited:5} us");
        let expected = if inherits { 0 } else { times };
        assert_eq!(wait.work_done.load(Relaxed), expected, "medium's work while high waited");
    }

    // Only on one core can QEMU's clock count instructions. Elsewhere the order above is the proof.
    if pd::cores() == 1 && !pd::SIMULATED {
        let [off_once, off_tenfold, on_once, on_tenfold] = microseconds;
        assert!(off_tenfold > 3 * off_once, "medium did not hold high up");
        assert!(on_tenfold.abs_diff(on_once) * 100 < on_once, "medium held high up");
    }
    println!("ok examples::inversion");
    pd::pass();
}

pd::programs! { high: High, medium: Medium, low: Low }
