//! Lays out the memory that a program's threads share.

use std::ops::Range;

use super::image::Image;
use crate::linux::Area;
use crate::wire::Error;
use crate::wire::addresses::{AddressSpace, make_room};
use crate::wire::system::{LARGE_PAGE, PAGE, Pd, System, overlap};

/// The guard below a stack of small pages. One of large pages gets a large page, and so needs no
/// page table.
const SMALL_GUARD: u64 = 256 << 10;
/// What a thread needs of its stack besides its thread-locals, at the least.
const MIN_FREE_STACK: u64 = 2 * PAGE;

/// A memory region of the program.
pub struct Part {
    pub name: String,
    pub range: Range<u64>,
    pub permissions: &'static str,
    /// What it starts with, unless that is zeros.
    pub contents: Option<Vec<u8>>,
    /// True of code. The system's initialiser fills a large page with no cache maintenance, so a
    /// processor could fetch stale instructions from one.
    pub needs_small_pages: bool,
}

pub struct Memory {
    /// Code and statics, which the supervisor maps too.
    pub image: Vec<Part>,
    pub stacks: Vec<Part>,
    pub heap: Part,
    pub guard_size: u64,
    /// The program's futex regions, each with its size as such.
    ///
    /// The server needs only the size of an unmapped region. So the data can be said to extend over
    /// `.bss`, and the heap over the stacks and their guards. A program then costs two of the server's
    /// 64 regions, however many threads it has. A Linux executable's data is a third.
    pub futex_regions: Vec<(String, u64)>,
    /// A free page of addresses, for the console's registers.
    pub spare_page: u64,
}

/// Every PD of the program needs a capability to each page, so large pages are used where they fit.
fn whole_pages(size: u64) -> u64 {
    size.next_multiple_of(if size < LARGE_PAGE { PAGE } else { LARGE_PAGE })
}

impl Memory {
    pub fn new(
        system: &System,
        pd: &Pd,
        image: &Image,
        stack_count: u64,
        stack_size: u64,
        heap_size: u64,
        is_emulated: bool,
    ) -> Result<Self, Error> {
        let name = pd.name;
        let (stack_size, heap_size) = (whole_pages(stack_size), whole_pages(heap_size));
        let needed = image.thread_locals_size.saturating_add(MIN_FREE_STACK);
        if stack_size < needed {
            let cause = format!("a stack of `{name}` needs {needed} bytes, with its thread-locals");
            let fix = format!("use --thread-stack {name}:{}K or more", whole_pages(needed) >> 10);
            return Err(pd.error(cause, fix));
        }

        let mut image_parts = image_parts(name, image);
        let statics = image.data.range.start..image_parts.last().map_or(0, |it| it.range.end);
        let blob = filled_parts(name, "launch", image.blob.address, &image.blob.bytes, 0);
        image_parts.extend(blob.into_iter().map(|part| Part { permissions: "r", ..part }));
        let loaded = image.text.range.start..image_parts.last().map_or(0, |it| it.range.end);
        check_is_clear(system, pd, &loaded)?;

        let executable = executable_parts(name, &image.executable, is_emulated);
        if let (Some(first), Some(last)) = (executable.first(), executable.last()) {
            check_is_clear(system, pd, &(first.range.start..last.range.end))?;
        }
        let mut written = executable.iter().filter(|part| part.permissions.contains('w'));
        let executables_statics = written.next().map(|first| {
            (first.name.clone(), written.next_back().unwrap_or(first).range.end - first.range.start)
        });
        image_parts.extend(executable);

        let guard_size = if stack_size < LARGE_PAGE { SMALL_GUARD } else { LARGE_PAGE };
        let stride = guard_size + stack_size;
        let first_stack = heap_size.next_multiple_of(LARGE_PAGE) + guard_size;
        let size = (first_stack + stack_count * stride).next_multiple_of(LARGE_PAGE);
        let mut space = AddressSpace::of(system, pd, &[loaded]);
        let (start, spare_page) = space.take(size).zip(space.take(PAGE)).ok_or_else(|| {
            let cause = format!("the stacks and heap of `{name}` do not fit in its address space");
            pd.error(cause, format!("shrink them, or {}", make_room()))
        })?;
        let part = |part: &str, offset, size| {
            Part::zeroed(name, part, start + offset..start + offset + size)
        };
        Ok(Self {
            image: image_parts,
            stacks: (0..stack_count)
                .map(|it| part(&format!("stack{it}"), first_stack + it * stride, stack_size))
                .collect(),
            heap: part("heap", 0, heap_size),
            guard_size,
            futex_regions: [
                (format!("{name}.data"), statics.end - statics.start),
                (format!("{name}.heap"), size),
            ]
            .into_iter()
            .chain(executables_statics)
            .collect(),
            spare_page,
        })
    }

    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.image.iter().chain(&self.stacks).chain([&self.heap])
    }
}

impl Part {
    fn zeroed(program: &str, part: &str, range: Range<u64>) -> Self {
        let name = format!("{program}.{part}");
        Self { name, range, permissions: "rw", contents: None, needs_small_pages: false }
    }

    pub fn size(&self) -> u64 {
        self.range.end - self.range.start
    }

    pub fn pages(&self) -> u64 {
        let is_aligned = (self.range.start | self.range.end).is_multiple_of(LARGE_PAGE);
        self.size() / if is_aligned && !self.needs_small_pages { LARGE_PAGE } else { PAGE }
    }
}

/// Bytes from `start` as the regions `KIND`, `KIND2` and so on. The whole large pages above
/// `large_from` are a region apart, since the Microkit tool gives each region one size of page.
fn filled_parts(name: &str, kind: &str, start: u64, bytes: &[u8], large_from: u64) -> Vec<Part> {
    let part = |(range, suffix): (Range<u64>, &str)| {
        let mut contents = bytes[(range.start - start) as usize..].to_vec();
        contents.resize((range.end - range.start) as usize, 0);
        Part { contents: Some(contents), ..Part::zeroed(name, &format!("{kind}{suffix}"), range) }
    };
    let whole = start..start + (bytes.len() as u64).next_multiple_of(PAGE);
    by_page_size(whole, large_from).map(part).collect()
}

/// Splits a range around its whole large pages above `large_from`, and gives each piece a suffix.
fn by_page_size(
    Range { start, end }: Range<u64>,
    large_from: u64,
) -> impl Iterator<Item = (Range<u64>, &'static str)> {
    let large = large_from.max(start).next_multiple_of(LARGE_PAGE)..end - end % LARGE_PAGE;
    let large = if large.is_empty() { end..end } else { large };
    let ranges = [start..large.start, large.clone(), large.end..end];
    ranges.into_iter().filter(|range| !range.is_empty()).zip(["", "2", "3"])
}

/// `.bss` is a region apart from the data, so that it takes no room in the boot image.
fn image_parts(name: &str, image: &Image) -> Vec<Part> {
    let Image { text, data, code_end, .. } = image;
    let mut text = filled_parts(name, "text", text.range.start, &text.bytes, *code_end);
    for part in &mut text {
        part.needs_small_pages = part.range.start < *code_end;
        part.permissions = if part.needs_small_pages { "rx" } else { "r" };
    }
    let bss = data.range.start + data.bytes.len() as u64..data.range.end;
    let data = filled_parts(name, "data", data.range.start, &data.bytes, 0);
    let large_from = bss.start.next_multiple_of(LARGE_PAGE);
    let (small, large) = if bss.end >= large_from + LARGE_PAGE {
        (bss.start..large_from, large_from..bss.end.next_multiple_of(LARGE_PAGE))
    } else {
        (bss, 0..0)
    };
    let bss = [Part::zeroed(name, "bss", small), Part::zeroed(name, "bss2", large)];
    text.into_iter().chain(data).chain(bss).filter(|part| !part.range.is_empty()).collect()
}

/// The regions of a Linux executable, in order of address.
fn executable_parts(name: &str, areas: &[Area], is_emulated: bool) -> Vec<Part> {
    let mut all = Vec::new();
    for (number, area) in areas.iter().enumerate() {
        let Area { range: Range { start, end }, ref bytes, is_writable, is_executable } = *area;
        let needs_small_pages = is_executable && !is_emulated;
        let large_from = if needs_small_pages { end } else { start };
        let filled = filled_parts(name, &format!("linux{number}-file"), start, bytes, large_from);
        let zeroed =
            by_page_size(start + bytes.len() as u64..end, large_from).map(|(range, suffix)| {
                Part::zeroed(name, &format!("linux{number}-bss{suffix}"), range)
            });
        let permissions = [["r", "rx"], ["rw", "rwx"]][usize::from(is_writable)];
        let permissions = permissions[usize::from(is_executable)];
        all.extend(filled.into_iter().chain(zeroed).map(|part| Part {
            permissions,
            needs_small_pages,
            ..part
        }));
    }
    all
}

fn check_is_clear(system: &System, pd: &Pd, loaded: &Range<u64>) -> Result<(), Error> {
    for map in &pd.maps {
        let size = system.regions[map.region].size.unwrap_or(PAGE);
        if overlap(loaded, &(map.address..map.address.saturating_add(size))) {
            let cause = format!("`{}` maps `{}` over its own program", pd.name, map.region);
            let fix = format!("keep {:#x} to {:#x} clear", loaded.start, loaded.end);
            return Err(Error::new(map.line, cause, fix));
        }
    }
    Ok(())
}
