//! Finds the tree of the product's files: the makefile, the headers, the crates and the scripts.
//!
//! The command carries a copy, so that it needs no checkout. `tools/scripts/embed.sh` chooses what
//! is in it.

use std::collections::BTreeMap;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use include_dir::{Dir, DirEntry, include_dir};
use microkit_futex_cli::build::{Archive, read, write_if_changed};

static SOURCES: Dir = include_dir!("$CARGO_MANIFEST_DIR/embedded");

pub const COMMAND: &str = "bin/microkit-futex";

/// The files of an embedded folder, under the names that they had to hide from `cargo package`.
pub fn files_of(folder: &Dir<'static>) -> BTreeMap<String, Vec<u8>> {
    let files = |entry: &DirEntry<'static>| match entry {
        DirEntry::Dir(folder) => files_of(folder),
        DirEntry::File(file) => {
            let path = format!("/{}", file.path().display()).replace("/dot.", "/.");
            [(path[1..].trim_end_matches(".in").to_owned(), file.contents().to_vec())].into()
        }
    };
    folder.entries().iter().flat_map(files).collect()
}

fn sources() -> BTreeMap<String, Vec<u8>> {
    let mut files = files_of(&SOURCES);
    for (_, bytes) in files.iter_mut().filter(|(path, _)| path.ends_with("Cargo.toml")) {
        *bytes = without_tests(&String::from_utf8_lossy(bytes)).into_bytes();
    }
    files
}

/// A manifest without what names the tests and tools, which the copy lacks.
fn without_tests(manifest: &str) -> String {
    let mut table = "";
    let mut kept = String::new();
    for line in manifest.split_inclusive('\n') {
        if line.starts_with('[') {
            table = line.trim();
        }
        let dropped = ["dev-dependencies]", "[[test]]", ".package]"];
        if line.starts_with("[workspace]") {
            kept += "[workspace]\nresolver = \"3\"\nmembers = [\"components/*\"]\n\n";
        } else if table == "[workspace.package]"
            || table != "[workspace]" && !dropped.iter().any(|end| table.ends_with(end))
        {
            kept += line;
        }
    }
    kept
}

/// The release and a checksum of the sources, since two commits may share a release's number.
pub fn version() -> String {
    let all: Vec<_> = sources().iter().map(|(path, bytes)| Archive::entry(path, bytes)).collect();
    format!("{}-{}", env!("CARGO_PKG_VERSION"), Archive::entry("", all.concat().as_bytes()).trim())
}

/// Writes the command's copy of the sources.
pub fn unpack(root: &Path) -> Result<()> {
    sources().iter().try_for_each(|(path, bytes)| write_if_changed(&root.join(path), bytes))?;
    // A checkout has this link, and released makefiles go through it.
    Ok(symlink("tools/scripts", root.join("scripts"))?)
}

/// The first of: `$MFUTEX_ROOT`, which the makefile sets to its own tree; the archive that the
/// command is in; and a copy in the user's cache.
pub fn root() -> Result<PathBuf> {
    let command = env::current_exe()?.canonicalize()?;
    let around = command.ancestors().nth(2).filter(|root| Archive::at(root).is_some());
    let Some(root) = variable("MFUTEX_ROOT").or(around.map(PathBuf::from)) else {
        return cached(&command);
    };
    let root = root.canonicalize().with_context(|| root.display().to_string())?;
    if let Some(archive) = Archive::at(&root) {
        let (contents, ours) = (archive.contents()?, version());
        let theirs = contents.lines().next().unwrap_or_default();
        let (mixed, place) = (Archive::MIXED, root.display());
        ensure!(theirs == ours, "the command is version {ours}, but {place} is {theirs}. {mixed}");
        for (path, bytes) in sources() {
            ensure!(read(&root.join(&path))? == bytes, "{place}/{path} is not of {ours}. {mixed}");
        }
    }
    Ok(root)
}

/// The command's folder in the user's cache.
pub fn cache() -> Result<PathBuf> {
    let cache = variable("XDG_CACHE_HOME").or(variable("HOME").map(|home| home.join(".cache")));
    let cache = std::path::absolute(cache.context("set HOME or XDG_CACHE_HOME")?)?;
    Ok(cache.join("microkit-futex"))
}

fn cached(command: &Path) -> Result<PathBuf> {
    let cache = cache()?;
    let root = cache.join(version());
    let renew = || -> Result<()> {
        fs::create_dir_all(&cache)?;
        // Everything appears by one rename, so that two commands may do this at once.
        let staging = tempfile::tempdir_in(&cache)?;
        if !root.is_dir() {
            let tree = staging.path().join("tree");
            unpack(&tree)?;
            fs::create_dir(tree.join("bin"))?;
            fs::rename(tree, &root).or_else(|it| if root.is_dir() { Ok(()) } else { Err(it) })?;
        }
        symlink(command, staging.path().join("command"))?;
        Ok(fs::rename(staging.path().join("command"), root.join(COMMAND))?)
    };
    renew().with_context(|| format!("cannot unpack the sources into {}", root.display()))?;
    Ok(root)
}

fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}
