//! Makes a static Linux executable fit to run on seL4.
//!
//! seL4 would take a Linux system call for one of its own, so none may reach it. The file is checked
//! and loaded (`elf`). The module for its architecture then finds each call in its `code`, and puts a
//! jump to one of the `stubs` in its place. [`microkit_futex_abi::linux`] says what a stub does.

mod aarch64;
mod areas;
mod code;
mod elf;
mod riscv;
mod stubs;
mod targets;
mod x86;

use std::fmt;

use microkit_futex_abi::linux::{Link, Span};

pub use areas::Area;
pub use elf::{Executable, is_microkit_image};
use stubs::Stubs;

use crate::board::Board;

/// The file name of the layer's image.
pub const LAYER_IMAGE: &str = "microkit_futex_linux.elf";
const PAGE: u64 = 0x1000;

/// Why a file cannot be run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unfit {
    /// What is wrong, in words that follow the file's name.
    pub cause: String,
    pub fix: String,
}

impl Unfit {
    fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { cause: cause.into(), fix: fix.into() }
    }
}

impl fmt::Display for Unfit {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}\n  fix: {}", self.cause, self.fix)
    }
}

/// An executable whose system calls all go to the layer.
pub struct Rewritten {
    pub entry: u64,
    pub bias: u64,
    pub program_headers: Span,
    /// Its memory and that of its stubs, in order of address.
    pub areas: Vec<Area>,
    /// As [`Launch::sites`](microkit_futex_abi::linux::Launch::sites).
    pub sites: Vec<Link>,
    /// As [`Launch::traps`](microkit_futex_abi::linux::Launch::traps).
    pub traps: Vec<Link>,
}

impl Executable<'_> {
    /// Sends every system call to the layer's gate, which is at the address `gate`.
    pub fn rewrite(&self, gate: u32) -> Result<Rewritten, Unfit> {
        let rewrite = match self.board {
            Board::QemuVirtAarch64 => aarch64::rewrite,
            Board::QemuVirtRiscv64 => riscv::rewrite,
            Board::X86_64Generic => x86::rewrite,
        };
        let Stubs { banks, patches, mut sites, mut traps } = rewrite(self, gate.into())?;
        let mut areas = areas::of(self);
        for (address, bytes) in &patches {
            areas.iter_mut().for_each(|area| area.write(*address, bytes));
        }
        areas.extend(banks.into_iter().filter_map(stubs::Bank::into_area));
        areas.sort_by_key(|area| area.range.start);
        sites.sort_by_key(|link| link.from);
        traps.sort_by_key(|link| link.from);
        let (entry, program_headers) = (self.entry, self.program_headers);
        Ok(Rewritten { entry, bias: self.bias, program_headers, areas, sites, traps })
    }
}
