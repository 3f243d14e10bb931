//! What an ELF file says about the addresses of a running program.

use std::borrow::Cow;
use std::ops::Range;
use std::path::Path;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use gimli::{EndianRcSlice, LittleEndian};
use microkit_futex_abi::linux::LAYER_BASE;
use object::elf::{ET_DYN, PF_X};
use object::read::elf::ElfFile64;
use object::{
    Architecture, Object, ObjectSection, ObjectSegment, ObjectSymbol, SegmentFlags, SymbolKind,
};

use super::unwind::Tables;
use crate::trace::printable;

/// How the name of a file of Rust's own library starts.
pub const RUST_LIBRARY: &str = "library/";

pub type Reader = EndianRcSlice<LittleEndian>;
pub type Elf<'a> = ElfFile64<'a, object::LittleEndian>;

/// Every address that the methods take or give is one in the running program.
pub struct DebugInfo {
    pub architecture: Architecture,
    pub tables: Tables,
    /// What the loader has added to the file's addresses.
    pub bias: u64,
    is_relocatable: bool,
    /// The addresses that a dump gives as the program's code, and the bytes there.
    code: (Range<u64>, Vec<u8>),
    /// Both are sorted by address.
    functions: Vec<Symbol>,
    variables: Vec<Symbol>,
    lines: Option<addr2line::Context<Reader>>,
}

struct Symbol {
    addresses: Range<u64>,
    name: String,
}

/// A place in one function's source.
pub struct Source {
    pub function: Option<String>,
    /// `FILE:LINE`.
    pub line: Option<String>,
}

impl DebugInfo {
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display();
        let bytes = fs::read(path).with_context(|| format!("cannot read {name}"))?;
        let elf =
            Elf::parse(&bytes).ok().with_context(|| format!("{name} is no 64-bit ELF file"))?;
        let architecture = elf.architecture();
        ensure!(
            [Architecture::Aarch64, Architecture::Riscv64, Architecture::X86_64]
                .contains(&architecture),
            "{name} is not for AArch64, RISC-V or x86-64"
        );
        let load = |id: gimli::SectionId| Ok::<_, gimli::Error>(section(&elf, id.name()));
        Ok(Self {
            architecture,
            tables: Tables::new(&elf),
            bias: 0,
            is_relocatable: elf.elf_header().e_type.get(object::LittleEndian) == ET_DYN,
            code: code(&elf).with_context(|| format!("{name} has no code"))?,
            functions: symbols(&elf, SymbolKind::Text),
            variables: symbols(&elf, SymbolKind::Data),
            lines: gimli::Dwarf::load(load).and_then(addr2line::Context::from_dwarf).ok(),
        })
    }

    /// None if a program whose code is at these addresses is another one. Nearly every change to a
    /// program changes the length of its code.
    pub fn loaded_at(self, code: &Range<u64>) -> Option<Self> {
        let bias = code.start.wrapping_sub(self.code.0.start);
        (code.end.wrapping_sub(bias) == self.code.0.end && (bias == 0 || self.is_relocatable))
            .then_some(Self { bias, ..self })
    }

    /// The `N` bytes of code that end at `address`.
    pub fn code_before<const N: usize>(&self, address: u64) -> Option<[u8; N]> {
        let end = address.wrapping_sub(self.bias).checked_sub(self.code.0.start)?;
        self.code.1.get(..usize::try_from(end).ok()?)?.last_chunk().copied()
    }

    pub fn has_code(&self, address: u64) -> bool {
        self.code.0.contains(&address.wrapping_sub(self.bias))
    }

    /// Whether an address is not the program's, but that of the layer under a Linux executable.
    pub fn is_in_layer(&self, address: u64) -> bool {
        (LAYER_BASE..1 << 31).contains(&address)
            && !self.has_code(address)
            && self.variable(address).is_none()
    }

    /// Where the function that has `address` starts.
    pub fn function_start(&self, address: u64) -> Option<u64> {
        Some(self.find(&self.functions, address)?.addresses.start.wrapping_add(self.bias))
    }

    /// The functions that were inlined at `address`, innermost first, and then the one that has them.
    pub fn sources(&self, address: u64) -> Vec<Source> {
        if self.is_in_layer(address) {
            return vec![Source { function: Some("(a signal)".into()), line: None }];
        }
        let mut sources = Vec::new();
        // The lines of functions that the linker dropped are at address zero.
        let lines = self.lines.as_ref().filter(|_| self.has_code(address));
        let found =
            lines.map(|it| it.find_frames(address.wrapping_sub(self.bias)).skip_all_loads());
        if let Some(Ok(mut frames)) = found {
            while let Ok(Some(frame)) = frames.next() {
                let function = frame.function.and_then(|it| Some(printable(&it.demangle().ok()?)));
                let line = frame.location.and_then(|it| Some(place(it.file?, it.line)));
                sources.push(Source { function, line });
            }
        }
        // The symbol has the function's whole path, which line tables alone do not give.
        let outermost = sources.pop().unwrap_or(Source { function: None, line: None });
        let function = self.find(&self.functions, address).map(Symbol::demangled);
        sources.push(Source { function: function.or(outermost.function), ..outermost });
        sources
    }

    /// The global that has `address`, as `queue` or `queue+0x10`.
    pub fn variable(&self, address: u64) -> Option<String> {
        let symbol = self.find(&self.variables, address)?;
        Some(match address.wrapping_sub(self.bias) - symbol.addresses.start {
            0 => symbol.demangled(),
            offset => format!("{}+{offset:#x}", symbol.demangled()),
        })
    }

    fn find<'a>(&self, symbols: &'a [Symbol], address: u64) -> Option<&'a Symbol> {
        let address = address.wrapping_sub(self.bias);
        let after = symbols.partition_point(|it| it.addresses.start <= address);
        symbols[..after].last().filter(|it| it.addresses.contains(&address))
    }
}

impl Symbol {
    fn demangled(&self) -> String {
        printable(&addr2line::demangle_auto(Cow::from(&self.name), None))
    }
}

/// Empty if the file lacks it.
pub fn section(elf: &Elf, name: &str) -> Reader {
    let bytes = elf.section_by_name(name).and_then(|it| it.uncompressed_data().ok());
    Reader::new(bytes.unwrap_or_default().into(), LittleEndian)
}

/// The executable segment. A native program knows it only up to a table of `threads.ld`.
fn code(elf: &Elf) -> Option<(Range<u64>, Vec<u8>)> {
    let is_code = |flags| matches!(flags, SegmentFlags::Elf { p_flags } if p_flags & PF_X != 0);
    let segment = elf.segments().find(|segment| is_code(segment.flags()))?;
    let table = elf.symbol_by_name("microkit_futex_linked").map(|symbol| symbol.address());
    let end = table.or(segment.address().checked_add(segment.size()))?;
    Some((segment.address()..end, segment.data().ok()?.into()))
}

/// Of a C library's several names for one address, the shortest is the one that programs call.
fn symbols(elf: &Elf, kind: SymbolKind) -> Vec<Symbol> {
    let wanted = elf.symbols().filter(|it| it.kind() == kind && it.address() != 0);
    let mut symbols = Vec::from_iter(wanted.filter_map(|it| {
        let addresses = it.address()..it.address().checked_add(it.size())?;
        Some(Symbol { addresses, name: it.name().ok()?.into() })
    }));
    symbols.sort_by_key(|it| (it.addresses.start, it.addresses.is_empty(), it.name.len()));
    symbols.dedup_by_key(|it| it.addresses.start);
    // A function in assembly may have no size, and then reaches to the next.
    for next in 1..symbols.len() {
        if kind == SymbolKind::Text && symbols[next - 1].addresses.is_empty() {
            symbols[next - 1].addresses.end = symbols[next].addresses.start;
        }
    }
    symbols.retain(|it| !it.addresses.is_empty());
    symbols
}

/// Leaves out the working directory, and the folder in which Rust's own library was built.
fn place(file: &str, line: Option<u32>) -> String {
    let here = env::current_dir().unwrap_or_default();
    let is_rust = file.starts_with("/rustc/") || file.contains("/rustlib/");
    let in_rust = file.find(RUST_LIBRARY).filter(|_| is_rust).map(|start| &file[start..]);
    let path = Path::new(in_rust.unwrap_or(file));
    let file = printable(&path.strip_prefix(here).unwrap_or(path).to_string_lossy());
    line.filter(|&line| line != 0).map_or(file.clone(), |line| format!("{file}:{line}"))
}
