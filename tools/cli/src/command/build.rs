//! `microkit-futex build` and `microkit-futex link`.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use microkit_futex_cli::build::{
    BoardDir, Compiler, Link, PARTS, Sdk, make_part, read, write_if_changed,
};

use super::tree;

/// Any board of the SDK, in one configuration.
#[derive(clap::Args, Default, Hash)]
pub struct Target {
    /// The board, in the SDK that $MICROKIT_SDK names
    #[arg(long, env = "MICROKIT_BOARD", default_value = "qemu_virt_aarch64")]
    board: String,
    /// The kernel's configuration
    #[arg(long, env = "MICROKIT_CONFIG", default_value = "debug")]
    config: String,
    /// The SDK's folder for a board in one configuration, in place of those two
    #[arg(long, value_name = "DIR")]
    pub board_dir: Option<PathBuf>,
}

impl Target {
    /// What `--board-dir` alone would give.
    pub fn at(board_dir: &Path) -> Self {
        Self { board_dir: Some(board_dir.to_owned()), ..Self::default() }
    }

    pub fn open(&self, root: &Path) -> Result<BoardDir> {
        match &self.board_dir {
            Some(path) => Sdk::board_at(root, path),
            None => Sdk::require(root)?.board(format!("{}/{}", self.board, self.config)),
        }
    }
}

#[derive(clap::Args)]
pub struct BuildOptions {
    /// What to build. `command` copies this program
    #[arg(value_parser = PossibleValuesParser::new(PARTS.iter().map(|it| it.name).chain(["command"])))]
    part: String,
    /// The file to write, which is left alone if it would not change
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Whether the server keeps a trace
    #[arg(long, env = "TRACE", default_value = "no", value_parser = ["yes", "no", ""])]
    trace: String,
    #[command(flatten)]
    target: Target,
}

pub fn build(options: BuildOptions) -> Result<()> {
    let root = tree::root()?;
    let Some(part) = PARTS.iter().find(|part| part.name == options.part) else {
        return write_if_changed(&options.output, &read(&env::current_exe()?)?);
    };
    let (name, on) = (part.name_for(options.trace == "yes"), options.target.open(&root)?);
    make_part(&mut Compiler::new(&root), name, &on, &options.output)
}

#[derive(clap::Args)]
pub struct LinkOptions {
    /// C and assembly files, objects, static libraries, and the Cargo.toml of Rust packages
    #[arg(required = true, value_name = "FILE")]
    inputs: Vec<PathBuf>,
    /// The program image, which is left alone if it would not change
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// More options for the C compiler, split at spaces
    #[arg(long, value_name = "OPTIONS", default_value = "", allow_hyphen_values = true)]
    cflags: String,
    /// Make a program for `wire --threads`. Unless it is in Rust, it gets POSIX threads and a C library
    #[arg(long, conflicts_with = "toolchain")]
    threads: bool,
    /// A linker script in place of the SDK's
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// Use the GCC and binutils with this prefix, in place of clang and LLD
    #[arg(long, value_name = "PREFIX")]
    toolchain: Option<String>,
    #[command(flatten)]
    target: Target,
    /// More options and libraries for the linker
    #[arg(last = true, value_name = "LINKER_OPTION")]
    linker_options: Vec<String>,
}

pub fn link(options: LinkOptions) -> Result<()> {
    let LinkOptions { inputs, output, script, toolchain, target, linker_options, .. } = options;
    let root = tree::root()?;
    let (on, mut compiler) = (target.open(&root)?, Compiler::new(&root));
    compiler.toolchain = toolchain.clone();
    let work = tempfile::tempdir()?;

    let cflags: Vec<_> = options.cflags.split_whitespace().map(String::from).collect();
    let mut link = match options.threads {
        true => compiler.threaded_program(&inputs, &cflags, &on, work.path())?,
        false => Link::of(compiler.inputs(&inputs, &cflags, &on, work.path())?),
    };
    link.options.extend(linker_options);
    (link.script, link.toolchain) = (script.or(link.script), toolchain);

    let image = work.path().join("image.elf");
    link.run(&on, &image).with_context(|| format!("cannot link {}", output.display()))?;
    write_if_changed(&output, &read(&image)?)
}
