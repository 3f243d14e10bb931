//! Which test a mutant meets next.

use std::collections::BTreeSet;

use anyhow::Result;

use crate::test::{Outcome, TICKS_PER_SECOND, Test};
use crate::verdicts::{FAILS, HANGS};

/// A test, and what it does without a mutant.
pub struct Judge {
    pub test: Test,
    pub ticks: u64,
    /// The woven functions that it enters.
    pub functions: BTreeSet<usize>,
}

pub struct Trials<'a> {
    /// The last to catch a mutant is first, since the next mutant is usually close by.
    judges: Vec<&'a Judge>,
    /// Each mutant with the name of a test that it has passed.
    passed: BTreeSet<(usize, &'a str)>,
}

impl<'a> Trials<'a> {
    pub fn new(judges: &'a [Judge]) -> Self {
        Self { judges: judges.iter().collect(), passed: BTreeSet::new() }
    }

    /// Gives `patience` ticks to each test that enters the mutant's `function`, or to every test if it
    /// has none. Returns the verdict and the name of the first that catches the mutant.
    pub fn run(
        &mut self,
        mutant: usize,
        function: Option<usize>,
        patience: u64,
    ) -> Result<Option<(&'static str, &'a str)>> {
        for position in 0..self.judges.len() {
            let Judge { test, ticks, functions } = self.judges[position];
            if function.is_some_and(|it| !functions.contains(&it))
                || self.passed.contains(&(mutant, &test.name))
            {
                continue;
            }
            let limit = 3 * ticks + TICKS_PER_SECOND;
            let verdict = match test.run(("MUTANT", &mutant.to_string()), limit.min(patience))? {
                Outcome::Passed { .. } => {
                    self.passed.insert((mutant, &test.name));
                    continue;
                }
                Outcome::OutOfTime if patience < limit => continue,
                Outcome::OutOfTime | Outcome::Blocked => HANGS,
                Outcome::Failed => FAILS,
            };
            self.judges[..=position].rotate_right(1);
            return Ok(Some((verdict, &test.name)));
        }
        Ok(None)
    }
}
