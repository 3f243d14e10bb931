//! sDDF's timer protocol, whose calls carry one word each way, and what `wire` gives our timer.

use zerocopy::{FromBytes, Immutable, IntoBytes};

/// Returns the nanoseconds since boot.
pub const GET_TIME: u64 = 0;
/// Replaces the caller's one timeout. Its channel is notified once that many nanoseconds have passed.
pub const SET_TIMEOUT: u64 = 1;

/// The start of a read-only page that gives the frequency of the CPU's counter.
///
/// It has the layout of a block of seL4's boot info, because on x86-64 only the kernel knows the
/// frequency. On RISC-V `wire` fills the page. AArch64 has a register instead.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C, packed(4))]
pub struct CounterPage {
    /// [`HERTZ`](Self::HERTZ) or [`X86_TSC_FREQUENCY`](Self::X86_TSC_FREQUENCY).
    pub kind: u64,
    /// The size of this struct.
    pub length: u64,
    /// The frequency, in the unit of its kind.
    pub value: u32,
}

impl CounterPage {
    /// The value is in hertz. No block of the boot info has this kind.
    pub const HERTZ: u64 = u64::from_le_bytes(*b"futex Hz");
    /// The value is in megahertz, rounded down.
    pub const X86_TSC_FREQUENCY: u64 = 5;

    /// The page for a counter with this many ticks in a second.
    pub const fn in_hertz(value: u32) -> Self {
        Self { kind: Self::HERTZ, length: size_of::<Self>() as u64, value }
    }

    /// Ticks in a second, unless nothing filled the page.
    pub const fn frequency(&self) -> Option<u64> {
        match self.kind {
            Self::HERTZ => Some(self.value as u64),
            // Rounded up, since too low a frequency would end every timeout early.
            Self::X86_TSC_FREQUENCY => Some((self.value as u64 + 1) * 1_000_000),
            _ => None,
        }
    }
}
