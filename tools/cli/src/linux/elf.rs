//! Checks an executable's file, and gives its segments their addresses.

use std::ops::Range;

use microkit_futex_abi::linux::{LAYER_BASE, Span};
use object::read::elf::{Dyn, ElfFile64, FileHeader, ProgramHeader};
use object::{LittleEndian as Le, Object, elf};

use super::code::{self, Code};
use super::{PAGE, Unfit};
use crate::board::Board;

/// Where a static-PIE executable is put. GNU ld puts most others there.
const PIE_BASE: u64 = 0x40_0000;
/// Linkers make four or five. Each becomes a few regions, which every thread must map.
const MAX_SEGMENTS: usize = 16;
const LINK_STATICALLY: &str = "link it with -static or -static-pie. For Rust, use a musl target, or \
                               RUSTFLAGS='-C target-feature=+crt-static'";

pub(super) type Elf<'a> = ElfFile64<'a, Le>;

/// A static Linux executable. Every address here is one at which it is loaded.
pub struct Executable<'a> {
    /// The QEMU board of its architecture.
    pub board: Board,
    /// What was added to each address in the file.
    pub bias: u64,
    pub(super) elf: Elf<'a>,
    pub(super) entry: u64,
    pub(super) program_headers: Span,
    /// There is at least one. They are in order of address, and do not overlap.
    pub(super) segments: Vec<Segment<'a>>,
    /// Likewise, and each lies in the bytes of a segment.
    pub(super) code: Vec<Code<'a>>,
}

pub(super) struct Segment<'a> {
    pub range: Range<u64>,
    /// Its start. The rest is zero.
    pub bytes: &'a [u8],
    pub flags: u32,
}

/// Whether a file was linked to be a PD's image, with or without threads, and so not for Linux.
pub fn is_microkit_image(file: &[u8]) -> bool {
    Elf::parse(file).is_ok_and(|elf| {
        // The Microkit's linker script and ours leave out both of these, so a stripped image is known too.
        let is_usual = |it: &elf::ProgramHeader64<Le>| {
            it.p_type(Le) == elf::PT_GNU_STACK
                || it.p_type(Le) == elf::PT_LOAD && it.p_offset(Le) == 0
        };
        !elf.elf_program_headers().iter().any(is_usual)
            || elf.symbol_by_name("microkit_passive").is_some()
    })
}

pub(super) fn damaged() -> Unfit {
    Unfit::new("is truncated or damaged", "copy or link it again")
}

impl<'a> Executable<'a> {
    pub fn parse(file: &'a [u8]) -> Result<Self, Unfit> {
        let board = identify(file)?;
        let elf = Elf::parse(file).map_err(|_| damaged())?;
        check_is_static(&elf)?;
        let headers = elf.elf_program_headers();
        let loads = || headers.iter().filter(|it| it.p_type(Le) == elf::PT_LOAD);
        let bias = match elf.elf_header().e_type(Le) {
            elf::ET_DYN => PIE_BASE,
            _ => 0,
        };
        let segments = loads().filter(|it| it.p_memsz(Le) > 0).map(|it| segment(it, file, bias));
        let segments = segments.collect::<Result<Vec<_>, _>>()?;
        if !(1..=MAX_SEGMENTS).contains(&segments.len())
            || !segments.is_sorted_by(|low, high| low.range.end <= high.range.start)
        {
            let cause = format!("has no segments, over {MAX_SEGMENTS}, or some that overlap");
            return Err(Unfit::new(cause, "link it with the linker's own script"));
        }

        // As on Linux, the address is zero if no segment holds them.
        let offset = elf.elf_header().e_phoff(Le);
        let address = loads().find_map(|it| {
            let into = offset.checked_sub(it.p_offset(Le)).filter(|&at| at < it.p_filesz(Le))?;
            it.p_vaddr(Le).checked_add(into)?.checked_add(bias)
        });
        Ok(Self {
            board,
            bias,
            entry: elf.entry().wrapping_add(bias),
            program_headers: Span {
                address: address.unwrap_or(0),
                count: address.map_or(0, |_| headers.len() as u64),
            },
            code: code::find(&elf, bias, &segments)?,
            segments,
            elf,
        })
    }

    /// The whole pages from its first segment to its last.
    pub(super) fn extent(&self) -> Range<u64> {
        let (first, last) = (&self.segments[0], &self.segments[self.segments.len() - 1]);
        pages(&(first.range.start..last.range.end))
    }

    /// What the file has from `address` to the end of that segment.
    pub(super) fn bytes_at(&self, address: u64) -> &'a [u8] {
        let segment = self.segments.iter().find(|it| it.range.contains(&address));
        let bytes = segment.and_then(|it| it.bytes.get((address - it.range.start) as usize..));
        bytes.unwrap_or_default()
    }

    /// The bytes that it was parsed from.
    pub fn file(&self) -> &'a [u8] {
        self.elf.data()
    }

    /// Its ELF machine.
    pub fn machine(&self) -> u16 {
        self.elf.elf_header().e_machine(Le)
    }

    /// Where the object of `size` bytes that the file has at `address` is loaded, if it can be written.
    pub fn writable(&self, address: u64, size: u64) -> Option<u64> {
        let start = address.checked_add(self.bias)?;
        let holds = |it: &Segment| it.range.contains(&start) && size <= it.range.end - start;
        self.segments.iter().any(|it| it.flags & elf::PF_W != 0 && holds(it)).then_some(start)
    }
}

pub(super) fn pages(range: &Range<u64>) -> Range<u64> {
    range.start - range.start % PAGE..range.end.next_multiple_of(PAGE)
}

/// Reads the fields that ELF files of every class have in the same place.
fn identify(file: &[u8]) -> Result<Board, Unfit> {
    const TARGETS: &str = "build it for Linux on 64-bit little-endian Arm, x86 or RISC-V";
    if !file.starts_with(&elf::ELFMAG) {
        let what = if file.starts_with(b"#!") { "is a script" } else { "is not an ELF file" };
        return Err(Unfit::new(what, "name a static Linux executable"));
    }
    let Some(&[_, _, _, _, class, order, _, system, .., low, high]) = file.first_chunk::<20>()
    else {
        return Err(damaged());
    };
    let foreign = |cause: &str| Err(Unfit::new(cause, TARGETS));
    match (class, order, system, u16::from_le_bytes([low, high])) {
        (elf::ELFCLASS32, ..) => foreign("is a 32-bit program"),
        (_, elf::ELFDATA2MSB, ..) => foreign("is a big-endian program"),
        _ if ![elf::ELFOSABI_SYSV, elf::ELFOSABI_LINUX].contains(&system) => {
            foreign(&format!("is for another operating system (ELF OS ABI {system})"))
        }
        (.., elf::EM_AARCH64) => Ok(Board::QemuVirtAarch64),
        (.., elf::EM_RISCV) => Ok(Board::QemuVirtRiscv64),
        (.., elf::EM_X86_64) => Ok(Board::X86_64Generic),
        (.., machine) => foreign(&format!("is for another processor (ELF machine {machine})")),
    }
}

fn check_is_static(elf: &Elf) -> Result<(), Unfit> {
    let kind = elf.elf_header().e_type(Le);
    if ![elf::ET_EXEC, elf::ET_DYN].contains(&kind) {
        return Err(Unfit::new("is an object or a core file", LINK_STATICALLY));
    }
    for header in elf.elf_program_headers() {
        let tags = header.dynamic(Le, elf.data()).map_err(|_| damaged())?.unwrap_or_default();
        let needs_library = tags.iter().any(|it| it.tag32(Le) == Some(elf::DT_NEEDED));
        if needs_library || header.p_type(Le) == elf::PT_INTERP {
            return Err(Unfit::new("is dynamically linked", LINK_STATICALLY));
        }
    }
    match elf.entry() {
        0 => Err(Unfit::new("is a library, with no entry point", LINK_STATICALLY)),
        _ => Ok(()),
    }
}

fn segment<'a>(
    header: &elf::ProgramHeader64<Le>,
    file: &'a [u8],
    bias: u64,
) -> Result<Segment<'a>, Unfit> {
    let bytes = header.data(Le, file).map_err(|()| damaged())?;
    let size = Some(header.p_memsz(Le)).filter(|&it| it >= bytes.len() as u64).ok_or(damaged())?;
    let start = header.p_vaddr(Le).saturating_add(bias);
    let range = start..start.saturating_add(size);
    if range.start < PAGE || range.end > LAYER_BASE {
        let cause = format!(
            "has a segment from {start:#x} to {:#x}, but an executable must lie between {PAGE:#x} \
             and the layer that answers its calls, at {LAYER_BASE:#x}",
            range.end
        );
        let fix = "link it with -static-pie or -Wl,-Ttext-segment=0x400000 (for LLD, \
                   -Wl,--image-base=0x400000), and take very large arrays from the heap";
        return Err(Unfit::new(cause, fix));
    }
    Ok(Segment { range, bytes, flags: header.p_flags(Le) })
}
