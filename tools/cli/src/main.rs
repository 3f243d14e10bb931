//! The `microkit-futex` command.

mod command;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use command::scratch::with_scratch_folder;
use command::{boot, build, cc, dist, exec, new, run, symbolize, toolchain, tree};
use microkit_futex_cli::{trace, wire};

/// Tools for the futex server of seL4 Microkit systems.
#[derive(Parser)]
#[command(name = "microkit-futex", version)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
enum Command {
    /// Write a small, complete system that `make run` boots
    New(new::Options),
    /// Build a program that has a `main` and threads, boot it in QEMU, and succeed if it exits with 0.
    /// With -o, write its image for any board instead
    Run(run::Options),
    /// Boot a static Linux executable, or a threaded program that is already linked, in QEMU. Its
    /// output and its exit status become this command's
    Exec(exec::Options),
    /// Add the futex server to a system description
    Wire {
        /// The system description, which is left unchanged
        #[arg(value_name = "FILE")]
        system: PathBuf,
        /// The folder for the wired description; give it to the Microkit tool as a search path
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
        #[command(flatten)]
        settings: wire::Settings,
    },
    /// Turn the server's trace into Perfetto JSON, an SVG timeline and a contention summary
    Trace {
        /// The serial output of a system whose server was built with the feature `trace`
        #[arg(value_name = "LOG")]
        log: PathBuf,
        /// The folder for the reports
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
        /// The description that `wire` wrote, for the names of the regions
        #[arg(long, value_name = "FILE")]
        system: Option<PathBuf>,
        #[command(flatten)]
        options: trace::Options,
    },
    /// Build the C library, or the image of one of the PDs that `wire` adds
    Build(build::BuildOptions),
    /// Compile and link a PD's program image
    Link(build::LinkOptions),
    /// Act as the C compiler of threaded programs, as in CC="microkit-futex cc"
    Cc(cc::Options),
    /// Print a file that makes CMake or Meson build threaded programs, and test them on seL4
    Toolchain(toolchain::Options),
    /// Boot a system in QEMU and show its console, until it prints PASS or fails
    Boot(boot::Options),
    /// Turn the dumps in a saved log of the console into backtraces and reports with names
    Symbolize(symbolize::Options),
    /// Print the folder with the makefile, the headers and the crates
    Root,
    /// Write the archive of `make dist`
    #[command(hide = true)]
    Dist(dist::Options),
}

/// The outcome of a subcommand that has no report.
fn plainly(result: Result<()>) -> Result<String, String> {
    result.map(|()| String::new()).map_err(|error| format!("error: {error:#}"))
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Wire { system, output, settings } => {
            wire::wire_file_with(&system, &output, settings).map_err(|error| error.to_string())
        }
        Command::Trace { log, output, system, options } => {
            trace::convert_file(&log, system.as_deref(), &output, options)
                .map_err(|error| error.to_string())
        }
        Command::New(options) => plainly(new::new(options)),
        Command::Run(options) => plainly(with_scratch_folder(|| run::run(options))),
        Command::Exec(options) => return exec::exec(options),
        Command::Build(options) => plainly(with_scratch_folder(|| build::build(options))),
        Command::Link(options) => plainly(with_scratch_folder(|| build::link(options))),
        Command::Cc(options) => match with_scratch_folder(|| cc::cc(options)) {
            Ok(status) => return status,
            Err(error) => plainly(Err(error)),
        },
        Command::Toolchain(options) => {
            plainly(with_scratch_folder(|| toolchain::toolchain(options)))
        }
        Command::Boot(options) => plainly(with_scratch_folder(|| boot::boot(options))),
        Command::Symbolize(options) => plainly(symbolize::symbolize(options)),
        Command::Root => plainly(tree::root().map(|root| println!("{}", root.display()))),
        Command::Dist(options) => plainly(with_scratch_folder(|| dist::dist(options))),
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
