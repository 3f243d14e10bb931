//! The page from which a PD learns the frequency of the CPU's counter. Any number of PDs may map it.

use microkit_futex_abi::timer::CounterPage;
use zerocopy::IntoBytes;

use super::edit::{Markup, element};
use super::system::PAGE;
use crate::board::SdkBoard;

/// What fills the page.
#[derive(Clone, Copy)]
pub enum Counter {
    /// The kernel's boot info, on x86-64.
    BootInfo,
    /// A file that holds this frequency, on RISC-V.
    Hertz(u32),
}

impl Counter {
    /// The page of a board, unless its CPU has the frequency in a register.
    pub fn of(board: SdkBoard) -> Option<Self> {
        match board.alike().architecture() {
            "x86_64" => Some(Self::BootInfo),
            "riscv64" => Some(Self::Hertz(board.number("counter_hz")?.try_into().ok()?)),
            _ => None,
        }
    }

    pub fn region(self, name: &str, folder: &str) -> Markup {
        let region = element("memory_region").with("name", name);
        match self.file(folder) {
            Some((path, _)) => region.with_hex("size", PAGE).with("prefill_path", path),
            None => region.with("prefill_bootinfo", "x86_tsc_freq"),
        }
    }

    /// The path and the contents of the file that the region names.
    pub fn file(self, folder: &str) -> Option<(String, Vec<u8>)> {
        let Self::Hertz(frequency) = self else { return None };
        let mut bytes = CounterPage::in_hertz(frequency).as_bytes().to_vec();
        bytes.resize(PAGE as usize, 0);
        Some((format!("{folder}/counter.bin"), bytes))
    }
}
