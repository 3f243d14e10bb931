//! From the counter's ticks to times for people.

use std::num::NonZeroU64;

/// The counter's frequency, if it is known.
#[derive(Clone, Copy, Default)]
pub struct Clock(pub Option<NonZeroU64>);

impl Clock {
    /// A tick of unknown length counts as a nanosecond.
    pub fn microseconds(self, ticks: u64) -> f64 {
        ticks as f64 * 1e6 / self.0.map_or(1e9, |frequency| frequency.get() as f64)
    }

    /// A unit in which `ticks` is a short number, and the ticks in one of it.
    pub fn unit(self, ticks: u64) -> (&'static str, f64) {
        let Some(frequency) = self.0 else { return ("ticks", 1.0) };
        let second = frequency.get() as f64;
        [("s", second), ("ms", second / 1e3), ("us", second / 1e6)]
            .into_iter()
            .find(|&(_, size)| ticks as f64 >= size)
            .unwrap_or(("ns", second / 1e9))
    }

    pub fn text(self, ticks: u64) -> String {
        let (unit, size) = self.unit(ticks);
        let decimals = if matches!(unit, "ticks" | "ns") { 0 } else { 1 };
        format!("{:.decimals$} {unit}", ticks as f64 / size)
    }
}
