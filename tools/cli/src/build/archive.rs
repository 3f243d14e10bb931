//! The parts that an archive from `make dist` has ready, in `prebuilt/BOARD/CONFIG`.
//!
//! `prebuilt/CONTENTS` gives the version that built them, and then a checksum and a path on each
//! line. It catches files that were mixed up by mistake, and is no signature. Beside the parts lie the
//! facts that they took from their SDK, which the user's must share.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::sdk::BoardDir;
use super::tools::read;

pub struct Archive {
    folder: PathBuf,
}

impl Archive {
    pub const FOLDER: &str = "prebuilt";
    pub const CONTENTS: &str = "prebuilt/CONTENTS";
    pub const FACTS: &str = "FACTS";
    pub const MIXED: &str = "Parts of different versions do not work together: unpack one archive \
                             afresh, into an empty folder.";

    /// The archive whose top folder is `root`, if it is one.
    pub fn at(root: &Path) -> Option<Self> {
        root.join(Self::FOLDER).is_dir().then(|| Self { folder: root.to_owned() })
    }

    /// The line of the contents for a file.
    pub fn entry(path: &str, bytes: &[u8]) -> String {
        let mut hasher = DefaultHasher::new();
        hasher.write(bytes);
        format!("{:016x} {path}", hasher.finish())
    }

    /// The path of a part, from the top folder.
    pub fn path(on: &BoardDir, file: &str) -> String {
        format!("{}/{}/{file}", Self::FOLDER, on.names().join("/"))
    }

    /// The contents of a board's [`FACTS`](Self::FACTS).
    pub fn facts(on: &BoardDir) -> Result<String> {
        Ok(on.linked_facts()?.join("\n") + "\n")
    }

    pub fn contents(&self) -> Result<String> {
        let bytes = read(&self.folder.join(Self::CONTENTS))?;
        String::from_utf8(bytes).context("the archive's list of contents is damaged")
    }

    pub(super) fn part(&self, on: &BoardDir, file: &str) -> Result<Vec<u8>> {
        let (contents, name) = (self.contents()?, Self::path(on, file));
        let path = self.folder.join(&name);
        if !path.is_file() {
            let has: BTreeSet<_> = (contents.lines().filter_map(|line| line.split_once(' ')))
                .filter(|(_, path)| path.ends_with(file) && self.folder.join(path).is_file())
                .filter_map(|(_, path)| Some(path.split_once('/')?.1.rsplit_once('/')?.0))
                .collect();
            bail!(
                "the archive at {} has no {file} for the board {}. It has {}. Run `make dist` with \
                 an SDK that has the board, or install the command with Cargo.",
                self.folder.display(),
                on.names().join("/"),
                Vec::from_iter(has).join(", ")
            );
        }
        let bytes = read(&path)?;
        let entry = Self::entry(&name, &bytes);
        let is_listed = contents.lines().any(|line| line == entry);
        ensure!(is_listed, "{} is not the archive's own. {}", path.display(), Self::MIXED);
        let built_with = read(&self.folder.join(Self::path(on, Self::FACTS)))?;
        for (ours, theirs) in String::from_utf8_lossy(&built_with).lines().zip(on.linked_facts()?) {
            ensure!(
                ours == theirs,
                "the archive's parts were built with {ours}, but this SDK has {theirs}. Run `make \
                 dist` with this SDK, or install the command with Cargo."
            );
        }
        Ok(bytes)
    }
}
