//! `microkit-futex run`.

use std::io;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use microkit_futex_cli::board::{Board, Config};

use super::pipeline::{self, Pipeline};

#[derive(clap::Args)]
pub struct Options {
    /// C and assembly files, objects and static libraries; or the Cargo.toml of a Rust program
    #[arg(required = true, value_name = "FILE")]
    inputs: Vec<PathBuf>,
    /// More options for the C compiler, split at spaces
    #[arg(long, value_name = "OPTIONS", default_value = "", allow_hyphen_values = true)]
    cflags: String,
    #[command(flatten)]
    system: pipeline::Options,
}

pub fn run(Options { inputs, cflags, system }: Options) -> Result<()> {
    for input in &inputs {
        ensure!(input.is_file(), "no file at {}", input.display());
    }
    let linker_option = system.debugging.linker_option();
    let board = Board::QemuVirtAarch64.into();
    let mut pipeline = Pipeline::new(system, &inputs[0], board, Config::Debug)?;
    eprintln!("building {}", pipeline.program().display());

    let cflags: Vec<_> = cflags.split_whitespace().map(String::from).collect();
    let Pipeline { compiler, on, folder, .. } = &mut pipeline;
    let mut link = compiler.threaded_program(&inputs, &cflags, on, folder)?;
    link.options.extend(linker_option);
    link.run(&pipeline.on, pipeline.program())?;
    pipeline.finish(|guest| guest.copy_to(io::stdout()))
}
