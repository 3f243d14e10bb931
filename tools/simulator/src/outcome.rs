//! What a run, or many, came to.

use std::fmt;

/// What happened in a run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// The serial output.
    pub lines: Vec<String>,
    /// The atomic accesses, kernel calls and spins of all PDs.
    pub steps: u64,
    /// Virtual nanoseconds from boot to the end.
    pub time: u64,
    /// Whether the crash that [`System::crash`](crate::System::crash) asked for took place.
    pub crashed: bool,
}

impl Report {
    /// The `NAME` of each line `ok NAME`.
    pub fn passed(&self) -> impl Iterator<Item = &str> {
        self.lines.iter().filter_map(|line| line.strip_prefix("ok "))
    }

    /// The `NAME: why` of each line `skip NAME: why`.
    pub fn skipped(&self) -> impl Iterator<Item = &str> {
        self.lines.iter().filter_map(|line| line.strip_prefix("skip "))
    }
}

/// How much an exploration covered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Exploration {
    /// The runs, with those cut short at a state that another had covered.
    pub runs: u64,
    /// The distinct states at which there was a choice.
    pub states: u64,
    /// Whether an injected crash took place in any run.
    pub crashed: bool,
    /// Every line that any run printed.
    pub lines: std::collections::BTreeSet<String>,
}

/// Why a system did not pass.
#[derive(Clone, PartialEq, Eq)]
pub struct Failure {
    /// The panic, the `FAIL` line, who waits where, or why the system could not be loaded.
    pub reason: String,
    /// The file, the cores and whatever else was set.
    pub setting: String,
    /// `SEED=…` or `SCHEDULE=…`, for the environment. Empty if nothing ran.
    pub replay: String,
    /// The serial output.
    pub lines: Vec<String>,
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}\nin the simulator: {}", self.reason, self.setting)?;
        if !self.replay.is_empty() {
            write!(formatter, "\nreplay it with {} (and TRACE=1 for every step)", self.replay)?;
        }
        Ok(())
    }
}

/// The end of the output and then the failure, so that `unwrap` shows something readable.
impl fmt::Debug for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = if std::env::var_os("TRACE").is_some() { usize::MAX } else { 30 };
        for line in &self.lines[self.lines.len().saturating_sub(shown)..] {
            write!(formatter, "\n| {line}")?;
        }
        write!(formatter, "\n{self}")
    }
}

impl std::error::Error for Failure {}
