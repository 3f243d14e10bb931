//! `microkit-futex cc`.

use std::env;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::process::ExitCode;

use anyhow::Result;
use microkit_futex_cli::build::{Invocation, Sysroot};

use super::build::Target;
use super::tree;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    /// The files and options of a C compiler. They come after the options above
    #[arg(trailing_var_arg = true, allow_hyphen_values = true, value_name = "ARGUMENT")]
    arguments: Vec<String>,
}

pub fn cc(options: Options) -> Result<ExitCode> {
    let invocation = Invocation::parse(options.arguments)?;
    let succeeded = invocation.run(&sysroot(options.target)?)?;
    Ok(if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The sysroot for a target, in the user's cache. Finding the SDK and the tree takes too long for every
/// call, so the folder is named for all that decides where those are.
pub fn sysroot(target: Target) -> Result<Sysroot> {
    let place = |name| env::var_os(name).and_then(|path| std::fs::canonicalize(path).ok());
    let chosen = match &target.board_dir {
        Some(folder) => (folder.canonicalize().ok(), None),
        None => (place("MICROKIT_SDK"), Some((&target, env::var_os("MICROKIT_SDK").is_some()))),
    };
    let key = (env::current_exe()?, place("MFUTEX_ROOT"), chosen);
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(key);
    Sysroot::open(&tree::cache()?.join(format!("sysroot-{hash:016x}")), || {
        let root = tree::root()?;
        target.open(&root).map(|on| (root, on))
    })
}
