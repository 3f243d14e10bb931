//! Finds room for stubs, and collects what a rewriting changes.

use std::ops::Range;

use microkit_futex_abi::linux::{LAYER_BASE, Link};

use super::{Area, Executable, PAGE, Unfit};

/// Below this, a null pointer with a small offset must still fault.
const LOWEST_ADDRESS: u64 = 4 * PAGE;

/// A range of addresses that is being filled with stubs.
pub struct Bank {
    room: Range<u64>,
    bytes: Vec<u8>,
}

impl Bank {
    /// The address of the next stub.
    pub fn next(&self) -> u64 {
        self.room.start + self.bytes.len() as u64
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    pub fn push_words(&mut self, words: &[u32]) {
        self.bytes.extend(words.iter().flat_map(|word| word.to_le_bytes()));
    }

    pub fn into_area(mut self) -> Option<Area> {
        assert!(self.next() <= self.room.end, "a stub was larger than its architecture said");
        self.bytes.resize(self.bytes.len().next_multiple_of(PAGE as usize), 0);
        let range = self.room.start..self.next();
        let area = Area { range, bytes: self.bytes, is_writable: false, is_executable: true };
        (!area.range.is_empty()).then_some(area)
    }
}

pub struct Stubs {
    /// One just below the executable and one just above, or the one of them for which there is room.
    /// Either can hold every stub.
    pub banks: Vec<Bank>,
    /// The bytes to write over the executable's, each with their address.
    pub patches: Vec<(u64, Vec<u8>)>,
    pub sites: Vec<Link>,
    pub traps: Vec<Link>,
}

impl Stubs {
    /// Makes room for `count` stubs of at most `size` bytes.
    pub fn new(executable: &Executable, count: usize, size: u64) -> Result<Self, Unfit> {
        let (extent, size) = (executable.extent(), (count as u64 * size).next_multiple_of(PAGE));
        let below = extent.start.checked_sub(size).filter(|&start| start >= LOWEST_ADDRESS);
        // The page between makes an overrun of the last static fault.
        let above = Some(extent.end + PAGE).filter(|start| start + size <= LAYER_BASE);
        let bank = |start| Bank { room: start..start + size, bytes: Vec::new() };
        let banks: Vec<_> = below.into_iter().chain(above).map(bank).collect();
        if banks.is_empty() {
            let cause = "leaves no room below the layer for the stubs of its system calls";
            return Err(Unfit::new(cause, "link it with -static-pie, or shrink its static arrays"));
        }
        Ok(Self { banks, patches: Vec::new(), sites: Vec::new(), traps: Vec::new() })
    }

    /// The index of the bank whose next stub is nearest to `site`.
    pub fn nearest(&self, site: u64) -> usize {
        let distance = |&index: &usize| self.banks[index].next().abs_diff(site);
        (0..self.banks.len()).min_by_key(distance).expect("there is one")
    }

    /// A jump from `from` to `to`, or if `jump` has none that reaches, the instruction `trap`.
    pub fn jump_or_trap(
        &mut self,
        link: Link,
        jump: impl Fn(i64) -> Option<u32>,
        trap: u32,
    ) -> u32 {
        jump(link.to.wrapping_sub(link.from) as i64).unwrap_or_else(|| {
            self.traps.push(link);
            trap
        })
    }
}
