//! `microkit-futex boot`.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use microkit_futex_cli::board::Platform;
use microkit_futex_cli::boot::{Guest, Image};
use microkit_futex_cli::build::Sdk;
use microkit_futex_cli::debug;

use super::tree;

#[derive(clap::Args)]
pub struct Options {
    /// The image that the Microkit tool wrote
    image: PathBuf,
    #[command(flatten)]
    platform: Platform,
    /// Seconds to wait for the line PASS
    #[arg(long, env = "TIME_LIMIT", value_name = "SECONDS", default_value_t = Image::TIME_LIMIT as u32)]
    time_limit: u32,
    /// Wait for a threaded program to exit instead, and succeed if its status is 0
    #[arg(long)]
    exit_status: bool,
    /// The ELF file of a threaded program in it, or its Linux executable, for backtraces. If the system
    /// is wired with --console-keys, the time limit and Ctrl-C then show the threads
    #[arg(long = "program", value_name = "FILE", conflicts_with = "interactive")]
    programs: Vec<PathBuf>,
    /// Give QEMU the terminal, and wait for nothing: Ctrl-A X ends it
    #[arg(long)]
    interactive: bool,
}

pub fn boot(
    Options { image, platform, time_limit, exit_status, programs, interactive }: Options,
) -> Result<()> {
    ensure!(image.is_file(), "no image at {}", image.display());
    let mut image = Image::new(image, platform, Sdk::require(&tree::root()?)?.board(platform)?);
    image.time_limit = Duration::from_secs(time_limit.into());
    image.exits = exit_status;
    debug::check(&programs)?;
    (image.answers_keys, image.programs) = (!programs.is_empty(), programs);
    if interactive {
        let line = image.command_line("mon:stdio");
        let error = Command::new(&line[0]).args(&line[1..]).exec();
        return Err(error).with_context(|| format!("cannot run {}", line[0]));
    }
    Guest::boot(&image)?.copy_to(io::stdout())
}
