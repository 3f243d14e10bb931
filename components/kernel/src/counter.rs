//! The CPU's free-running counter, which a PD reads with no system call.
//!
//! It is `cntpct_el0` on AArch64, `time` on RISC-V and the time-stamp counter on x86-64. Every timer
//! that `wire --add-timer` gives reports [`Clock::now`], so a PD that reads the counter itself agrees
//! with that timer.

use core::arch::asm;

use microkit_futex_abi::timer::CounterPage;

const SECOND: u64 = 1_000_000_000;

/// The counter's value. The read happens after every earlier instruction.
#[inline]
pub fn ticks() -> u64 {
    let ticks: u64;
    // SAFETY: the instructions change only the registers that are listed.
    unsafe {
        #[cfg(target_arch = "aarch64")]
        asm!("isb", "mrs {}, cntpct_el0", out(reg) ticks, options(nostack));
        // RISC-V orders the read of a control register as it does a device's input.
        #[cfg(target_arch = "riscv64")]
        asm!("fence r, i", "rdtime {}", out(reg) ticks, options(nostack));
        #[cfg(target_arch = "x86_64")]
        asm!("lfence", "rdtsc", "shl rdx, 32", "or rax, rdx", out("rax") ticks, out("rdx") _,
            options(nostack));
    }
    ticks
}

/// The counter's ticks in a second, if the CPU has that in a register. Only AArch64 does.
#[inline]
pub fn frequency() -> Option<u64> {
    #[cfg(target_arch = "aarch64")]
    {
        let frequency;
        // SAFETY: a PD can read the frequency wherever it can read the counter.
        unsafe { asm!("mrs {}, cntfrq_el0", out(reg) frequency, options(nomem, nostack)) };
        Some(frequency)
    }
    #[cfg(not(target_arch = "aarch64"))]
    None
}

/// Converts between the counter's ticks and nanoseconds.
///
/// Only [`new`](Self::new) divides. A result that does not fit is `u64::MAX`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clock {
    nanoseconds_per_tick: Ratio,
    ticks_per_nanosecond: Ratio,
}

impl Clock {
    /// The clock of a counter with `frequency` ticks in a second, unless that is zero.
    pub const fn new(frequency: u64) -> Option<Self> {
        if frequency == 0 {
            return None;
        }
        Some(Self {
            nanoseconds_per_tick: Ratio::new(SECOND, frequency),
            ticks_per_nanosecond: Ratio::new(frequency, SECOND),
        })
    }

    /// The clock of this CPU, unless its frequency is unknown.
    ///
    /// AArch64 has the frequency in a register, and needs no `page`.
    pub fn of_cpu(page: Option<&CounterPage>) -> Option<Self> {
        Self::new(page.map_or_else(frequency, CounterPage::frequency)?)
    }

    /// Nanoseconds since the counter started.
    #[inline]
    pub fn now(&self) -> u64 {
        self.nanoseconds(ticks())
    }

    /// The time of a tick. It never decreases, and is less than 2 ns below the exact value.
    #[inline]
    pub fn nanoseconds(&self, ticks: u64) -> u64 {
        self.nanoseconds_per_tick.times(ticks)
    }

    /// What [`nanoseconds`](Self::nanoseconds) multiplies by.
    pub const fn nanoseconds_per_tick(&self) -> Ratio {
        self.nanoseconds_per_tick
    }

    /// The first tick whose [`nanoseconds`](Self::nanoseconds) are at least those given.
    #[inline]
    pub fn ticks(&self, nanoseconds: u64) -> u64 {
        // The product is rounded down, so it falls short by at most two ticks and 2 ns.
        let mut ticks = self.ticks_per_nanosecond.times(nanoseconds);
        while self.nanoseconds(ticks) < nanoseconds && ticks < u64::MAX {
            ticks += 1;
        }
        ticks
    }
}

/// A fixed-point number with 64 bits on each side of the point, rounded down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ratio {
    /// The part before the point.
    pub whole: u64,
    /// The part after it.
    pub fraction: u64,
}

impl Ratio {
    /// It divides bit by bit, since the compiler's 128-bit division would add 1.5 KiB to every image.
    const fn new(numerator: u64, denominator: u64) -> Self {
        let (mut remainder, mut fraction) = ((numerator % denominator) as u128, 0);
        let mut bit = 1 << (u64::BITS - 1);
        while bit != 0 {
            remainder *= 2;
            if remainder >= denominator as u128 {
                remainder -= denominator as u128;
                fraction |= bit;
            }
            bit >>= 1;
        }
        Self { whole: numerator / denominator, fraction }
    }

    /// The product, rounded down, or `u64::MAX`.
    #[inline]
    pub fn times(self, number: u64) -> u64 {
        let part = ((u128::from(number) * u128::from(self.fraction)) >> 64) as u64;
        number.saturating_mul(self.whole).saturating_add(part)
    }
}
