//! Remembers what the executable asked for and did not get, for the report if it then fails.

use core::fmt;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicUsize};

use microkit_futex_thread as threads;
use syscalls::Sysno;

/// One more than the number of each call that gave `ENOSYS`, in the order of their first uses.
static CALLS: [AtomicUsize; 32] = [const { AtomicUsize::new(0) }; 32];
static HAD_TOO_MANY_THREADS: AtomicBool = AtomicBool::new(false);
static HAD_FULL_HEAP: AtomicBool = AtomicBool::new(false);
static ASKED_FOR_CPU_TIME: AtomicBool = AtomicBool::new(false);

#[cold]
pub fn note_call(number: usize) {
    let entry = number.saturating_add(1);
    let holds = |cell: &AtomicUsize| {
        cell.compare_exchange(0, entry, Relaxed, Relaxed).is_ok() || cell.load(Relaxed) == entry
    };
    CALLS.iter().any(holds);
}

pub fn note_too_many_threads() {
    HAD_TOO_MANY_THREADS.store(true, Relaxed);
}

pub fn note_full_heap() {
    HAD_FULL_HEAP.store(true, Relaxed);
}

pub fn note_cpu_clock() {
    ASKED_FOR_CPU_TIME.store(true, Relaxed);
}

pub fn explain(out: &mut fmt::Formatter) -> fmt::Result {
    let mut start = "microkit-futex: these system calls, or uses of them, are not supported:";
    for number in CALLS.iter().map_while(|cell| cell.load(Relaxed).checked_sub(1)) {
        match Sysno::new(number) {
            Some(call) => write!(out, "{start} {}", call.name()),
            None => write!(out, "{start} number {number}"),
        }?;
        start = ",";
    }
    if start == "," {
        writeln!(out)?;
    }
    if ASKED_FOR_CPU_TIME.load(Relaxed) {
        writeln!(out, "microkit-futex: clocks of CPU time are not supported")?;
    }
    if HAD_TOO_MANY_THREADS.load(Relaxed) {
        let count = threads::capacity() - 1;
        writeln!(
            out,
            "microkit-futex: a thread could not start: there are {count}, and --threads gives more"
        )?;
    }
    if HAD_FULL_HEAP.load(Relaxed) {
        let size = threads::heap().len() >> 20;
        writeln!(
            out,
            "microkit-futex: an allocation did not fit: the heap has {size} MiB, and --heap gives more"
        )?;
    }
    Ok(())
}
