//! Tells an executable's instructions from its data.
//!
//! A segment that may be executed often holds constants too, so only sections count. Assembly may
//! put data even in those, and symbols show where, unless the file is stripped.

use std::ops::Range;

use object::read::elf::{SectionHeader, Sym};
use object::{LittleEndian as Le, elf};

use super::Unfit;
use super::elf::{Elf, Segment, damaged};

/// A run of instructions.
#[derive(Clone, Copy)]
pub struct Code<'a> {
    pub address: u64,
    pub bytes: &'a [u8],
}

impl Code<'_> {
    pub fn range(&self) -> Range<u64> {
        self.address..self.address + self.bytes.len() as u64
    }

    fn part(&self, range: Range<u64>) -> Self {
        let offset = |address| (address - self.address) as usize;
        Self { address: range.start, bytes: &self.bytes[offset(range.start)..offset(range.end)] }
    }
}

/// What a symbol says of the bytes from its address on. Of two at one address, the later here wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mark {
    EndOfObject,
    Data,
    Instructions,
}

/// Every run of instructions, in order. A function starts a new one, so that a decoder which has lost
/// its step finds it again.
pub fn find<'a>(elf: &Elf, bias: u64, segments: &[Segment<'a>]) -> Result<Vec<Code<'a>>, Unfit> {
    let marks = marks(elf, bias);
    let mut runs = Vec::new();
    for section in sections(elf, bias, segments)? {
        let Range { mut start, end } = section.range();
        let first = marks.partition_point(|&(address, _)| address < start);
        let inside = marks[first..].iter().copied().take_while(|&(address, _)| address < end);
        let mut is_code = true;
        for (address, mark) in inside.chain([(end, Mark::Data)]) {
            runs.extend((is_code && start < address).then(|| section.part(start..address)));
            (start, is_code) = (address, mark != Mark::Data);
        }
    }
    Ok(runs)
}

fn sections<'a>(elf: &Elf, bias: u64, segments: &[Segment<'a>]) -> Result<Vec<Code<'a>>, Unfit> {
    let flags = u64::from(elf::SHF_ALLOC | elf::SHF_EXECINSTR);
    let load = |section: &elf::SectionHeader64<Le>| {
        let address = section.sh_addr(Le).checked_add(bias)?;
        let segment = segments.iter().find(|it| it.range.contains(&address))?;
        let rest = segment.bytes.get((address - segment.range.start) as usize..)?;
        Some(Code { address, bytes: rest.get(..section.sh_size(Le) as usize)? })
    };
    let sections = (elf.elf_section_table().iter())
        .filter(|it| it.sh_flags(Le) & flags == flags && it.sh_size(Le) > 0);
    let mut sections = sections.map(load).collect::<Option<Vec<_>>>().ok_or(damaged())?;
    if sections.is_empty() {
        let cause = "has no section headers, so its instructions cannot be told from its data";
        return Err(Unfit::new(cause, "use plain `strip`, and not `sstrip` or --strip-sections"));
    }
    sections.sort_by_key(|it| it.address);
    let are_apart = sections.is_sorted_by(|low, high| low.range().end <= high.address);
    are_apart.then_some(sections).ok_or(damaged())
}

/// Arm and RISC-V have *mapping symbols*, `$d` and `$x`, at each change between data and code.
fn marks(elf: &Elf, bias: u64) -> Vec<(u64, Mark)> {
    let (table, mut marks) = (elf.elf_symbol_table(), Vec::new());
    let is_executable = |symbol: &&elf::Sym64<Le>| {
        let section =
            elf.elf_section_table().iter().as_slice().get(usize::from(symbol.st_shndx(Le)));
        section.is_some_and(|it| it.sh_flags(Le) & u64::from(elf::SHF_EXECINSTR) != 0)
    };
    for symbol in table.iter().filter(is_executable) {
        let address = symbol.st_value(Le).wrapping_add(bias);
        match symbol.st_type() {
            elf::STT_FUNC | elf::STT_GNU_IFUNC => marks.push((address, Mark::Instructions)),
            elf::STT_OBJECT if symbol.st_size(Le) > 0 => {
                let end = address.saturating_add(symbol.st_size(Le));
                marks.extend([(address, Mark::Data), (end, Mark::EndOfObject)]);
            }
            elf::STT_NOTYPE => match table.symbol_name(Le, symbol).unwrap_or_default() {
                [b'$', b'd'] | [b'$', b'd', b'.', ..] => marks.push((address, Mark::Data)),
                [b'$', b'x', ..] => marks.push((address, Mark::Instructions)),
                _ => {}
            },
            _ => {}
        }
    }
    marks.sort_unstable();
    marks
}
