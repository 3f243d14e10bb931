//! The PDs that bound the delay when seL4 on RISC-V loses a core's reschedule.

use std::collections::BTreeSet;

use super::system::{Pd, System};
use crate::board::SdkBoard;
use crate::build::{Stamp, Version};

pub const IMAGE: &str = "microkit_futex_heartbeat.elf";
/// In microseconds. The kernel refuses a very short budget.
pub const SHORTEST_PERIOD: u32 = 200;

/// The first SDK whose kernel, seL4 17.0.0, loses no reschedule.
const FIXED_IN: Version = [2, 4, 0];

/// Whether the kernel that an image was linked for may have the defect.
pub fn are_needed(stamp: &Stamp) -> bool {
    SdkBoard::named(&stamp.board).is_none_or(|board| board.alike().architecture() == "riscv64")
        && stamp.version.is_none_or(|version| version < FIXED_IN)
}

/// A beat needs almost none. But the kernel recovers an overrun at one budget a period, so with a
/// small budget a beat that an emulator held up for milliseconds would be the last for seconds.
pub fn budget(period: u32) -> u32 {
    period / 2
}

pub fn name(cpu: u8) -> String {
    format!("futex_heartbeat{cpu}")
}

/// The other cores on which the server can interrupt one of the PDs whose TCB it holds. A passive one
/// runs on its caller's.
pub fn exposed_cores(system: &System, controlled: &[&Pd], server_cpu: u8) -> BTreeSet<u8> {
    let mut cores: BTreeSet<_> = match controlled.iter().any(|pd| pd.passive) {
        true => system.pds.iter().map(|pd| pd.cpu).collect(),
        false => controlled.iter().map(|pd| pd.cpu).collect(),
    };
    cores.remove(&server_cpu);
    cores
}
