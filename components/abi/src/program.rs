//! What `wire --threads` tells each PD of a threaded program. It lies in the PD's private page.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// The symbol of the [`ThreadSetup`]. The name carries the format's version.
pub const PROGRAM_SYMBOL: &str = "microkit_futex_program_v1";

/// The size of a table that any thread's index fits.
pub const MAX_THREADS: usize = 64;
/// The most symbols in a program's shared data that the Microkit tool can be asked to set.
pub const MAX_SETVARS: usize = 128;
/// In [`ThreadSetup::index`]: the PD is no thread, but the program's supervisor.
pub const SUPERVISOR: u8 = 0xff;
/// In place of a channel that the PD does not have.
pub const NO_CHANNEL: u8 = 0xff;
/// The id of the console's I/O ports in the supervisor.
pub const CONSOLE_PORTS_ID: u8 = 0;

/// The values of [`ThreadSetup::console`].
pub mod console {
    /// The kernel's debug console, if it has one.
    pub const KERNEL: u8 = 0;
    /// A PL011 whose registers are mapped at `console_address`.
    pub const PL011: u8 = 1;
    /// A 16550 whose registers are mapped at `console_address`, or on x86 are the ports from there.
    pub const NS16550: u8 = 2;
}

/// A word of shared data, and the value that the Microkit tool gave it.
///
/// The tool can write only to a PD's own segments, so the first thread copies the value.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Setvar {
    /// The word's address, or zero after the last.
    pub address: u64,
    /// Its value.
    pub value: u64,
}

/// The released name of [`ThreadSetup`].
pub use ThreadSetup as Program;

/// A threaded program, as one of its PDs sees it.
#[derive(Clone, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct ThreadSetup {
    /// This PD's thread, counting the first as zero, or [`SUPERVISOR`]. It is also the supervisor's
    /// id for that child and for its channel to it.
    pub index: u8,
    /// How many threads there can be, the first included.
    pub capacity: u8,
    /// The priority at which each thread's PD starts.
    pub priority: u8,
    /// The highest that a thread can be given.
    pub priority_limit: u8,
    /// A thread's channel to its supervisor, or a supervisor's to the one that has the console.
    pub supervisor_channel: u8,
    /// The first thread's id for the channel on which the supervisor wakes it.
    pub wake_channel: u8,
    /// The kind of [`console`] that this PD drives.
    pub console: u8,
    /// One if the threads may use floating point.
    pub has_fpu: u8,
    /// Where the console's registers are.
    pub console_address: u64,
    /// The channels that the first thread may notify, as bits.
    pub notifiable: u64,
    /// The lowest address of the first thread's stack. The others' follow, each above a guard.
    pub stacks: u64,
    /// The size of each stack.
    pub stack_size: u64,
    /// The size of the unmapped range below each stack.
    pub guard_size: u64,
    /// The heap's address.
    pub heap: u64,
    /// The heap's size.
    pub heap_size: u64,
    /// The program's name, which is that of its first PD, padded with zeros.
    pub name: [u8; crate::NAME_LENGTH],
    /// The client number of each thread.
    pub clients: [u8; MAX_THREADS],
    /// The core of each thread.
    pub cores: [u8; MAX_THREADS],
    /// Filled in for the first thread only.
    pub setvars: [Setvar; MAX_SETVARS],
}
