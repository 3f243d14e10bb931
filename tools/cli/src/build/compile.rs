//! Compiles Rust packages and C files.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::package::Package;
use super::sdk::BoardDir;
use super::tools::output_of;
use crate::board::Board;

pub struct Compiler {
    /// The tree with the product's sources: a checkout, the command's own copy, or an archive.
    pub root: PathBuf,
    /// The prefix of a GCC to use in place of clang.
    pub toolchain: Option<String>,
    /// The library that was built for each package, architecture and list of features.
    libraries: HashMap<(PathBuf, &'static str, String), PathBuf>,
    /// The POSIX library for each architecture, which is the same in every configuration.
    pub(super) posix_libraries: HashMap<&'static str, Vec<u8>>,
}

impl Compiler {
    pub fn new(root: &Path) -> Self {
        let (libraries, posix_libraries) = Default::default();
        Self { root: root.to_owned(), toolchain: None, libraries, posix_libraries }
    }

    /// The folder for what is worth keeping from one command to the next.
    pub(super) fn cache(&self) -> Result<PathBuf> {
        let target = std::env::var_os("CARGO_TARGET_DIR").filter(|folder| !folder.is_empty());
        Ok(std::path::absolute(self.root.join(target.unwrap_or("target".into())))?)
    }

    /// Compiles a package as a static library in its profile `pd`, and returns that. It needs no SDK.
    pub fn rust(&mut self, manifest: &Path, board: Board, features: &str) -> Result<PathBuf> {
        let key = (manifest.to_owned(), board.architecture(), features.to_owned());
        if let Some(library) = self.libraries.get(&key) {
            return Ok(library.clone());
        }
        // Cargo gives a library one path in each profile, whatever its features. With a profile for each
        // list of them, another process cannot replace this library before it has been linked.
        let profile = match features {
            "" => "pd".to_owned(),
            _ => format!("pd-{}", features.replace(|it: char| !it.is_alphanumeric(), "-")),
        };
        let definition = format!("--config=profile.{profile}.inherits='pd'");
        let failure = || format!("cannot compile {} for {board}", manifest.display());
        let package = Package::read(manifest).with_context(failure)?;
        let mut cargo = Command::new(self.root.join("tools/scripts/cross-cargo.sh"));
        // Cargo finds the package, and .cargo/config.toml, from its working directory.
        cargo.current_dir(&package.folder).arg(board.to_string());
        cargo.args(["rustc", "--quiet", "--profile", &profile, "--features", features]);
        package.choose_target_and_profile(&self.root, &mut cargo);
        cargo.args((profile != "pd").then_some(definition));
        let messages = output_of(cargo.arg("--message-format=json-render-diagnostics"));
        let library: PathBuf = (messages.with_context(failure)?.lines().rev())
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .find_map(|message| Some(message["filenames"][0].as_str()?.into()))
            .context("cargo named no library")?;
        self.libraries.insert(key, library.clone());
        Ok(library)
    }

    /// Like [`rust`](Self::rust), for the package in the product's `components/NAME`.
    pub fn component(&mut self, name: &str, board: Board, features: &str) -> Result<PathBuf> {
        self.rust(&self.root.join("components").join(name).join("Cargo.toml"), board, features)
    }

    /// Compiles those of `inputs` that are C, assembly or the `Cargo.toml` of a Rust package, and
    /// returns the files to link.
    pub fn inputs(
        &mut self,
        inputs: &[PathBuf],
        c_options: &[impl AsRef<OsStr>],
        on: &BoardDir,
        folder: &Path,
    ) -> Result<Vec<PathBuf>> {
        inputs.iter().try_for_each(|path| refuse_cpp(path))?;
        let (sources, others): (Vec<_>, Vec<_>) =
            inputs.iter().cloned().partition(|path| has_extension(path, &["c", "s", "S"]));
        let mut files = self.c(&sources, c_options, on, folder)?;
        for path in others {
            files.push(if is_package(&path) { self.rust(&path, on.alike, "")? } else { path });
        }
        Ok(files)
    }

    /// Compiles C or assembly files into `folder`, and returns the objects. They can include
    /// `microkit.h` and `microkit_futex.h`.
    pub fn c(
        &self,
        sources: &[PathBuf],
        options: &[impl AsRef<OsStr>],
        on: &BoardDir,
        folder: &Path,
    ) -> Result<Vec<PathBuf>> {
        fs::create_dir_all(folder).with_context(|| folder.display().to_string())?;
        let compile = |(number, source): (usize, &PathBuf)| {
            // Numbered, since two folders may each have a file of one name.
            let name = source.file_stem().unwrap_or_default().display();
            let object = folder.join(format!("{number}-{name}.o"));
            let mut command = on.c_compiler(self.toolchain.as_deref());
            command.args(options).arg("-I").arg(self.root.join("components/client-c/include"));
            output_of(command.arg("-c").arg(source).arg("-o").arg(&object)).map(|_| object)
        };
        sources.iter().enumerate().map(compile).collect()
    }
}

/// What to tell a user who brings C++.
pub(super) const NO_CPP: &str = "native programs have no C++ runtime\n  fix: build a static Linux \
    executable, as in `aarch64-linux-gnu-g++ -static -pthread main.cpp`, and run it with \
    `microkit-futex exec a.out`";

pub(super) fn refuse_cpp(path: &Path) -> Result<()> {
    let is_cpp = has_extension(path, &["cc", "cp", "cpp", "cxx", "c++", "C", "CPP", "ii", "cppm"]);
    ensure!(!is_cpp, "{} is C++, and {NO_CPP}", path.display());
    Ok(())
}

pub(super) fn is_package(path: &Path) -> bool {
    has_extension(path, &["toml"])
}

pub(super) fn has_extension(path: &Path, all: &[&str]) -> bool {
    path.extension().is_some_and(|found| all.iter().any(|wanted| found == *wanted))
}
