//! The guest's view of time.

use crate::Board;

const GIGAHERTZ: u64 = 1_000_000_000;

/// The frequency of the guest's counter, where QEMU fixes it.
pub fn fixed_frequency(board: Board, icount: bool) -> Option<u64> {
    board.number("counter_hz").or(icount.then_some(GIGAHERTZ))
}

/// The frequency of the guest's counter, by the host's clock.
pub fn counter_frequency(board: Board, icount: bool) -> u64 {
    fixed_frequency(board, icount).unwrap_or_else(host_counter_frequency)
}

/// On an x86 host, the guest's time-stamp counter is the host's.
#[cfg(target_arch = "x86_64")]
fn host_counter_frequency() -> u64 {
    use std::time::{Duration, Instant};

    // SAFETY: every x86-64 processor has the instruction.
    let counter = || unsafe { std::arch::x86_64::_rdtsc() };
    // The tightest of several readings, since the host may interrupt any one.
    let sample = || {
        let readings = (0..16).map(|_| (counter(), Instant::now(), counter()));
        readings.min_by_key(|(before, _, after)| after.wrapping_sub(*before)).expect("16 readings")
    };
    let (first, start, _) = sample();
    std::thread::sleep(Duration::from_millis(30));
    let (last, end, _) = sample();
    ((last - first) as f64 / (end - start).as_secs_f64()) as u64
}

/// On other hosts, QEMU counts nanoseconds.
#[cfg(not(target_arch = "x86_64"))]
fn host_counter_frequency() -> u64 {
    GIGAHERTZ
}
