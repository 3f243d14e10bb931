//! Counts instructions, which QEMU makes one nanosecond each.
//!
//! The profiler finds the marks in its trace. It takes the last start and stop before an end.

use core::hint::black_box;

// The marks' bodies differ, so that the compiler cannot merge them.

#[unsafe(no_mangle)]
#[inline(never)]
pub fn bench_mark_start() -> u64 {
    black_box(0_u8);
    pd::clock()
}

#[unsafe(no_mangle)]
#[inline(never)]
pub fn bench_mark_stop() -> u64 {
    black_box(1_u8);
    pd::clock()
}

#[unsafe(no_mangle)]
#[inline(never)]
pub fn bench_mark_end() {
    black_box(2_u8);
}

/// The instructions that the whole machine runs during `action`, and its result.
#[inline(always)]
pub fn time<T>(action: impl FnOnce() -> T) -> (u64, T) {
    let start = bench_mark_start();
    let result = action();
    (bench_mark_stop() - start, result)
}
