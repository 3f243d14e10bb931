//! Runs the test suites on seL4, many cases to a boot.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::AddAssign;
use std::time::Instant;

use anyhow::{Result, ensure};
use microkit_futex_cli::boot::{KernelDeadlock, StaleRemoteCall};

use crate::{Builder, Guest, Line, Platform, System, root};

/// The folders that hold test systems.
const FOLDERS: [&str; 2] = ["system", "tests"];
/// How much of a failed system's output is shown.
const TAIL_LINES: usize = 30;

/// The systems that have the most cases of their suites. Any other suite's main system is its first.
const MAIN_SYSTEMS: [&str; 7] = [
    "system/counter/counter",
    "tests/cases/stage",
    "tests/linux/calls",
    "tests/posix/calls",
    "tests/preempt/hints",
    "tests/soak/lending",
    "tests/cases/budgets",
];

/// One system for each suite.
pub fn main_systems() -> Result<Vec<System>> {
    let mut systems = Filter::default().systems()?;
    let is_named = |system: &System| MAIN_SYSTEMS.contains(&system.name().as_str());
    systems.sort_by_key(|system| !is_named(system));
    let mut covered = BTreeSet::new();
    systems.retain(|system| {
        let before = covered.len();
        covered.extend(system.recipe.words("suites").map(String::from));
        covered.len() > before || is_named(system)
    });
    Ok(systems)
}

/// Which cases to run.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct Filter {
    /// Only this suite.
    #[arg(long, env = "SUITE")]
    pub suite: Option<String>,
    /// Only the cases whose names contain this.
    #[arg(long, env = "CASE")]
    pub case: Option<String>,
}

impl Filter {
    fn word(value: &Option<String>) -> Option<&str> {
        value.as_deref().filter(|word| !word.is_empty())
    }

    /// What a test system's PDs get from `pd::argument`: `SUITE CASE`, each `-` when not set.
    pub fn argument(&self) -> String {
        [&self.suite, &self.case].map(|value| Self::word(value).unwrap_or("-")).join(" ")
    }

    /// The systems that have cases of the suite.
    pub fn systems(&self) -> Result<Vec<System>> {
        let mut systems = Vec::new();
        for folder in FOLDERS.map(|name| root().join(name)).iter().filter(|at| at.is_dir()) {
            systems.extend(System::all_below(folder)?);
        }
        let wanted = Self::word(&self.suite);
        if let Some(suite) = wanted {
            let known: BTreeSet<_> =
                systems.iter().flat_map(|system| system.recipe.words("suites")).collect();
            ensure!(known.contains(suite), "no suite '{suite}': choose one of {known:?}");
        }
        systems.retain(|system| {
            system.recipe.words("suites").any(|suite| wanted.is_none_or(|wanted| wanted == suite))
        });
        Ok(systems)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub passed: usize,
    pub failed: usize,
    pub skipped: usize,
}

impl Tally {
    /// Runs the cases of one system, and reports them in a line unless they fail.
    pub fn run(&mut self, builder: &mut Builder, system: &System, on: Platform, filter: &Filter) {
        let title = format!("{on} {}", system.name());
        if let Some(need) = system.unmet_need(on) {
            println!("SKIPPED {title}: {need}");
            self.skipped += 1;
            return;
        }
        let start = Instant::now();
        let mut lines = Vec::new();
        let result = builder.build(system, on, &filter.argument()).and_then(|image| {
            let mut boot = || {
                lines.clear();
                Guest::boot(&image)?.watch(|line| lines.push(line.to_owned()))
            };
            boot().or_else(|error| {
                // These two are rare races inside seL4, which no PD can prevent.
                if !error.is::<KernelDeadlock>() && !error.is::<StaleRemoteCall>() {
                    return Err(error);
                }
                println!("AGAIN   {title}: {error}");
                boot()
            })
        });

        let result = result.and_then(|()| {
            system.recipe.texts("prints").try_for_each(|text| {
                ensure!(lines.iter().any(|line| line.contains(text)), "it did not print '{text}'");
                Ok(())
            })?;
            system.recipe.texts("never-prints").try_for_each(|text| {
                ensure!(!lines.iter().any(|line| line.contains(text)), "it printed '{text}'");
                Ok(())
            })
        });

        let passed = lines.iter().filter(|line| Line::of(line) == Line::Ok).count();
        self.passed += passed;
        for line in lines.iter().filter(|line| Line::of(line) == Line::Skip) {
            println!("SKIPPED {title}: {}", line.trim_start_matches("skip "));
            self.skipped += 1;
        }
        match result {
            Ok(()) => println!("ok      {title}: {passed} passed in {:.1?}", start.elapsed()),
            Err(error) => {
                // In one piece, since other boards print meanwhile.
                let tail = &lines[lines.len().saturating_sub(TAIL_LINES)..];
                let tail: String = tail.iter().map(|line| format!("\n    | {line}")).collect();
                println!("FAILED  {title}: {error:#}{tail}");
                self.failed += 1;
            }
        }
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.passed += other.passed;
        self.failed += other.failed;
        self.skipped += other.skipped;
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} passed, {} failed", self.passed, self.failed)?;
        if self.skipped > 0 {
            write!(formatter, ", {} skipped", self.skipped)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_suite_has_a_main_system_and_every_named_one_exists() {
        let suites = |systems: &[System]| -> BTreeSet<String> {
            systems.iter().flat_map(|it| it.recipe.words("suites")).map(String::from).collect()
        };
        let (all, main) = (Filter::default().systems().unwrap(), main_systems().unwrap());
        assert_eq!(suites(&main), suites(&all));
        assert!(main.len() <= suites(&all).len());
        assert!(MAIN_SYSTEMS.iter().all(|name| main.iter().any(|it| it.name() == *name)));
    }
}
