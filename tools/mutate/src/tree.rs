//! The copy of the project in which the mutants are built.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::mutant::Mutant;
use crate::weave::weave;

/// The file that lists what was last copied.
const LIST: &str = "copied";

pub struct Tree {
    original: PathBuf,
    root: PathBuf,
}

/// What a run of Cargo came to.
pub struct Build {
    pub succeeded: bool,
    messages: Vec<Value>,
}

/// What became of the mutants, each known by its index. The others need a build of their own.
#[derive(Default)]
pub struct Weaving {
    /// The function of each mutant that is in the tree.
    pub functions: BTreeMap<usize, usize>,
    pub do_not_compile: BTreeSet<usize>,
}

impl Tree {
    /// Copies the files that Git does not ignore, except those in `spared`, which the caller writes.
    pub fn copy(original: &Path, root: &Path, spared: &BTreeSet<PathBuf>) -> Result<Self> {
        let tree = Self { original: original.to_owned(), root: root.to_owned() };
        let arguments = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
        let list = Command::new("git").args(arguments).current_dir(original).output()?;
        ensure!(list.status.success(), "mutation testing needs a Git checkout");
        let list = String::from_utf8(list.stdout)?;
        let files: BTreeSet<_> = list.split_terminator('\0').collect();
        // Cargo would still find a test that has since been deleted.
        let earlier = fs::read_to_string(root.join(LIST)).unwrap_or_default();
        for gone in earlier.split_terminator('\0').filter(|file| !files.contains(file)) {
            let _ = fs::remove_file(root.join(gone));
        }
        fs::create_dir_all(root)?;
        tree.write(Path::new(LIST), list.as_bytes())?;
        for file in files.into_iter().map(Path::new) {
            let (from, to) = (original.join(file), root.join(file));
            fs::create_dir_all(to.parent().context("a file has a folder")?)?;
            if let Ok(target) = fs::read_link(&from) {
                if !to.is_symlink() {
                    std::os::unix::fs::symlink(target, to)?;
                }
            } else if from.is_file() && !spared.contains(file) {
                tree.write(file, &fs::read(from)?)?;
            }
        }
        Ok(tree)
    }

    pub fn source(&self, file: &Path) -> Result<String> {
        fs::read_to_string(self.original.join(file)).with_context(|| file.display().to_string())
    }

    /// A file that does not change keeps its time, so that Cargo does not build it again.
    pub fn write(&self, file: &Path, bytes: &[u8]) -> Result<()> {
        let path = self.root.join(file);
        if fs::read(&path).ok().as_deref() != Some(bytes) {
            fs::write(path, bytes)?;
        }
        Ok(())
    }

    pub fn cargo(&self, arguments: &[String]) -> Result<Build> {
        let output = Command::new("cargo")
            .args(arguments)
            .args(["--quiet", "--profile=mutants", "--message-format=json"])
            .env("RUSTFLAGS", "--cap-lints=allow")
            .env("CARGO_TARGET_DIR", self.root.join("target"))
            .current_dir(&self.root)
            .stderr(Stdio::null())
            .output()?;
        let lines = output.stdout.split(|&byte| byte == b'\n');
        let messages = lines.filter_map(|line| serde_json::from_slice(line).ok()).collect();
        Ok(Build { succeeded: output.status.success(), messages })
    }

    /// Writes the mutants into `package`, and takes out again those in which the compiler finds an error.
    pub fn weave(&self, package: &str, library: &Path, mutants: &[Mutant]) -> Result<Weaving> {
        self.write(&library.with_file_name("switch.rs"), include_bytes!("switch.rs"))?;
        let files: BTreeSet<_> = mutants.iter().map(|it| &*it.file).chain([library]).collect();
        let mut weaving = Weaving::default();
        // The compiler checks borrows only where the types are right, so this takes a few rounds.
        loop {
            let mut arms = Vec::new();
            for &file in &files {
                let is_in = |&(index, mutant): &(usize, &Mutant)| {
                    mutant.file == file && !weaving.do_not_compile.contains(&index)
                };
                let inside: Vec<_> = mutants.iter().enumerate().filter(is_in).collect();
                let mut woven = weave(&self.source(file)?, &inside);
                if file == library {
                    woven.text += "mod switch;\n";
                }
                self.write(file, woven.text.as_bytes())?;
                arms.extend(woven.arms.into_iter().map(|arm| (file, arm)));
            }
            let check = self.cargo(&[
                "check".into(),
                format!("--package={package}"),
                "--all-features".into(),
            ])?;
            if check.succeeded {
                weaving.functions =
                    arms.iter().map(|(_, arm)| (arm.mutant, arm.function)).collect();
                return Ok(weaving);
            }
            let before = weaving.do_not_compile.len();
            for (file, byte) in check.errors().filter_map(place_of) {
                let arm = arms.iter().find(|it| it.0 == file && it.1.bytes.contains(&byte));
                weaving.do_not_compile.extend(arm.map(|it| it.1.mutant));
            }
            ensure!(
                weaving.do_not_compile.len() > before,
                "no mutant is to blame:\n{}",
                check.report()
            );
        }
    }
}

/// The file and the byte of an error, or of the use of the macro that it is in.
fn place_of(error: &Value) -> Option<(&Path, usize)> {
    let mut span = error["spans"].as_array()?.iter().find(|span| span["is_primary"] == true)?;
    while span["expansion"].is_object() {
        span = &span["expansion"]["span"];
    }
    Some((Path::new(span["file_name"].as_str()?), span["byte_start"].as_u64()? as usize))
}

impl Build {
    fn errors(&self) -> impl Iterator<Item = &Value> {
        self.messages.iter().map(|it| &it["message"]).filter(|it| it["level"] == "error")
    }

    /// The compiler's errors. It is empty if the build failed for another reason.
    pub fn report(&self) -> String {
        self.errors().filter_map(|error| error["rendered"].as_str()).collect()
    }

    /// Each test program: its name, its path and the folder of its package.
    pub fn test_programs(&self) -> impl Iterator<Item = (&str, &Path, &Path)> {
        self.messages.iter().filter(|it| it["profile"]["test"] == true).filter_map(|it| {
            let folder = Path::new(it["manifest_path"].as_str()?).parent()?;
            Some((it["target"]["name"].as_str()?, Path::new(it["executable"].as_str()?), folder))
        })
    }
}
