//! Records the address of every instruction in a workload's timed part.

use std::fs;
use std::io::BufRead;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use object::{Object, ObjectSection, ObjectSymbol};
use runner::{Board, Guest, Image, Line};

use crate::measure::Bench;
use crate::monitor::Monitor;

/// The PDs' code lies below this. The kernel does not, nor RISC-V's firmware, which counts as kernel.
const SEL4_USER_TOP: u64 = 1 << 31;
const LINUX_USER_TOP: u64 = 1 << 63;
/// Several times what the longest workload runs between one end and the next but one.
const MOST_LINES: usize = 500_000_000;

/// The kernel, or the image of one or more PDs.
pub struct Part {
    pub name: &'static str,
    pub path: PathBuf,
    text_address: u64,
    text: Vec<u8>,
}

/// Instructions in a row from one part.
pub struct Run<'a> {
    pub part: &'a Part,
    pub addresses: Vec<u64>,
}

/// What ran between a start and a stop.
pub type Span<'a> = Vec<Run<'a>>;

/// A guest's output, and its timed spans from one end to the next.
pub type Recording<'a> = (Vec<String>, Vec<Span<'a>>);

impl Part {
    fn read(name: &'static str, path: PathBuf) -> Result<Self> {
        let bytes = fs::read(&path).with_context(|| path.display().to_string())?;
        let file = object::File::parse(&*bytes)?;
        let text = file.section_by_name(".text").context("no .text")?;
        Ok(Self { name, path, text_address: text.address(), text: text.data()?.to_vec() })
    }

    fn symbols<const N: usize>(&self, names: [&str; N]) -> Result<[u64; N]> {
        let bytes = fs::read(&self.path)?;
        let file = object::File::parse(&*bytes)?;
        let found = names.map(|name| Some(file.symbol_by_name(name)?.address()));
        ensure!(!found.contains(&None), "{} lacks one of {names:?}", self.path.display());
        Ok(found.map(Option::unwrap_or_default))
    }

    fn has_at(&self, address: u64, instruction: &[u8]) -> bool {
        let rest = self.text.get(address.wrapping_sub(self.text_address) as usize..);
        rest.is_some_and(|rest| rest.starts_with(instruction))
    }
}

pub struct Parts {
    board: Board,
    user_top: u64,
    pub kernel: Part,
    /// The players' image comes first.
    pub images: Vec<Part>,
}

impl Parts {
    /// Those of a system on seL4, whose players run the image `player`.
    pub fn of_sel4(bench: &Bench, image: &Image, player: &str) -> Result<Self> {
        let mut images = Vec::new();
        for (part, file) in [
            ("client", player),
            ("layer", "microkit_futex_linux.elf"),
            ("server", "microkit_futex_server.elf"),
            ("timer", "microkit_futex_timer.elf"),
        ] {
            let path = image.path.with_file_name(file);
            images.extend(path.is_file().then(|| Part::read(part, path)).transpose()?);
        }
        let kernel = bench.sdk.board(bench.platform)?.path.join("elf/sel4.elf");
        let kernel = Part::read("kernel", kernel)?;
        Ok(Self { board: bench.platform.board, user_top: SEL4_USER_TOP, kernel, images })
    }

    /// Those of a program on Linux, whose kernel has no symbols to read.
    pub fn of_linux(board: Board, program: PathBuf) -> Result<Self> {
        let kernel = Part { name: "kernel", path: PathBuf::new(), text_address: 0, text: vec![] };
        let images = vec![Part::read("client", program)?];
        Ok(Self { board, user_top: LINUX_USER_TOP, kernel, images })
    }

    /// The layer, if a Linux executable runs on one and `address` is in it.
    fn layer_at(&self, address: u64) -> Option<&Part> {
        self.images.iter().find(|part| part.name == "layer" && part.has_at(address, &[]))
    }

    /// Every other image is linked at the same address, so a run is known by its ends: it starts at or
    /// after one of its image's system calls, and stops at one, unless an interrupt came between.
    fn identify(&self, addresses: Vec<u64>) -> Run<'_> {
        let call: &[u8] = match self.board {
            Board::QemuVirtAarch64 => &[0x01, 0x00, 0x00, 0xd4],
            Board::X86_64Generic => &[0x0f, 0x05],
            Board::QemuVirtRiscv64 => &[0x73, 0x00, 0x00, 0x00],
        };
        let (first, last) = (addresses[0], addresses[addresses.len() - 1]);
        let ends = [first, first.wrapping_sub(call.len() as u64), last];
        let evidence = |part: &&Part| ends.iter().filter(|&&end| part.has_at(end, call)).count();
        // Of equals this takes the last, which is then the players.
        let image = self.images.iter().rev().max_by_key(evidence);
        let image = self.layer_at(first).or(image).filter(|_| first < self.user_top);
        Run { part: image.unwrap_or(&self.kernel), addresses }
    }

    /// Reads QEMU's log up to a workload's end, and returns the spans since the end before.
    pub fn timed_spans(&self, log: impl BufRead) -> Result<Vec<Span<'_>>> {
        let player = &self.images[0];
        let [start, stop, end] =
            player.symbols(["bench_mark_start", "bench_mark_stop", "bench_mark_end"])?;
        let (mut current, mut open, mut closed) = (Vec::new(), None, Vec::new());
        let zone = |address| (address < self.user_top, self.layer_at(address).is_some());
        // The log starts anywhere, so the first end is that of a workload seen only in part.
        let mut is_whole = false;
        for line in log.lines().take(MOST_LINES) {
            let line = line?;
            if line.starts_with("Stopped execution") || line.starts_with("cpu_io_recompile") {
                // The instruction that was just logged did not run, and will be logged again.
                current.pop();
            }
            let Some(address) = logged_address(&line) else { continue };
            if current.last().is_some_and(|&last| zone(last) != zone(address)) {
                let Run { part, addresses } = self.identify(std::mem::take(&mut current));
                let is_mark =
                    |at: &u64| part.name == player.name && [start, stop, end].contains(at);
                for piece in addresses.split_inclusive(is_mark) {
                    if let Some(runs) = &mut open {
                        Vec::push(runs, Run { part, addresses: piece.to_vec() });
                    }
                    match piece.last().copied().filter(is_mark) {
                        Some(mark) if mark == start => open = Some(Vec::new()),
                        Some(mark) if mark == stop => closed.extend(open.take()),
                        Some(_) if is_whole => return Ok(closed),
                        Some(_) => (is_whole, closed) = (true, Vec::new()),
                        None => {}
                    }
                }
            }
            current.push(address);
        }
        bail!("QEMU's log does not reach the end of a workload")
    }

    /// Boots `image`, whose workload repeats for ever. Tracing starts only once it has passed, since
    /// a traced boot would take minutes.
    pub fn record(&self, image: &Image) -> Result<Recording<'_>> {
        let mut monitor = Monitor::new()?;
        let (mut lines, mut spans) = (Vec::new(), None);
        let image = Image { qemu_options: monitor.qemu_options().into(), ..image.clone() };
        Guest::boot(&image)?.watch(|line| {
            if Line::of(line) == Line::Pass {
                spans = Some(monitor.start_log().and_then(|log| self.timed_spans(log)));
            }
            lines.push(line.to_owned());
        })?;
        Ok((lines, spans.context("the guest did not pass")??))
    }
}

/// The second field in `Trace 0: 0x7f00 [00000000/00200000/00000000/00000000]`.
fn logged_address(line: &str) -> Option<u64> {
    u64::from_str_radix(line.strip_prefix("Trace ")?.split('/').nth(1)?, 16).ok()
}
