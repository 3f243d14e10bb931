//! Knows where instructions start, and which of them a jump may lead to.
//!
//! A jump that is longer than its system call overwrites the neighbours too, so nothing may lead to
//! any but the first of them. A target that is only apparent costs at worst a trap, so every number
//! that could be one counts.

use std::ops::Range;

use super::Executable;

const START: u8 = 1;
const TARGET: u8 = 2;
const TAKEN: u8 = 4;

pub struct Targets {
    base: u64,
    /// Some of the flags above, for each byte from the first instruction to the last.
    flags: Vec<u8>,
}

impl Targets {
    /// Starts with the entry point, the functions, and the addresses of `width` bytes in the data. The
    /// data includes the relocations.
    pub fn new(executable: &Executable, width: usize) -> Self {
        let Executable { code, segments, bias, entry, .. } = executable;
        let base = code.first().map_or(0, |it| it.address);
        let size = code.last().map_or(0, |it| it.range().end - base);
        let mut targets = Self { base, flags: vec![0; size as usize] };
        code.iter().map(|it| it.address).chain([*entry]).for_each(|it| targets.add(it));
        for segment in segments {
            let skipped = segment.range.start.wrapping_neg() as usize % width;
            for bytes in segment.bytes.get(skipped..).unwrap_or_default().chunks_exact(width) {
                if let [a, b, c, d] | [a, b, c, d, 0, 0, 0, 0] = *bytes {
                    targets.add(u64::from(u32::from_le_bytes([a, b, c, d])) + bias);
                }
            }
        }
        targets
    }

    fn set(&mut self, address: u64, flag: u8) {
        let index = address.wrapping_sub(self.base) as usize;
        if index < self.flags.len() {
            self.flags[index] |= flag;
        }
    }

    fn has(&self, address: u64, flag: u8) -> bool {
        self.flags.get(address.wrapping_sub(self.base) as usize).is_some_and(|it| it & flag != 0)
    }

    pub fn add_start(&mut self, address: u64) {
        self.set(address, START);
    }

    pub fn add(&mut self, address: u64) {
        self.set(address, TARGET);
    }

    /// Adds what `table` leads to, if it is a table of 32-bit offsets from `base`. Its length is not
    /// known, so it is taken to end at the first entry that leads to no instruction.
    pub fn add_table(&mut self, executable: &Executable, table: u64, base: u64) {
        for entry in executable.bytes_at(table).chunks_exact(4).take(1 << 16) {
            let offset = i32::from_le_bytes(entry.try_into().expect("it has four bytes"));
            let target = base.wrapping_add_signed(offset.into());
            if !self.is_start(target) {
                return;
            }
            self.add(target);
        }
    }

    pub fn is_start(&self, address: u64) -> bool {
        self.has(address, START)
    }

    pub fn contains(&self, address: u64) -> bool {
        self.has(address, TARGET)
    }

    /// Whether nothing has overwritten any of `range`, and nothing leads into it past its first byte.
    pub fn can_overwrite(&self, mut range: Range<u64>) -> bool {
        let start = range.start;
        range.all(|at| {
            !self.has(at, TAKEN) && (at == start || !self.is_start(at) || !self.contains(at))
        })
    }

    pub fn overwrite(&mut self, range: Range<u64>) {
        range.for_each(|address| self.set(address, TAKEN));
    }
}
