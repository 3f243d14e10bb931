//! Where a row's instructions go: by part, by function, and one by one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use runner::root;

use crate::measure::{Bench, figure_of};
use crate::report::table;
use crate::rows::{self, GLIBC, Machine, POSIX, SLEEPERS};
use crate::trace::{Part, Parts, Run};

/// How many of each part's functions are shown.
const FUNCTIONS: usize = 25;
/// How many runs are shown in order.
const RUNS: usize = 25;

/// Where an instruction comes from.
struct Source {
    function: String,
    file: String,
    line: String,
}

pub fn profile(bench: &mut Bench, name: &str) -> Result<()> {
    let rows: Vec<_> = rows::all().into_iter().filter(|row| !row.machine.is_linux()).collect();
    let Some(row @ &rows::Row { machine: Machine::Sel4(system), .. }) =
        rows.iter().find(|row| row.name == name)
    else {
        let names: Vec<_> = rows.iter().map(|row| row.name.as_str()).collect();
        bail!("no row '{name}' runs on seL4: choose one of {}", names.join(" "));
    };
    let image = bench.build(system, &format!("profile {}", rows::argument(&[row])))?;
    let player = match row.machine {
        POSIX | SLEEPERS => "posix.elf",
        GLIBC => "glibc.elf",
        _ => "player.elf",
    };
    let parts = Parts::of_sel4(bench, &image, player)?;

    let (lines, mut spans) = parts.record(&image)?;
    let runs = spans.pop().context("nothing was timed")?;
    let figure = lines.iter().find_map(|line| figure_of(row, line)).context("no figure")?;
    let each = |count: usize| format!("{:.1}", count as f64 / figure.operations as f64);
    let traced = each(runs.iter().map(|run| run.addresses.len()).sum());
    println!("\n{name}: {traced} instructions traced, {} by the clock", figure.instructions);
    println!("All figures are for one of {} operations.\n", figure.operations);

    let (mut sources, mut totals, mut functions) = (BTreeMap::new(), Vec::new(), Vec::new());
    for part in parts.images.iter().chain([&parts.kernel]) {
        let its_runs = || runs.iter().filter(|run| run.part.name == part.name);
        let addresses: Vec<_> = its_runs().flat_map(|run| run.addresses.clone()).collect();
        let found = look_up(part, addresses.iter().copied().collect())?;
        totals.push([part.name.into(), each(addresses.len()), each(its_runs().count())]);
        functions.extend(busiest(&addresses, &found).map(|((function, file), count)| {
            [part.name.into(), each(count), function.into(), file.into()]
        }));
        sources.insert(part.name, found);
    }
    let tables = [
        table(["Part", "Instructions:", "Times entered:"], totals.into_iter()),
        table(["Part", "Instructions:", "Function", "File"], functions.into_iter()),
    ];
    tables.iter().flatten().for_each(|table| println!("{table}"));

    let describe = |run: &Run| format!("{} {}", run.part.name, run.addresses.len());
    let first: Vec<_> = runs.iter().take(RUNS).map(describe).collect();
    println!("It begins: {}", first.join(", "));

    let mut listing = String::new();
    for run in &runs {
        writeln!(listing, "{}", describe(run))?;
        for address in &run.addresses {
            let Source { function, file, line } = &sources[run.part.name][address];
            writeln!(listing, "    {address:x} {function} {file}:{line}")?;
        }
    }
    let path = bench.folder.join(format!("{name}.trace"));
    std::fs::write(&path, listing)?;
    println!("Every instruction, in order: {}", path.display());
    Ok(())
}

/// Functions with their files, and how many of `addresses` are in each.
fn busiest<'a>(
    addresses: &[u64],
    sources: &'a BTreeMap<u64, Source>,
) -> impl Iterator<Item = ((&'a str, &'a str), usize)> + use<'a> {
    let mut counts = BTreeMap::new();
    for Source { function, file, .. } in addresses.iter().map(|address| &sources[address]) {
        *counts.entry((function.as_str(), file.as_str())).or_default() += 1;
    }
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by_key(|&(_, count)| Reverse(count));
    let rest: usize = counts.iter().skip(FUNCTIONS).map(|(_, count)| count).sum();
    counts.into_iter().take(FUNCTIONS).chain((rest > 0).then_some((("all others", ""), rest)))
}

fn look_up(part: &Part, addresses: BTreeSet<u64>) -> Result<BTreeMap<u64, Source>> {
    // The kernel and the C libraries have only a symbol table, which short names do not draw on.
    let has_only_symbols = part.name == "kernel"
        || ["posix.elf", "glibc.elf"].iter().any(|it| part.path.ends_with(it));
    let names = if has_only_symbols { "--functions=linkage" } else { "--functions=short" };
    let output = Command::new("llvm-symbolizer")
        .args([names, "--inlines", "--obj"])
        .arg(&part.path)
        .args(addresses.iter().map(|address| format!("{address:#x}")))
        .output()
        .context("cannot run llvm-symbolizer: install what Debian calls llvm")?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8_lossy(&output.stdout);
    Ok(addresses.into_iter().zip(text.split("\n\n").map(source_of)).collect())
}

/// Of the functions that are inlined at an address, takes the innermost that this repository names,
/// or else the outermost. Each is two lines: its name, then `FILE:LINE:COLUMN`.
fn source_of(frames: &str) -> Source {
    let ours = format!("{}/", root().display());
    let lines: Vec<_> = frames.lines().collect();
    let frames = || lines.chunks_exact(2).map(|frame| (frame[0], frame[1]));
    let (function, place) = frames()
        .filter(|(function, _)| !function.starts_with("{closure"))
        .find_map(|(function, place)| Some((function, place.strip_prefix(&ours)?)))
        .or_else(|| {
            frames().next_back().map(|(name, at)| (name, at.rsplit('/').next().unwrap_or(at)))
        })
        .unwrap_or_default();
    let mut place = place.trim_start_matches('?').split(':').map(String::from);
    Source {
        function: function.split('<').next().unwrap_or_default().into(),
        file: place.next().unwrap_or_default(),
        line: place.next().unwrap_or_default(),
    }
}
