//! Turns the dumps that a threaded program prints into backtraces and reports with names.
//!
//! The console's lines are read as a `dump`. The `info` in the program's ELF file is what it takes to `unwind`
//! each stack into a `backtrace`, and to name what the `report` shows. A live boot and a saved log take the same way.

mod backtrace;
mod calls;
mod dump;
mod info;
mod report;
mod unwind;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use microkit_futex_abi::output::Stream;

use crate::boot::{Decoder, Output};
use crate::trace;
use dump::{Dump, Kind};
use info::DebugInfo;

/// Stands between the console and its reader, and replaces each dump with its report.
pub struct Symbolizer {
    paths: Vec<PathBuf>,
    /// The lines of each unfinished dump, by who is printing it.
    unfinished: BTreeMap<String, Vec<Vec<u8>>>,
    /// The lines of the server's trace, for the words that need names.
    trace: Vec<u8>,
    dumps_begun: usize,
}

impl Symbolizer {
    /// `paths` are ELF files, which are read only once there is a dump. A dump that none of them
    /// printed passes unchanged, for a later [`symbolize`].
    pub fn new(paths: Vec<PathBuf>) -> Self {
        Self { paths, unfinished: BTreeMap::new(), trace: Vec::new(), dumps_begun: 0 }
    }

    /// Adds to `shown` what stands for `output`.
    pub fn push(&mut self, output: Output, shown: &mut impl Extend<Output>) {
        let Output::Line(line) = output else { return shown.extend([output]) };
        let text = String::from_utf8_lossy(&line).into_owned();
        let Some((printer, record)) = dump::split(&text) else {
            if text.contains(trace::MARKER) {
                self.trace.extend(line.iter().chain(b"\n"));
            }
            return shown.extend([Output::Line(line)]);
        };
        let mut finished = Vec::new();
        if record.starts_with("begin ") {
            self.dumps_begun += 1;
            // A thread can be stopped in the middle of a dump.
            finished.extend(self.unfinished.remove(printer));
        }
        self.unfinished.entry(printer.into()).or_default().push(line);
        if record == "end" {
            finished.extend(self.unfinished.remove(printer));
        }
        shown.extend(finished.into_iter().flat_map(|lines| self.render(lines)));
    }

    /// Adds to `shown` the dumps that were never ended.
    pub fn finish(&mut self, shown: &mut impl Extend<Output>) {
        let unfinished = std::mem::take(&mut self.unfinished);
        shown.extend(unfinished.into_values().flat_map(|lines| self.render(lines)));
    }

    pub fn dumps_begun(&self) -> usize {
        self.dumps_begun
    }

    fn render(&self, lines: Vec<Vec<u8>>) -> Vec<Output> {
        let dump = Dump::parse(lines.iter().map(|line| String::from_utf8_lossy(line)));
        let unchanged = lines.into_iter().map(Output::Line);
        let Some(dump) = dump else { return unchanged.collect() };
        // A program cannot tell whether the server keeps a trace, and gives its names in any case.
        if dump.kind == Kind::Names && self.trace.is_empty() {
            return Vec::new();
        }
        let mut programs = self.paths.iter().filter_map(|path| DebugInfo::read(path).ok());
        match programs.find_map(|program| program.loaded_at(&dump.code)) {
            Some(program) if dump.kind == Kind::Names => {
                let names = report::names(&dump, &program, trace::words_waited_on(&self.trace));
                names.into_iter().map(|line| Output::Line(line.into())).collect()
            }
            Some(program) => as_errors(&report::threads(&dump, &program)),
            None if self.paths.is_empty() => unchanged.collect(),
            None => {
                let warning = "microkit-futex: this dump is from another program, or another build";
                as_errors(warning).into_iter().chain(unchanged).collect()
            }
        }
    }
}

/// A report quotes names that the program chose, so it counts as the program's standard error.
fn as_errors(text: &str) -> Vec<Output> {
    let line = |line: &str| -> Vec<_> {
        let bytes = line.bytes().chain([b'\n']).map(|byte| Output::Written(Stream::Errors, byte));
        bytes.chain([Output::WrittenLine(line.into())]).collect()
    };
    text.lines().flat_map(line).collect()
}

/// Fails unless each of `programs` is an ELF file that a dump could be from.
pub fn check(programs: &[PathBuf]) -> Result<()> {
    programs.iter().try_for_each(|path| DebugInfo::read(path).map(drop))
}

/// A saved log of the console, as `run` would have shown it. `programs` are ELF files.
pub fn symbolize(log: &[u8], programs: &[PathBuf]) -> Result<Vec<u8>> {
    check(programs)?;
    let (mut decoder, mut symbolizer) = (Decoder::default(), Symbolizer::new(programs.into()));
    let (mut decoded, mut shown, mut text) = (Vec::new(), Vec::new(), Vec::new());
    for &byte in log {
        decoder.push(byte, &mut decoded);
        decoded.drain(..).for_each(|output| symbolizer.push(output, &mut shown));
        shown.drain(..).try_for_each(|output| output.write_to(&mut text))?;
    }
    decoder.finish().for_each(|output| symbolizer.push(output, &mut shown));
    symbolizer.finish(&mut shown);
    shown.iter().try_for_each(|output| output.write_to(&mut text))?;
    Ok(text)
}
