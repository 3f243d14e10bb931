//! The `microkit-futex` command.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use microkit_futex_cli::wire;

/// Tools for the futex server of seL4 Microkit systems.
#[derive(Parser)]
#[command(name = "microkit-futex", version)]
enum Command {
    /// Add the futex server to a system description
    Wire {
        /// The system description, which is left unchanged
        #[arg(value_name = "FILE")]
        system: PathBuf,
        /// The folder for the wired description; give it to the Microkit tool as a search path
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
        #[command(flatten)]
        options: wire::Options,
    },
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Wire { system, output, options } => wire::wire_file(&system, &output, options),
    };
    // The work is over by now, so a closed pipe is not worth the panic of `print!`.
    match result {
        Ok(report) => {
            let _ = io::stdout().write_all(report.as_bytes());
            ExitCode::SUCCESS
        }
        Err(error) => {
            let _ = writeln!(io::stderr(), "{error}");
            ExitCode::FAILURE
        }
    }
}
