//! What the QEMU runner adds to a system, and where a PD finds it.

use zerocopy::{Immutable, IntoBytes};

/// The address of a page that all PDs share. It starts with the [`Settings`].
pub const SHARED_PAGE: usize = 0x3e_0000_0000;
/// The address of the UART's registers, on ARM and RISC-V.
pub const UART: usize = SHARED_PAGE + 0x1000;
/// The address of the page of boot info that has the counter's frequency, on x86.
pub const COUNTER_PAGE: usize = UART;
/// The id of a PD's console port, on x86.
pub const PORT_ID: u64 = 61;
/// Starts each line, so that the runner can pick out a line that interrupts another.
pub const LINE_START: u8 = 0x02;

/// What only the runner knows.
#[derive(Immutable, IntoBytes)]
#[repr(C)]
pub struct Settings {
    pub cores: u64,
    /// The frequency of the architecture's counter, or zero for the one that the kernel measured.
    pub ticks_per_second: u64,
    pub argument_length: u64,
    pub argument: [u8; 256],
}
