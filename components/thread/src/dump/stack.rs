//! Picks out of a stack the words that unwinding may need.
//!
//! Those are the return addresses, and the frame pointers that are saved just below them. Leaving out
//! the rest lets a short report cover large frames, and keeps the program's data out of the log.

use core::fmt;
use core::ops::Range;

use super::memory::{self, Area};
use crate::program;

const WORD: usize = size_of::<usize>();
/// The most words that are kept of one stack. They are on the printer's stack meanwhile.
const CAPACITY: usize = 320;
/// The most bytes that are searched of a thread's own stack, and of one whose top is not known.
const LONGEST_SEARCH: usize = 8 << 20;
const BLIND_SEARCH: usize = 256 << 10;
/// How many words below its return address a function may save the frame pointer.
const FRAME_POINTER_REACH: usize = if cfg!(target_arch = "x86_64") { 6 } else { 1 };
/// A kept word has its distance from the start above these bits. Every stack and all code lie below.
const VALUE_BITS: u32 = 40;

pub(super) struct KeptWords {
    start: usize,
    count: usize,
    words: [usize; CAPACITY],
}

impl KeptWords {
    pub fn new() -> Self {
        Self { start: 0, count: 0, words: [0; CAPACITY] }
    }

    /// Searches upwards from `sp`, which need not be in `own_stack` or anywhere else.
    pub fn pick(&mut self, sp: usize, own_stack: &Range<usize>) {
        // After an overflow the stack pointer is in the guard.
        let in_guard = own_stack.start.wrapping_sub(sp) <= program::guard_size();
        self.start = if in_guard { own_stack.start } else { sp & !(WORD - 1) };
        let Some(area) = Area::around(self.start) else { return };
        let end = match own_stack.contains(&self.start) {
            true => own_stack.end.min(self.start + LONGEST_SEARCH),
            false => self.start + BLIND_SEARCH,
        };
        let (stack, code) = (self.start..end.min(area.end()), memory::code());
        // A Linux executable's signal handler may return to the layer.
        let is_code = |value: &usize| code.contains(value) || memory::own_code().contains(value);

        let mut unseen = stack.start;
        for address in stack.clone().step_by(WORD) {
            let Some(value) = area.read(address).filter(|value| is_code(value)) else {
                continue;
            };
            for below in (unseen.max(address - FRAME_POINTER_REACH * WORD)..address).step_by(WORD) {
                if let Some(value) = area.read(below).filter(|it| (below..=stack.end).contains(it))
                {
                    self.keep(below, value);
                }
            }
            self.keep(address, value);
            unseen = address + WORD;
            if self.count == CAPACITY {
                return;
            }
        }
    }

    fn keep(&mut self, address: usize, value: usize) {
        if let Some(place) = self.words.get_mut(self.count).filter(|_| value >> VALUE_BITS == 0) {
            *place = ((address - self.start) / WORD) << VALUE_BITS | value;
            self.count += 1;
        }
    }

    /// Each prints as an address, and then `OFFSET:VALUE` for up to `length` words from there on.
    pub fn lines(&self, length: usize) -> impl Iterator<Item = impl fmt::Display> {
        self.words[..self.count].chunks(length).map(|words| Line { start: self.start, words })
    }
}

struct Line<'a> {
    start: usize,
    words: &'a [usize],
}

impl fmt::Display for Line<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:x}", self.start)?;
        self.words.iter().try_for_each(|word| {
            write!(formatter, " {:x}:{:x}", (word >> VALUE_BITS) * WORD, word % (1 << VALUE_BITS))
        })
    }
}
