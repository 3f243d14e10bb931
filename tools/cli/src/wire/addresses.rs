//! Finds room in an address space.

use std::ops::Range;

use super::system::{LARGE_PAGE, PAGE, Pd, System, overlap};

/// Far above where linkers put images, and below the stack in the smallest address space, which is
/// RISC-V's Sv39 with 256 GiB.
const WINDOW: Range<u64> = 0x10_0000_0000..0x3f_0000_0000;
/// The room left for a region whose prefill file, and so whose size, is not there yet.
const UNKNOWN_SIZE: u64 = 4 << 30;

#[derive(Default)]
pub struct AddressSpace {
    /// Sorted by start.
    taken: Vec<Range<u64>>,
}

impl AddressSpace {
    pub fn of(system: &System, pd: &Pd, image_segments: &[Range<u64>]) -> Self {
        let maps = pd.maps.iter().map(|map| {
            let size = system.regions.get(map.region).and_then(|region| region.size);
            map.address..map.address.saturating_add(size.unwrap_or(UNKNOWN_SIZE))
        });
        let mut taken: Vec<_> = maps.chain(image_segments.iter().cloned()).collect();
        taken.sort_by_key(|range| range.start);
        Self { taken }
    }

    /// Takes `size` bytes, with an unmapped page on each side so that an overrun faults.
    pub fn take(&mut self, size: u64) -> Option<u64> {
        // The Microkit tool uses large pages only if every mapping of the region is aligned.
        let alignment = if size.is_multiple_of(LARGE_PAGE) { LARGE_PAGE } else { PAGE };
        let guarded = |start: u64| start - PAGE..start.saturating_add(size).saturating_add(PAGE);
        let mut start = WINDOW.start;
        for range in &self.taken {
            if overlap(range, &guarded(start)) {
                start = range.end.checked_add(PAGE)?.checked_next_multiple_of(alignment)?;
            }
        }
        if guarded(start).end > WINDOW.end {
            return None;
        }
        let place = self.taken.partition_point(|range| range.start < start);
        self.taken.insert(place, start..start + size);
        Some(start)
    }
}

/// The fix for an address space that has no room.
pub fn make_room() -> String {
    format!("leave room between {:#x} and {:#x}", WINDOW.start, WINDOW.end)
}
