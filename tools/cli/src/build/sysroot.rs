//! The headers, libraries and options that `cc` keeps ready for one board in one configuration.
//!
//! A `configure` script calls the compiler hundreds of times, and `make -j` calls it many times at once.
//! So a call only reads one record, and compares the ages of the files from which that was made. If they
//! differ, one caller renews the folder under a lock while the others wait. The record is written last.

use std::ffi::OsStr;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::compile::Compiler;
use super::link::{Link, lld};
use super::posix::posix_library;
use super::sdk::BoardDir;
use super::stamp::Stamp;
use super::tools::write_if_changed;
use crate::folder_lock::FolderLock;

const RECORD: &str = "sysroot.json";
/// Libraries that programs name with `-l`. Each is empty: what there is of them, every program gets.
const EMPTY_LIBRARIES: [&str; 7] = ["c", "m", "pthread", "rt", "dl", "atomic", "gcc"];

/// A program, with the arguments and environment that every call of it has.
#[derive(Serialize, Deserialize)]
pub(super) struct Tool {
    program: String,
    arguments: Vec<String>,
    environment: Vec<(String, String)>,
}

impl Tool {
    fn of(command: &Command) -> Self {
        let variables = command.get_envs();
        Self {
            program: text(command.get_program()),
            arguments: command.get_args().map(text).collect(),
            environment: variables.filter_map(|(name, it)| Some((text(name), text(it?)))).collect(),
        }
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.args(&self.arguments).envs(self.environment.iter().cloned());
        command
    }
}

fn text(text: &OsStr) -> String {
    text.display().to_string()
}

#[derive(Serialize, Deserialize)]
pub struct Sysroot {
    /// The folder, whose `lib` has the empty libraries.
    pub folder: PathBuf,
    pub architecture: String,
    pub(super) compiler: Tool,
    pub(super) linker: Tool,
    /// What the linker needs for a program, and not for a partial link.
    pub(super) program_options: Vec<String>,
    pub(super) script: PathBuf,
    pub(super) libraries: Vec<PathBuf>,
    /// The files and folders from which it was made, and what [`fingerprint`] gave for them.
    sources: Vec<PathBuf>,
    fingerprint: u64,
}

impl Sysroot {
    /// The one in `folder`. If that is missing or out of date, `locate` gives the product's tree and the
    /// board from which to make it.
    pub fn open(
        folder: &Path,
        locate: impl FnOnce() -> Result<(PathBuf, BoardDir)>,
    ) -> Result<Self> {
        if let Some(ready) = Self::read(folder) {
            return Ok(ready);
        }
        let _lock = FolderLock::take(folder)?;
        if let Some(ready) = Self::read(folder) {
            return Ok(ready);
        }
        let (root, on) = locate()?;
        let sysroot = Self::make(folder, &root, &on)?;
        write_if_changed(&folder.join(RECORD), &serde_json::to_vec(&sysroot)?)?;
        Ok(sysroot)
    }

    fn read(folder: &Path) -> Option<Self> {
        let sysroot: Self = serde_json::from_slice(&fs::read(folder.join(RECORD)).ok()?).ok()?;
        (fingerprint(&sysroot.sources) == sysroot.fingerprint).then_some(sysroot)
    }

    fn make(folder: &Path, root: &Path, on: &BoardDir) -> Result<Self> {
        let linker = lld();
        let mut sources = vec![env::current_exe()?, root.join("components")];
        sources.extend(["include/kernel", "invocations_all.json"].map(|it| on.path.join(it)));
        // A linker that the PATH supplies has no age to compare.
        sources.extend(Some(PathBuf::from(linker.get_program())).filter(|it| it.is_absolute()));
        // Taken first, so that a source which changes during the build is noticed by the next call.
        let fingerprint = fingerprint(&sources);

        let posix = posix_library(&mut Compiler::new(root), on, folder)?;
        for name in EMPTY_LIBRARIES {
            write_if_changed(&folder.join(format!("lib/lib{name}.a")), b"!<arch>\n")?;
        }
        let usual = on.c_compiler(None);
        let mut compiler = Command::new(usual.get_program());
        // Clang would warn of these when it only assembles, and build systems take that for a failure.
        compiler.arg("--start-no-unused-arguments");
        // As with any compiler, optimisation is for the caller to ask for.
        compiler.args(usual.get_args().filter(|option| *option != "-O2")).args(&posix.c_options);
        compiler.arg("--end-no-unused-arguments");

        let mut link = Link::default();
        link.use_threads(root, on)?;
        link.options.extend(Stamp::options(on).chain(["--gc-sections".into()]));
        Ok(Self {
            folder: folder.to_owned(),
            architecture: on.alike.architecture().into(),
            compiler: Tool::of(&compiler),
            linker: Tool::of(&linker),
            program_options: link.options,
            script: link.script.unwrap_or_default(),
            libraries: posix.files,
            sources,
            fingerprint,
        })
    }
}

/// A number that changes with the size or age of any file at or below these paths.
pub(super) fn fingerprint(paths: &[PathBuf]) -> u64 {
    let of_one = |path: &PathBuf| {
        let metadata = fs::metadata(path).ok();
        if metadata.as_ref().is_some_and(fs::Metadata::is_dir) {
            let entries = path.read_dir().into_iter().flatten().flatten();
            return fingerprint(&Vec::from_iter(entries.map(|entry| entry.path())));
        }
        let mut hasher = DefaultHasher::new();
        (path, metadata.map(|it| (it.len(), it.modified().ok()))).hash(&mut hasher);
        hasher.finish()
    };
    // A sum does not depend on the order in which a folder lists its files.
    paths.iter().map(of_one).fold(0, u64::wrapping_add)
}
