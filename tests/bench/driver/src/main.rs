//! What `make bench` and `make bench-profile` call. `docs/benchmarks.md` describes the method.

mod chart;
mod crossings;
mod measure;
mod monitor;
mod page;
mod profile;
mod report;
mod rows;
mod sizes;
mod trace;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Parser;
use clap::builder::BoolishValueParser;
use runner::Board;

use measure::Bench;
use report::Report;

/// Counts the instructions of the futex server, the kernel's floor and Linux, under QEMU.
#[derive(Parser)]
struct Options {
    #[command(subcommand)]
    task: Task,
    #[arg(long, env = "MICROKIT_BOARD", default_value = "qemu_virt_aarch64", global = true)]
    board: Board,
    #[arg(long, env = "BUILD_DIR", default_value = "build", global = true)]
    build_dir: PathBuf,
}

#[derive(clap::Subcommand)]
enum Task {
    /// Measures the rows, and prints their figures.
    Measure {
        /// Only the rows whose names contain one of these texts, which commas separate.
        #[arg(long, env = "ROWS", default_value = "")]
        rows: String,
        /// Rewrites the board's figures in the README and the docs.
        #[arg(long, env = "UPDATE_DOCS", value_parser = BoolishValueParser::new())]
        update_docs: bool,
    },
    /// Shows where one row's instructions go.
    Profile {
        #[arg(env = "ROW", default_value = "handoff-notify")]
        row: String,
    },
}

fn main() -> Result<()> {
    let options = Options::parse();
    let mut bench = Bench::new(options.board, &options.build_dir)?;
    match options.task {
        Task::Measure { rows, update_docs } => measure(&mut bench, &rows, update_docs),
        Task::Profile { row } => profile::profile(&mut bench, &row),
    }
}

fn measure(bench: &mut Bench, filter: &str, update_docs: bool) -> Result<()> {
    ensure!(filter.is_empty() || !update_docs, "UPDATE_DOCS needs every row: leave out ROWS");
    let board = bench.platform.board;
    let mut rows = rows::select(filter);
    let with_sizes = sizes::NAMES.iter().any(|name| rows::matches(filter, name));
    ensure!(with_sizes || !rows.is_empty(), "no row's name contains '{filter}'");
    if board == Board::QemuVirtRiscv64 && rows.iter().any(|row| row.machine.is_linux()) {
        println!("SKIPPED Linux's rows: Debian 12 has no kernel for riscv64");
        rows.retain(|row| !row.machine.is_linux());
    }

    let figures = bench.measure(&rows)?;
    let sizes = if with_sizes { sizes::measure(bench)? } else { Vec::new() };
    let crossings = crossings::count(bench, &rows)?;
    let report = Report { rows, figures, crossings, sizes };
    println!("\n{board}: instructions under QEMU, which are not cycles on hardware\n");
    println!("{}\n{}", report.tables(), report.lines().join("\n"));
    if filter.is_empty() {
        let chart = bench.folder.join("performance.svg");
        std::fs::write(&chart, chart::draw(board, &report))?;
        eprintln!("the chart is {}", chart.display());
        if update_docs {
            page::update(board, &report, &chart)?;
        }
    }
    Ok(())
}
