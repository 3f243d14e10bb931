//! `microkit-futex exec`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};
use clap::ValueEnum;
use microkit_futex_cli::board::{Config, SdkBoard};
use microkit_futex_cli::build::{Part, Stamp, read};
use microkit_futex_cli::linux::{Executable, LAYER_IMAGE, is_microkit_image};
use microkit_futex_cli::wire::Pattern;

use super::pipeline::{self, PD, Pipeline};
use super::scratch::with_scratch_folder;

/// The status when the program has none to give, as for `env` and `timeout`.
const OWN_FAILURE: u8 = 125;
/// What a shell reports for a program that SIGPIPE has ended.
const BROKEN_PIPE: i32 = 141;

#[derive(clap::Args)]
#[command(
    mut_arg("threads", |it| it.default_value("48")),
    mut_arg("heap", |it| it.default_value("256M")),
    mut_arg("time_limit", |it| it.default_value("600")),
    mut_arg("thread_stack", |it| it.help("The size of each stack [default: 4M, and 2M for a native program]")),
    mut_arg("board", |it| it.help(
        "The board. One that QEMU does not boot needs -o [default: the one that a native program \
         is linked for, or QEMU's for the executable's architecture]"
    )),
    mut_arg("config", |it| it.help(
        "The kernel's configuration [default: the one that a native program is linked for, or \
         release, or smp-release with --cores above 1]"
    )),
)]
pub struct Options {
    #[command(flatten)]
    system: pipeline::Options,
    /// Set a variable in its environment. Without a value, it has that of this command. $MFUTEX_ENV
    /// lists more, split at spaces
    #[arg(long = "env", value_name = "NAME[=VALUE]")]
    environment: Vec<OsString>,
    /// Give it this command's whole environment, before those
    #[arg(long, env = "MFUTEX_INHERIT_ENV", value_parser = clap::builder::FalseyValueParser::new())]
    inherit_env: bool,
    /// What it reads from its standard input, where - is this command's own [default: nothing]
    #[arg(long, env = "MFUTEX_STDIN", value_name = "FILE")]
    stdin: Option<PathBuf>,
    /// Let it read a copy of this file, or of every file below this folder. $MFUTEX_FILES lists more,
    /// split at colons
    #[arg(long = "file", value_name = "PATH")]
    files: Vec<PathBuf>,
    /// The executable. Whatever follows it is its arguments
    #[arg(required = true, trailing_var_arg = true, value_names = ["PROGRAM", "ARGUMENT"], num_args = 1..)]
    command: Vec<OsString>,
}

pub fn exec(options: Options) -> ExitCode {
    match with_scratch_folder(|| status_of(options)) {
        // As on Linux, only the lowest byte of a status reaches the parent.
        Ok(status) => ExitCode::from(status as u8),
        Err(error) => ExitCode::from(report(error)),
    }
}

/// Prints the command's own failure, and returns the status for that.
fn report(error: anyhow::Error) -> u8 {
    let _ = writeln!(io::stderr(), "microkit-futex: error: {error:#}");
    OWN_FAILURE
}

fn status_of(options: Options) -> Result<i32> {
    let Options { system, environment, inherit_env, stdin, files, command } = options;
    let path = Path::new(&command[0]);
    let bytes = read(path)?;
    let mut pipeline = match is_microkit_image(&bytes) {
        true => for_native(system, path, &bytes)?,
        false => for_linux(system, path, &bytes)?,
    };
    pipeline.name = path.display().to_string();
    fs::write(pipeline.program(), bytes)?;

    let listed = |name| env::var_os(name).unwrap_or_default();
    let (more_variables, more_files) = (listed("MFUTEX_ENV"), listed("MFUTEX_FILES"));
    let more_variables = more_variables.to_str().context("$MFUTEX_ENV is not UTF-8")?;
    let inherited = env::vars_os().filter(|_| inherit_env).map(|(name, _)| name);
    let more_variables = more_variables.split_whitespace().map(OsString::from);
    let more_files = env::split_paths(&more_files).filter(|path| !path.as_os_str().is_empty());

    let launch = &mut pipeline.settings.threads.launch;
    launch.environment = for_pd(inherited.chain(more_variables).chain(environment));
    launch.files = for_pd(more_files.chain(files));
    launch.inputs =
        for_pd(stdin.map(|it| if it == Path::new("-") { "/dev/stdin".into() } else { it }));
    launch.arguments = for_pd(command);
    launch.names = vec![launch.arguments.remove(0)];
    pipeline.finish(|guest| guest.copy_streams(StandardOutput, io::stderr()))
}

/// The program cannot be told that its output was lost, so a failure to write ends the command. QEMU
/// and the temporary files go with it, however it ends.
struct StandardOutput;

impl Write for StandardOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut output = io::stdout().lock();
        match output.write_all(bytes).and_then(|()| output.flush()) {
            Ok(()) => Ok(bytes.len()),
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => process::exit(BROKEN_PIPE),
            Err(error) => process::exit(report(anyhow!("cannot write its output: {error}")).into()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn for_pd<T>(values: impl IntoIterator<Item = T>) -> Vec<(Pattern, T)> {
    values.into_iter().map(|value| (PD.into(), value)).collect()
}

fn usual_config(options: &pipeline::Options) -> Config {
    if options.cores > Some(1) { Config::SmpRelease } else { Config::Release }
}

fn for_linux(options: pipeline::Options, path: &Path, bytes: &[u8]) -> Result<Pipeline> {
    let name = path.display();
    let executable = Executable::parse(bytes).map_err(|unfit| anyhow!("{name} {unfit}"))?;
    let (board, config) = (executable.board, usual_config(&options));
    if let Some(chosen) = options.board {
        ensure!(
            chosen.alike() == board,
            "{name} is for {}, and the board {chosen} is not\n  fix: name another, or none, with \
             --board and $MICROKIT_BOARD",
            board.architecture()
        );
    }
    let mut pipeline = Pipeline::new(options, path, board.into(), config)?;
    let layer = Part::with_file(LAYER_IMAGE).expect("the layer is a part");
    let layer = pipeline.add_part(layer, &pipeline.folder.clone())?;
    pipeline.programs[0].1 = executable.bias;
    pipeline.programs.push((layer, 0));
    Ok(pipeline)
}

/// A native program has its kernel's invocation labels linked in, so it runs on no other.
fn for_native(options: pipeline::Options, path: &Path, bytes: &[u8]) -> Result<Pipeline> {
    let name = path.display();
    let board = Stamp::read(bytes).and_then(|stamp| SdkBoard::named(&stamp.board));
    let board = board.or(options.board).with_context(|| {
        format!("{name} is for the Microkit, and does not say for which board\n  fix: add --board")
    })?;
    let config = Stamp::config(bytes).and_then(|it| Config::from_str(&it, false).ok());
    if let (Some(linked), Some(chosen)) = (config, options.config) {
        ensure!(
            linked == chosen,
            "{name} is linked for the configuration {linked}, and not {chosen}\n  fix: link it again, \
             or change --config or $MICROKIT_CONFIG"
        );
    }
    let config = config.unwrap_or(usual_config(&options));
    Pipeline::new(options, path, board, config)
}
