//! What became of each mutant. Each verdict goes into a file at once, so that a run can be resumed.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};

use crate::mutant::Mutant;

pub const DOES_NOT_COMPILE: &str = "does not compile";
pub const FAILS: &str = "fails a test";
pub const HANGS: &str = "hangs a test";
pub const SURVIVES: &str = "survives";

pub struct Verdicts {
    by_name: BTreeMap<String, String>,
    file: File,
}

impl Verdicts {
    /// With `resume` it keeps the file's verdicts, except on survivors, which a new test may catch.
    pub fn open(path: &Path, resume: bool) -> Result<Self> {
        let earlier = fs::read_to_string(path).ok().filter(|_| resume).unwrap_or_default();
        let mut verdicts = Self { by_name: BTreeMap::new(), file: File::create(path)? };
        for line in earlier.lines() {
            if let [verdict, name, test] = line.split('\t').collect::<Vec<_>>()[..]
                && verdict != SURVIVES
            {
                verdicts.record(name, verdict, test)?;
            }
        }
        Ok(verdicts)
    }

    pub fn has(&self, mutant: &Mutant) -> bool {
        self.by_name.contains_key(&mutant.name)
    }

    /// The first verdict on a mutant stands.
    pub fn record(&mut self, name: &str, verdict: &str, test: &str) -> Result<()> {
        if !self.by_name.contains_key(name) {
            self.by_name.insert(name.to_owned(), verdict.to_owned());
            self.file.write_all(format!("{verdict}\t{name}\t{test}\n").as_bytes())?;
        }
        Ok(())
    }

    /// Prints the counts, and fails unless each survivor has a line of its own in `explained`.
    pub fn conclude(&self, mutants: &[Mutant], explained: &str) -> Result<()> {
        let with = |verdict: &'static str| {
            mutants
                .iter()
                .filter(move |it| self.by_name.get(&it.name).is_some_and(|it| it == verdict))
        };
        for verdict in [DOES_NOT_COMPILE, FAILS, HANGS, SURVIVES] {
            println!("{:5} of {}: {verdict}", with(verdict).count(), mutants.len());
        }
        let mut explained: Vec<_> = explained.lines().collect();
        let mut unexplained = String::new();
        for survivor in with(SURVIVES) {
            match explained.iter().position(|&line| line == survivor.lasting_name()) {
                Some(line) => drop(explained.swap_remove(line)),
                None => unexplained += &format!("\n{}", survivor.name),
            }
        }
        ensure!(
            unexplained.is_empty(),
            "no test fails for these, and .cargo/survivors.txt lacks them:{unexplained}"
        );
        Ok(())
    }
}
