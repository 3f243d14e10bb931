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
    /// Give QEMU the terminal, and wait for nothing: Ctrl-A X ends it
    #[arg(long)]
    interactive: bool,
}

pub fn boot(
    Options { image, platform, time_limit, exit_status, interactive }: Options,
) -> Result<()> {
    ensure!(image.is_file(), "no image at {}", image.display());
    let mut image = Image::new(image, platform, Sdk::require(&tree::root()?)?.board(platform)?);
    image.time_limit = Duration::from_secs(time_limit.into());
    image.exits = exit_status;
    if interactive {
        let line = image.command_line("mon:stdio");
        let error = Command::new(&line[0]).args(&line[1..]).exec();
        return Err(error).with_context(|| format!("cannot run {}", line[0]));
    }
    Guest::boot(&image)?.copy_to(io::stdout())
}
