//! Builds the example and test systems and boots them in QEMU.
//!
//! A [`System`] is a description and the Cargo package above it. A [`Builder`] makes an [`Image`] of
//! it for a [`Platform`]. [`Guest::boot`] starts that, and [`Guest::watch`] hands over its lines of
//! output until it has passed or failed.

mod barrier;
mod board;
mod build;
pub mod c;
pub mod constants;
mod description;
mod guest;
mod programs;
mod protocol;
mod qemu;
mod rotation;
mod sdk;
pub mod suites;
mod system;
pub mod trace;

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

pub use board::{Board, Config, Platform};
pub use build::{Builder, Image};
pub use guest::Guest;
pub use programs::Compiler;
pub use protocol::Line;
pub use sdk::Sdk;
pub use system::System;

/// The top folder of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("this is tools/runner")
}

/// A command that runs one of the workspace's host programs.
pub fn host_program(package: &str) -> Command {
    let mut command = Command::new("cargo");
    command.args(["run", "--quiet", "--manifest-path"]).arg(root().join("Cargo.toml"));
    command.args(["--package", package, "--"]);
    command
}

/// Runs a command that must succeed, and returns its output. Its errors go to the terminal.
fn output_of(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command
        .stderr(Stdio::inherit())
        .output()
        .with_context(|| format!("cannot run {program}"))?;
    ensure!(output.status.success(), "{program} failed ({})", output.status);
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
