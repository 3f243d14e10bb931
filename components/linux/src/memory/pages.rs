//! Which pages of the heap are taken.

use core::ops::Range;

use crate::user::PAGE;

/// Ranges are of addresses, in whole pages.
pub struct Pages {
    area: Range<usize>,
    /// A bit for each page of `area`.
    taken: &'static mut [u64],
    /// What has never been taken, and so is still zero. It shrinks from both ends.
    fresh: Range<usize>,
}

impl Pages {
    pub const fn empty() -> Self {
        Self { area: 0..0, taken: &mut [], fresh: 0..0 }
    }

    /// Keeps its bits in the last pages of `heap`.
    ///
    /// # Safety
    /// The heap is zeroed and in whole pages, and nothing else uses it.
    pub unsafe fn new(heap: *mut [u8]) -> Self {
        let words = (heap.len() / PAGE).div_ceil(64);
        let size = heap.len() - (8 * words).next_multiple_of(PAGE);
        // SAFETY: the words lie in the heap, above the area that is given out.
        let taken =
            unsafe { core::slice::from_raw_parts_mut(heap.cast::<u8>().add(size).cast(), words) };
        let area = heap.addr()..heap.addr() + size;
        Self { fresh: area.clone(), area, taken }
    }

    pub fn contains(&self, range: &Range<usize>) -> bool {
        self.area.start <= range.start && range.end <= self.area.end
    }

    /// The index of each word that has bits for the part of `range` in the area, and those bits.
    fn words(&self, range: Range<usize>) -> impl Iterator<Item = (usize, u64)> + use<> {
        let page = |address: usize| {
            (address.clamp(self.area.start, self.area.end) - self.area.start) / PAGE
        };
        let (first, end) = (page(range.start), page(range.end));
        let below = |page: usize, index: usize| {
            1_u64
                .checked_shl(page.saturating_sub(64 * index).min(64) as u32)
                .map_or(u64::MAX, |it| it - 1)
        };
        (first / 64..end.div_ceil(64))
            .map(move |index| (index, below(end, index) & !below(first, index)))
    }

    pub fn is_free(&self, range: Range<usize>) -> bool {
        self.contains(&range)
            && self.words(range).all(|(index, bits)| self.taken[index] & bits == 0)
    }

    pub fn is_taken(&self, range: Range<usize>) -> bool {
        self.contains(&range)
            && self.words(range).all(|(index, bits)| !self.taken[index] & bits == 0)
    }

    /// Returns a part of `range` outside which it is known to be zero.
    pub fn take(&mut self, range: Range<usize>) -> Range<usize> {
        self.words(range.clone()).for_each(|(index, bits)| self.taken[index] |= bits);
        let Range { start, end } = self.fresh;
        if range.end <= start || end <= range.start {
            return range;
        }
        let (below, above) = (start..range.start, range.end..end);
        self.fresh = if below.len() > above.len() { below } else { above };
        match (range.start < start, end < range.end) {
            (false, false) => 0..0,
            (true, false) => range.start..start,
            (false, true) => end..range.end,
            (true, true) => range,
        }
    }

    pub fn release(&mut self, range: Range<usize>) {
        self.words(range).for_each(|(index, bits)| self.taken[index] &= !bits);
    }

    /// The highest address at which `size` bytes are free. It looks at each run of equal bits once.
    pub fn find(&self, size: usize) -> Option<usize> {
        let wanted = size / PAGE;
        // The pages from `page` up to `top` are free.
        let mut top = self.area.len() / PAGE;
        let mut page = top;
        while top - page < wanted {
            let last = page.checked_sub(1)?;
            let (word, count) = (self.taken[last / 64] << (63 - last % 64), last % 64 + 1);
            if word >> 63 == 0 {
                page -= count.min(word.leading_zeros() as usize);
            } else {
                page -= word.leading_ones() as usize;
                top = page;
            }
        }
        Some(self.area.start + (top - wanted) * PAGE)
    }

    pub fn free_bytes(&self) -> usize {
        self.area.len()
            - PAGE * self.taken.iter().map(|word| word.count_ones() as usize).sum::<usize>()
    }
}
