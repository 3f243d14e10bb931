//! What `wire` tells the layer that runs a Linux executable, and how the executable enters it.
//!
//! `wire` replaces each system call instruction, a *site*, with a jump to a *stub* of its own. A stub
//! begins with a fixed sequence of [`call_length`] bytes, which enters the layer at [`GATE_SYMBOL`]
//! and gives it the address just after the sequence. The layer returns there with the result, and
//! with every register as Linux would leave it. The rest of the stub goes back to the executable.
//!
//! | Architecture | The sequence | The rest |
//! | --- | --- | --- |
//! | AArch64 | `stp x16, x30, [sp, #-16]`, two instructions that put the gate in `x16`, `blr x16` | `ldp x16, x30, [sp, #-16]`, and a jump |
//! | RISC-V | `sd t0, -8(sp)`, `auipc t0`, `jalr t0, t0`, four bytes each | `ld t0, -8(sp)`, and a jump |
//! | x86-64 | `lea rcx, [rip + 5]`, `jmp` with 32 bits | any instructions that the jump displaced, and a jump |
//!
//! On x86-64, displaced instructions that come before the site go before the sequence. To restart a
//! call, the layer returns into the sequence, after any instruction that saves registers.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// The symbol of the [`Launch`], in the layer's initialised data. The name carries the format's version.
pub const LAUNCH_SYMBOL: &str = "microkit_futex_linux_v1";
/// Where stubs enter the layer.
pub const GATE_SYMBOL: &str = "microkit_futex_linux_gate";
/// Where the layer is linked. An executable and its stubs lie below.
pub const LAYER_BASE: u64 = 0x6000_0000;

/// The length of the sequence that enters the layer.
pub const fn call_length(is_aarch64: bool) -> u64 {
    if is_aarch64 { 16 } else { 12 }
}

/// An array in memory that the threads and their supervisor can read.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Span {
    /// Its address, which is aligned for its elements.
    pub address: u64,
    /// How many elements it has.
    pub count: u64,
}

/// A row of a table that takes one address to another. Each table is sorted by `from`.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Link {
    /// The address that is looked up.
    pub from: u64,
    /// The address that is found.
    pub to: u64,
}

/// A file that the executable can read.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct File {
    /// The bytes of its absolute path, which has no `.`, `..`, doubled slash or final zero.
    pub path: Span,
    /// Its bytes.
    pub contents: Span,
}

/// An executable that is ready to run. Every address is one at which it is loaded.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Launch {
    /// Its entry point.
    pub entry: u64,
    /// What loading has added to the addresses in its file.
    pub bias: u64,
    /// Its ELF program headers, as the file has them.
    pub program_headers: Span,
    /// The bytes of its arguments, each ended by a zero. The first is its own name.
    pub arguments: Span,
    /// The bytes of its environment, each `NAME=VALUE` ended by a zero.
    pub environment: Span,
    /// The bytes of its standard input.
    pub input: Span,
    /// The bytes of its working directory, in the form of [`File::path`].
    pub directory: Span,
    /// Its [`File`]s.
    pub files: Span,
    /// [`Link`]s from the start of each stub's sequence to the site that the stub stands for.
    pub sites: Span,
    /// [`Link`]s from each instruction that `wire` made trap to where the thread is to go on.
    pub traps: Span,
    /// The wall clock at boot, in nanoseconds since 1970.
    pub boot_time: u64,
    /// What random numbers are made from, where the CPU has no generator.
    pub seed: [u8; 32],
}
