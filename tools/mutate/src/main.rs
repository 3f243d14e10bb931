//! What `make mutants` calls. `docs/testing.md` describes the method.
//!
//! cargo-mutants lists the mutants, but would build the tests again for each. This program weaves them
//! into one copy of the crate, builds that once, and selects a mutant through the environment. It runs
//! only the tests that enter the mutant's function, the cheapest first.

mod mutant;
mod test;
mod tree;
mod trials;
mod verdicts;
mod weave;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;

use mutant::Mutant;
use test::{Outcome, TICKS_PER_SECOND, Test};
use tree::{Build, Tree};
use trials::{Judge, Trials};
use verdicts::Verdicts;

/// Fails if a mutant survives that .cargo/survivors.txt does not list.
#[derive(Parser)]
struct Options {
    /// The folder for the copy of the project, and for the verdicts, which go in PACKAGE.tsv.
    output: PathBuf,
    /// The package to mutate.
    package: String,
    /// The packages whose tests judge the mutants.
    #[arg(long, value_delimiter = ',', required = true)]
    tests: Vec<String>,
    /// Of the tests whose names start with START, run only those that contain one of the WORDs.
    #[arg(long, value_name = "START=WORD,...")]
    only: Vec<String>,
    /// Keep the last run's verdicts, except on survivors. The package's source must be the same.
    #[arg(long)]
    resume: bool,
    /// Only the mutants whose names match this regular expression.
    #[arg(long)]
    re: Option<String>,
    /// Earlier releases passed this to cargo-mutants to save a copy. The results are the same without.
    #[arg(long = "in-place", hide = true)]
    _in_place: bool,
}

/// The CPU time, in ticks, that a test gets in each round. A test that catches a mutant mostly does so
/// at once, so every mutant meets the start of every test before any meets a whole slow one.
const PATIENCE: [u64; 3] = [8, TICKS_PER_SECOND, u64::MAX];

fn main() -> Result<()> {
    let options = Options::parse();
    let (project, output) = (std::env::current_dir()?, std::path::absolute(&options.output)?);
    let filter: Vec<_> = options.re.iter().map(|re| format!("--re={re}")).collect();
    let mutants = Mutant::list(&project, &options.package, &filter)?;
    let any_file = &mutants.first().context("no mutant matches")?.file;
    let source = any_file.ancestors().find(|folder| folder.ends_with("src"));
    let library = source.context("the package has no src folder")?.join("lib.rs");
    let files = mutants.iter().map(|it| it.file.clone()).chain([library.clone()]).collect();
    let tree = Tree::copy(&project, &output.join("tree"), &files)?;
    let mut verdicts =
        Verdicts::open(&output.join(format!("{}.tsv", options.package)), options.resume)?;

    let weaving = tree.weave(&options.package, &library, &mutants)?;
    for &index in &weaving.do_not_compile {
        verdicts.record(&mutants[index].name, verdicts::DOES_NOT_COMPILE, "")?;
    }
    let judges = options.judges(&tree, &output.join("reached"))?;
    let mut trials = Trials::new(&judges);
    for patience in PATIENCE {
        for (&index, &function) in &weaving.functions {
            if verdicts.has(&mutants[index]) {
                continue;
            }
            let survival = (patience == u64::MAX).then_some((verdicts::SURVIVES, ""));
            if let Some((verdict, test)) = trials.run(index, Some(function), patience)?.or(survival)
            {
                verdicts.record(&mutants[index].name, verdict, test)?;
            }
        }
    }

    // What is left is in constants. Cargo gives the test programs the same paths in each build.
    for (index, mutant) in mutants.iter().enumerate() {
        if verdicts.has(mutant) {
            continue;
        }
        for file in &files {
            let text = tree.source(file)?;
            let text = if *file == mutant.file { mutant.apply(&text, 0..text.len()) } else { text };
            tree.write(file, text.as_bytes())?;
        }
        let build = options.build_tests(&tree)?;
        if build.succeeded {
            let mut rounds = PATIENCE.into_iter().map(|patience| trials.run(index, None, patience));
            let caught = rounds.find_map(Result::transpose).transpose()?;
            let (verdict, test) = caught.unwrap_or((verdicts::SURVIVES, ""));
            verdicts.record(&mutant.name, verdict, test)?;
        } else {
            ensure!(!build.report().is_empty(), "Cargo failed to build {}", mutant.name);
            verdicts.record(&mutant.name, verdicts::DOES_NOT_COMPILE, "")?;
        }
    }
    verdicts.conclude(&mutants, &fs::read_to_string(".cargo/survivors.txt")?)
}

impl Options {
    fn build_tests(&self, tree: &Tree) -> Result<Build> {
        let packages = self.tests.iter().map(|package| format!("--package={package}"));
        let arguments = ["test", "--no-run", "--tests"].map(String::from).into_iter();
        tree.cargo(&arguments.chain(packages).collect::<Vec<_>>())
    }

    fn selects(&self, test: &Test) -> bool {
        self.only.iter().filter_map(|rule| rule.split_once('=')).all(|(start, words)| {
            !test.name.starts_with(start) || words.split(',').any(|word| test.name.contains(word))
        })
    }

    /// Runs each test without a mutant, and returns them with the cheapest first.
    fn judges(&self, tree: &Tree, reached: &Path) -> Result<Vec<Judge>> {
        let build = self.build_tests(tree)?;
        ensure!(build.succeeded, "the tests do not build:\n{}", build.report());
        let mut judges = Vec::new();
        for program in build.test_programs() {
            for test in Test::list(program)?.into_iter().filter(|test| self.selects(test)) {
                fs::write(reached, "")?;
                let outcome = test.run(("REACHED", &reached.to_string_lossy()), u64::MAX)?;
                let Outcome::Passed { ticks } = outcome else {
                    bail!("{} fails without a mutant, and so would catch them all", test.name);
                };
                let functions = fs::read_to_string(reached)?;
                let functions = functions.lines().map(str::parse).collect::<Result<_, _>>()?;
                println!("{:6.2} s  {}", ticks as f64 / TICKS_PER_SECOND as f64, test.name);
                judges.push(Judge { test, ticks, functions });
            }
        }
        judges.sort_by_key(|judge| judge.ticks);
        Ok(judges)
    }
}
