//! Turns segments, which may start anywhere and share a page, into runs of whole pages.

use std::ops::Range;

use object::elf::PF_W;

use super::PAGE;
use super::elf::{Executable, Segment, pages};

/// Pages that have the same rights.
pub struct Area {
    pub range: Range<u64>,
    /// Its start, in whole pages. The rest is zero.
    pub bytes: Vec<u8>,
    pub is_writable: bool,
    pub is_executable: bool,
}

impl Area {
    /// Writes those of `bytes` that fall in this area.
    pub(super) fn write(&mut self, address: u64, bytes: &[u8]) {
        let start = address.max(self.range.start);
        let end = (address + bytes.len() as u64).min(self.range.end);
        if start < end {
            let from = |base: u64| (start - base) as usize..(end - base) as usize;
            let place = from(self.range.start);
            self.bytes.resize(self.bytes.len().max(place.end.next_multiple_of(PAGE as usize)), 0);
            self.bytes[place].copy_from_slice(&bytes[from(address)]);
        }
    }
}

/// Only the pages from a segment's first instruction to its last can be executed. The others were not
/// searched for system calls.
pub fn of(executable: &Executable) -> Vec<Area> {
    let Executable { segments, code, .. } = executable;
    let instructions = |segment: &Segment| {
        let mut inside = code.iter().filter(|it| segment.range.contains(&it.address));
        let first = inside.next()?;
        Some(pages(&(first.address..inside.next_back().unwrap_or(first).range().end)))
    };
    let mapped: Vec<_> = segments.iter().map(|it| pages(&it.range)).collect();
    let executed: Vec<_> = segments.iter().filter_map(instructions).collect();
    let written = segments.iter().filter(|it| it.flags & PF_W != 0);
    let written: Vec<_> = written.map(|it| pages(&it.range)).collect();

    let mut edges: Vec<_> =
        mapped.iter().chain(&executed).flat_map(|range| [range.start, range.end]).collect();
    edges.sort_unstable();
    edges.dedup();
    let mut areas: Vec<Area> = Vec::new();
    for range in edges.windows(2).map(|pair| pair[0]..pair[1]) {
        let [is_mapped, is_writable, is_executable] = [&mapped, &written, &executed]
            .map(|all| all.iter().any(|it| it.contains(&range.start)));
        match areas.last_mut() {
            _ if !is_mapped => {}
            Some(last)
                if (last.range.end, last.is_writable, last.is_executable)
                    == (range.start, is_writable, is_executable) =>
            {
                last.range.end = range.end;
            }
            _ => areas.push(Area { range, bytes: Vec::new(), is_writable, is_executable }),
        }
    }
    for area in &mut areas {
        segments.iter().for_each(|segment| area.write(segment.range.start, segment.bytes));
    }
    areas
}
