//! `microkit-futex symbolize`.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use microkit_futex_cli::debug;

const MAX_LOG_SIZE: u64 = 256 << 20;

#[derive(clap::Args)]
pub struct Options {
    /// What the serial port sent, or - for standard input
    log: PathBuf,
    /// The ELF file of the threaded program, or its Linux executable. A system may have several
    #[arg(required = true, value_name = "PROGRAM")]
    programs: Vec<PathBuf>,
}

pub fn symbolize(Options { log: path, programs }: Options) -> Result<()> {
    let mut log = Vec::new();
    let mut read = |from: &mut dyn Read| from.take(MAX_LOG_SIZE + 1).read_to_end(&mut log);
    match path.as_os_str() == "-" {
        true => read(&mut io::stdin()),
        false => File::open(&path).and_then(|mut file| read(&mut file)),
    }
    .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        log.len() as u64 <= MAX_LOG_SIZE,
        "{} is over {} MiB",
        path.display(),
        MAX_LOG_SIZE >> 20
    );
    // A reader that has seen enough and closed the pipe is no failure.
    let _ = io::stdout().write_all(&debug::symbolize(&log, &programs)?);
    Ok(())
}
