//! Counts kernel entries and switches of address space, which cost more on hardware than their
//! instructions show.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use anyhow::{Context, Result, anyhow, ensure};
use runner::Line;

use crate::measure::{Bench, figure_of};
use crate::monitor::Monitor;
use crate::rows::{self, Machine, POSIX, Row};
use crate::trace::{Parts, Span};

/// The counts for one operation of a row.
pub struct Crossings {
    pub row: String,
    pub kernel_entries: f64,
    pub switches: f64,
}

/// Traces those of `rows` that run the POSIX program.
pub fn count(bench: &mut Bench, rows: &[Row]) -> Result<Vec<Crossings>> {
    let mut all = Vec::new();
    for machine in [POSIX, Machine::LinuxPosix] {
        // A worst case has no typical round to trace.
        let is_traced = |row: &&Row| row.machine == machine && !row.name.ends_with("late-in-crowd");
        let rows: Vec<_> = rows.iter().filter(is_traced).collect();
        if rows.is_empty() {
            continue;
        }
        let argument = format!("profile {}", rows::argument(&rows));
        all.extend(match machine {
            Machine::Sel4(system) => {
                eprintln!("tracing on seL4, in {system}.system: {argument}");
                let image = bench.build(system, &argument)?;
                let parts = Parts::of_sel4(bench, &image, "posix.elf")?;
                let (lines, spans) = parts.record(&image)?;
                tally(&rows, &lines, &spans)?
            }
            _ => {
                eprintln!("tracing on Linux: {argument}");
                count_on_linux(bench, &rows, &argument)?
            }
        });
    }
    all.sort_by_key(|crossings| rows.iter().position(|row| row.name == crossings.row));
    Ok(all)
}

fn count_on_linux(bench: &Bench, rows: &[&Row], argument: &str) -> Result<Vec<Crossings>> {
    let mut monitor = Monitor::new()?;
    let mut qemu = (bench.linux(Machine::LinuxPosix, argument))
        .env("QEMU_FLAGS", monitor.qemu_options().join(" "))
        .stdout(Stdio::piped())
        .spawn()?;
    let mut console = BufReader::new(qemu.stdout.take().context("QEMU has no output")?);
    let mut lines = Vec::new();
    let verdict = (&mut console).lines().map_while(Result::ok).find_map(|line| {
        let verdict = Line::of(&line);
        lines.push(line);
        (verdict != Line::Other).then_some(verdict)
    });
    let counts = if verdict == Some(Line::Pass) {
        Parts::of_linux(bench.platform.board, bench.folder.join("program"))
            .and_then(|parts| tally(rows, &lines, &parts.timed_spans(monitor.start_log()?)?))
    } else {
        Err(anyhow!("Linux did not pass:\n{}", lines.join("\n")))
    };
    // This fails only if QEMU has ended already.
    let _ = monitor.tell("quit");
    qemu.wait()?;
    counts
}

/// The program runs its workloads in the order of their rows.
fn tally(rows: &[&Row], lines: &[String], spans: &[Span]) -> Result<Vec<Crossings>> {
    ensure!(spans.len() == rows.len(), "{} timed spans for {} rows", spans.len(), rows.len());
    let mut figures = lines.iter();
    let each = |(row, span): (&&Row, &Span)| {
        let figure = figures.find_map(|line| figure_of(row, line));
        let operations = figure.with_context(|| format!("no figure for {}", row.name))?.operations;
        let parts: Vec<_> = span.iter().map(|run| run.part.name).collect();
        let (kernel_entries, switches) = crossings(&parts, row.machine.is_linux());
        Ok(Crossings {
            row: row.name.clone(),
            kernel_entries: kernel_entries as f64 / operations as f64,
            switches: switches as f64 / operations as f64,
        })
    };
    rows.iter().zip(spans).map(each).collect()
}

/// The kernel entries and the switches in a span that ran `parts` in turn.
///
/// A trace does not tell one client from another. Linux's threads share their address space. Ours
/// have one each, so a client after a client counts as a switch, though it may be the same one.
fn crossings(parts: &[&str], clients_share: bool) -> (usize, usize) {
    let outside: Vec<_> = parts.iter().filter(|&&part| part != "kernel").collect();
    let is_switch =
        |pair: &&[&&str]| pair[0] != pair[1] || (*pair[0] == "client" && !clients_share);
    (parts.len() - outside.len(), outside.windows(2).filter(is_switch).count())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_that_returns_to_the_server_is_an_entry_and_no_switch() {
        let request = ["client", "kernel", "server", "kernel", "server", "kernel", "client"];
        assert_eq!(crossings(&request, false), (3, 2));
        assert_eq!(crossings(&["client", "kernel", "client"], false), (1, 1));
        assert_eq!(crossings(&["client", "kernel", "client"], true), (1, 0));
    }
}
