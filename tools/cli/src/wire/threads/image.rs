//! Takes apart a program that was linked with `threads.ld`. For a Linux executable, that program is
//! the layer which runs it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

use microkit_futex_abi::dump::MAILBOXES_SYMBOL;
use microkit_futex_abi::linux::{GATE_SYMBOL, LAUNCH_SYMBOL, LAYER_BASE, Launch};
use microkit_futex_abi::program::{MAX_SETVARS, PROGRAM_SYMBOL, ThreadSetup};
use microkit_futex_abi::relay::{CHANNELS_SYMBOL, Channels};
use microkit_futex_abi::setup::PAGES_SYMBOL;
use object::read::elf::ElfFile64;
use object::{LittleEndian, Object, ObjectSection, ObjectSegment, ObjectSymbol, SectionKind};
use zerocopy::IntoBytes;

use super::launch::{Blob, LaunchOptions};
use crate::linux::{Area, Executable, LAYER_IMAGE, Unfit, is_microkit_image};
use crate::wire::system::{LARGE_PAGE, PAGE, Pd, System};
use crate::wire::{Error, Settings, files};

/// What the Microkit tool writes in every PD, with the sizes that it expects.
const TOOL_SYMBOLS: [(&str, u64); 7] = [
    ("microkit_name", 64),
    ("microkit_passive", 1),
    ("microkit_irqs", 8),
    ("microkit_notifications", 8),
    ("microkit_pps", 8),
    ("microkit_ioports", 8),
    (PAGES_SYMBOL, 8),
];
/// The [`Launch`] of a native program, which reads only the arguments and the environment.
const ARGUMENTS_SYMBOL: &str = "microkit_futex_arguments_v1";
/// No sane image comes near, and below it no sum of addresses overflows.
const ADDRESS_LIMIT: u64 = 1 << 36;
const MAX_PRIVATE_SIZE: u64 = 16 * PAGE;

pub struct Image {
    pub machine: u16,
    pub flags: u32,
    pub entry: u64,
    /// Code and constants.
    pub text: Segment,
    /// Only constants lie above this address in `text`.
    pub code_end: u64,
    /// What each PD has its own copy of.
    pub private: Segment,
    /// Initialised data, followed by `.bss`.
    pub data: Segment,
    /// The address of the [`ThreadSetup`], in `private`.
    pub program: u64,
    /// That of its `Channels`, unless it is from a release that had none.
    pub channels: Option<u64>,
    /// The symbols in `private` that the Microkit tool writes: name, address and size.
    pub symbols: Vec<(String, u64, u64)>,
    /// The words in `data` that the description has it write.
    pub setvars: BTreeMap<String, u64>,
    pub thread_locals_size: u64,
    pub defines_notified: bool,
    /// The memory of the Linux executable, if this is the layer.
    pub executable: Vec<Area>,
    pub blob: Blob,
}

pub struct Segment {
    /// In whole pages.
    pub range: Range<u64>,
    /// Its start, in whole pages. The rest is zero.
    pub bytes: Vec<u8>,
}

/// Whether the PD's image is there, and is a Linux executable that could be run.
pub fn is_for_linux(pd: &Pd, search_paths: &[PathBuf]) -> bool {
    let is_fit = |bytes: Vec<u8>| !is_microkit_image(&bytes) && Executable::parse(&bytes).is_ok();
    read(pd.image, search_paths).is_some_and(is_fit)
}

fn read(path: &str, search_paths: &[PathBuf]) -> Option<Vec<u8>> {
    std::fs::read(files::find(path, search_paths)?).ok()
}

impl Image {
    pub fn read(system: &System, pd: &Pd, settings: &Settings) -> Result<Self, Error> {
        let (name, search_paths) = (pd.name, &settings.options.search_paths);
        let image = pd.element.children("program_image").next().expect("every PD has an image");
        let path = image.text("path")?;
        let read = |path: &str| {
            read(path, search_paths).ok_or_else(|| {
                let cause =
                    format!("--threads needs the image of `{name}`, but cannot read {path}");
                pd.error(cause, "link it before wiring, and name its folder with --search-path")
            })
        };
        let (contents, symbols) = (read(path)?, read(pd.image)?);
        let not_threaded = || {
            pd.error(
                format!("{} is not a threaded program of this release, or is stripped", pd.image),
                "link it with threads.ld and the thread library, in place of libmicrokit",
            )
        };
        let parse = |bytes| Elf::parse(bytes).map_err(|_| not_threaded());
        let executable = (!is_microkit_image(&symbols)).then(|| Executable::parse(&contents));
        let executable = executable.transpose().map_err(|Unfit { cause, fix }| {
            let fix = format!("{fix}; or for native threads, link with threads.ld");
            pd.error(format!("{path} {cause}"), fix)
        })?;
        let symbols = parse(&*symbols)?;
        let mut image = match &executable {
            Some(executable) => Self::layer(pd, path, executable, settings)?,
            None => {
                let image = Self::split(&parse(&*contents)?, &symbols).ok_or_else(not_threaded)?;
                image.with_arguments(pd, path, &symbols, &settings.threads.launch)?
            }
        };

        for setvar in setvars(system, pd) {
            let word = find(&symbols, setvar).filter(|&(_, size)| size == 8);
            let address = word.and_then(|(address, size)| match &executable {
                Some(executable) => executable.writable(address, size),
                None => image.data.holds(address, size).then_some(address),
            });
            let Some(address) = address else {
                let cause = format!("`{setvar}` is not a writable 64-bit variable in {}", pd.image);
                return Err(pd.error(cause, "define it once as a `uintptr_t`, and not `const`"));
            };
            image.setvars.insert(setvar.to_owned(), address);
        }
        if image.setvars.len() > MAX_SETVARS {
            let cause = format!("`{name}` has threads and over {MAX_SETVARS} setvar symbols");
            return Err(pd.error(cause, "set fewer"));
        }
        Ok(image)
    }

    /// The layer, made ready to run `executable`.
    fn layer(
        pd: &Pd,
        path: &str,
        executable: &Executable,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let unusable = |problem: &str| {
            pd.error(
                format!("{path} is a Linux executable and needs {LAYER_IMAGE}, which {problem}"),
                format!(
                    "run `microkit-futex build linux -o DIR/{LAYER_IMAGE}` for your board, where DIR \
                     is a search path; with the makefile, depend on $(MFUTEX_LINUX)"
                ),
            )
        };
        let bytes = read(LAYER_IMAGE, &settings.options.search_paths);
        let bytes = bytes.ok_or_else(|| unusable("is missing"))?;
        let parts = Elf::parse(&*bytes).ok().and_then(|elf| {
            let image = Self::split(&elf, &elf).filter(|it| it.text.range.start >= LAYER_BASE)?;
            let gate = u32::try_from(find(&elf, GATE_SYMBOL)?.0).ok()?;
            Some((image.launch_at(&elf, LAUNCH_SYMBOL)?, gate, image))
        });
        let (place, gate, mut image) = parts.ok_or_else(|| unusable("is not of this release"))?;
        if image.machine != executable.machine() {
            return Err(unusable("is built for another architecture"));
        }
        let rewritten = (executable.rewrite(gate))
            .map_err(|it| pd.error(format!("{path} {}", it.cause), it.fix))?;
        let (options, file) = (&settings.threads.launch, executable.file());
        let launch = options.launch(pd, path, file, &rewritten, &mut image.blob)?;
        image.data.bytes[place].copy_from_slice(launch.as_bytes());
        image.executable = rewritten.areas;
        Ok(image)
    }

    fn with_arguments(
        mut self,
        pd: &Pd,
        path: &str,
        symbols: &Elf,
        options: &LaunchOptions,
    ) -> Result<Self, Error> {
        let Some((option, _)) = options.patterns().find(|(_, it)| it.matches(pd.name)) else {
            return Ok(self);
        };
        if ["--stdin", "--file"].contains(&option) {
            let cause = format!("{option} is for Linux executables, and {path} has native threads");
            return Err(pd.error(cause, format!("drop {option}, or build the program for Linux")));
        }
        let Some(place) = self.launch_at(symbols, ARGUMENTS_SYMBOL) else {
            // `exec` always gives a name, which comes last, and such a program can do without.
            if option == "--arg0" {
                return Ok(self);
            }
            let cause = format!("{path} is from a release that cannot take {option}");
            return Err(pd.error(cause, "link it again"));
        };
        let arguments = options.arguments(pd, path, &mut self.blob);
        self.data.bytes[place].copy_from_slice(arguments.as_bytes());
        Ok(self)
    }

    /// Where the [`Launch`] with this name is among the bytes of `data`.
    fn launch_at(&self, symbols: &Elf, name: &str) -> Option<Range<usize>> {
        let start = find(symbols, name)?.0.checked_sub(self.data.range.start)? as usize;
        let end =
            start.checked_add(size_of::<Launch>()).filter(|&end| end <= self.data.bytes.len())?;
        Some(start..end)
    }

    pub fn is_layer(&self) -> bool {
        !self.executable.is_empty()
    }

    fn split(contents: &Elf, symbols: &Elf) -> Option<Self> {
        let segments: Option<Vec<_>> = contents.segments().map(|it| Segment::read(&it)).collect();
        let [text, mut private, data] = <[Segment; 3]>::try_from(segments?).ok()?;
        let private_size = private.range.end - private.range.start;
        if private_size > MAX_PRIVATE_SIZE {
            return None;
        }
        private.bytes.resize(private_size as usize, 0);

        let address_of = |name| find(symbols, name).map(|(address, _)| address);
        let in_private = |name, size| address_of(name).filter(|&at| private.holds(at, size));
        let size_of_section = |name| contents.section_by_name(name).map_or(0, |it| it.size());
        let code = contents.sections().filter(|section| section.kind() == SectionKind::Text);
        let code_end = code.map(|section| section.address().saturating_add(section.size())).max();
        let header = contents.elf_header();
        Some(Self {
            machine: header.e_machine.get(LittleEndian),
            flags: header.e_flags.get(LittleEndian),
            entry: contents.entry(),
            program: in_private(PROGRAM_SYMBOL, size_of::<ThreadSetup>() as u64)?,
            channels: in_private(CHANNELS_SYMBOL, size_of::<Channels>() as u64),
            symbols: (TOOL_SYMBOLS.iter())
                .chain(address_of(MAILBOXES_SYMBOL).map(|_| &(MAILBOXES_SYMBOL, 8)))
                .map(|&(name, size)| Some((name.to_owned(), in_private(name, size)?, size)))
                .collect::<Option<_>>()?,
            setvars: BTreeMap::new(),
            thread_locals_size: size_of_section(".tdata").saturating_add(size_of_section(".tbss")),
            defines_notified: address_of("notified")
                .is_some_and(|at| Some(at) != address_of("microkit_futex_missing_entry")),
            code_end: code_end.unwrap_or(u64::MAX).min(text.range.end),
            executable: Vec::new(),
            // Above the last large page that `.bss` may get.
            blob: Blob { address: data.range.end.next_multiple_of(LARGE_PAGE), bytes: Vec::new() },
            text,
            private,
            data,
        })
    }
}

type Elf<'a> = ElfFile64<'a, LittleEndian>;

impl Segment {
    fn read<'a>(segment: &impl ObjectSegment<'a>) -> Option<Self> {
        let start = segment.address();
        let end = start.checked_add(segment.size()).filter(|&end| end < ADDRESS_LIMIT)?;
        let mut bytes = segment.data().ok()?.to_vec();
        let is_sound = start.is_multiple_of(PAGE) && bytes.len() as u64 <= end - start;
        bytes.resize(bytes.len().next_multiple_of(PAGE as usize), 0);
        is_sound.then(|| Self { range: start..end.next_multiple_of(PAGE), bytes })
    }

    fn holds(&self, address: u64, size: u64) -> bool {
        self.range.contains(&address) && size <= self.range.end - address
    }
}

/// The address and size of the one symbol with this name.
fn find(elf: &Elf, name: &str) -> Option<(u64, u64)> {
    let mut found = elf.symbols().filter(|it| !it.is_undefined() && it.name() == Ok(name));
    let symbol = found.next().filter(|_| found.next().is_none())?;
    Some((symbol.address(), symbol.size()))
}

/// The symbols that the description has the Microkit tool set in a PD's image.
fn setvars<'a>(system: &System<'a>, pd: &Pd<'a>) -> impl Iterator<Item = &'a str> {
    let ends = system.root.children("channel").flat_map(|channel| channel.node.children());
    let ends = ends.filter(|end| end.attribute("pd") == Some(pd.name));
    (pd.element.node.children().chain(ends).flat_map(|node| node.attributes()))
        .filter(|attribute| attribute.name().starts_with("setvar_") || attribute.name() == "symbol")
        .map(|attribute| attribute.value())
}
