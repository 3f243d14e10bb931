//! Runs a system description on a model of seL4, with the real server and client code.
//!
//! It is a test tool, and never evidence that something works on seL4. `docs/testing.md` says
//! what it models.
//!
//! ```no_run
//! # const IMAGES: &[pd::hosted::Image] = &[];
//! use microkit_futex_simulator::System;
//!
//! // In a test: 20 seeds on one core and on four, and a panic that names the seed.
//! System::load("counter.system", IMAGES).check(20);
//!
//! let report = System::load("counter.system", IMAGES).cores(4).run(7).unwrap();
//! let coverage = System::load("counter.system", IMAGES).explore(2).unwrap();
//! ```

#![deny(missing_docs)]

mod calls;
mod description;
mod explore;
mod hang;
mod kernel;
mod load;
mod memory;
mod outcome;
mod run;
mod schedule;
mod seeded;
mod timer;

use std::env;
use std::ops::Range;
use std::path::PathBuf;

pub use outcome::{Exploration, Failure, Report};
use pd::hosted::Image;
use recipe::{Recipe, SMP_CORES};

use description::PdId;
use explore::Explorer;
use kernel::State;
use run::Loaded;
use run::{Crash, Ending};
use seeded::Seeded;

/// The label of every fault: `seL4_Fault_VMFault`.
pub const FAULT_LABEL: u32 = 6;

/// A system and how to run it. It is wired at its first run, so later runs cost little.
pub struct System {
    path: PathBuf,
    images: Vec<Image>,
    cores: usize,
    argument: String,
    replacements: Vec<(String, String)>,
    wire_arguments: Vec<String>,
    crash: Option<(String, u64)>,
    step_limit: u64,
    echoes: bool,
    traces: bool,
    loaded: Option<Loaded>,
}

impl System {
    /// The system that a recipe describes, on one core. The server and the timer are built in.
    pub fn load(path: impl Into<PathBuf>, images: &[Image]) -> Self {
        Self {
            path: path.into(),
            images: images.to_vec(),
            cores: 1,
            argument: String::new(),
            replacements: Vec::new(),
            wire_arguments: Vec::new(),
            crash: None,
            step_limit: 200_000_000,
            echoes: false,
            traces: env::var_os("TRACE").is_some(),
            loaded: None,
        }
    }

    /// Sets the number of cores. On one, `cpu` attributes are dropped.
    pub fn cores(self, cores: usize) -> Self {
        Self { cores, loaded: None, ..self }
    }

    /// Sets what `pd::argument` returns.
    pub fn argument(self, argument: impl Into<String>) -> Self {
        Self { argument: argument.into(), ..self }
    }

    /// Replaces a placeholder in the description, so that one file serves for many variants.
    pub fn replace(mut self, placeholder: &str, value: impl ToString) -> Self {
        self.replacements.push((placeholder.to_owned(), value.to_string()));
        Self { loaded: None, ..self }
    }

    /// Adds an option for `wire`, such as `--adopt`, to the recipe's.
    pub fn wire(mut self, option: impl Into<String>) -> Self {
        self.wire_arguments.push(option.into());
        Self { loaded: None, ..self }
    }

    /// Makes a PD fault once it has taken `steps` steps after its call of [`mark`].
    pub fn crash(self, pd: &str, steps: u64) -> Self {
        Self { crash: Some((pd.to_owned(), steps)), ..self }
    }

    /// Sets the number of steps after which a run fails.
    pub fn step_limit(self, step_limit: u64) -> Self {
        Self { step_limit, ..self }
    }

    /// Prints the serial output as it appears, in place of keeping it for the report.
    pub fn echo(self) -> Self {
        Self { echoes: true, ..self }
    }

    /// Runs the system until a PD prints `PASS`. The same seed gives the same run.
    ///
    /// # Errors
    /// A `FAIL` line, a panic, a fault that no parent takes, a missing capability or a hang.
    pub fn run(&mut self, seed: u64) -> Result<Report, Failure> {
        self.with_loaded(|system, loaded, victim| {
            let mut schedule = Seeded::new(seed, loaded.entries.len());
            match run::run(system, loaded, &mut schedule, victim) {
                (Ending::Failed(reason), report) => {
                    Err(system.failure(reason, format!("SEED={seed}"), report))
                }
                (_, report) => Ok(report),
            }
        })
    }

    /// For tests: runs [`seeds`]`(count)` on one core and on four, as far as the recipe's `needs`
    /// allow, and returns the reports.
    ///
    /// # Panics
    /// At the first failure, with its seed.
    #[track_caller]
    pub fn check(mut self, count: u64) -> Vec<Report> {
        let recipe = Recipe::read(&self.path).expect("a readable system description");
        let mut reports = Vec::new();
        for (cores, ruled_out_by) in [(1, "smp"), (SMP_CORES, "one-core")] {
            self = self.cores(cores);
            for seed in seeds(count).filter(|_| !recipe.needs(ruled_out_by)) {
                match self.run(seed) {
                    Ok(report) => reports.push(report),
                    Err(failure) => panic!("{failure:?}"),
                }
            }
        }
        reports
    }

    /// Runs every schedule that has at most `preemptions` preemptions, or only the one that
    /// `SCHEDULE` in the environment names.
    ///
    /// # Errors
    /// The first failure, as for [`Self::run`], with its schedule.
    pub fn explore(&mut self, preemptions: u32) -> Result<Exploration, Failure> {
        match env::var("SCHEDULE") {
            Ok(schedule) => self.replay(&schedule),
            Err(_) => self.search(Explorer::new(preemptions), u64::MAX),
        }
    }

    /// Runs the one schedule that a failed exploration named.
    ///
    /// # Errors
    /// As for [`Self::run`].
    pub fn replay(&mut self, schedule: &str) -> Result<Exploration, Failure> {
        let explorer = Explorer::replay(schedule);
        self.search(explorer.ok_or_else(|| self.unusable(format!("no schedule: {schedule}")))?, 1)
    }

    fn search(&mut self, mut explorer: Explorer, most_runs: u64) -> Result<Exploration, Failure> {
        self.with_loaded(|system, loaded, victim| {
            let mut covered = Exploration::default();
            loop {
                explorer.start(loaded.entries.len());
                let (ending, report) = run::run(system, loaded, &mut explorer, victim);
                if let Ending::Failed(reason) = ending {
                    let replay = format!("SCHEDULE={}", explorer.schedule());
                    return Err(system.failure(reason, replay, report));
                }
                covered.runs += 1;
                covered.crashed |= report.crashed;
                covered.lines.extend(report.lines);
                if covered.runs == most_runs || !explorer.advance() {
                    return Ok(Exploration { states: explorer.states() as u64, ..covered });
                }
            }
        })
    }

    fn with_loaded<T>(
        &mut self,
        act: impl FnOnce(&Self, &mut Loaded, Option<(PdId, u64)>) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let loaded = self.loaded.take().map_or_else(|| load::load(self), Ok);
        let mut loaded = loaded.map_err(|reason| self.unusable(reason))?;
        let victim =
            self.crash.as_ref().map(|(pd, steps)| Ok((loaded.description.pd(pd)?, *steps)));
        let victim = victim.transpose().map_err(|reason| self.unusable(reason))?;
        let result = act(self, &mut loaded, victim);
        self.loaded = Some(loaded);
        result
    }

    fn unusable(&self, reason: String) -> Failure {
        self.failure(reason, String::new(), Report::default())
    }

    fn failure(&self, reason: String, replay: String, report: Report) -> Failure {
        let mut setting = vec![self.path.display().to_string(), format!("{} core(s)", self.cores)];
        setting
            .extend((!self.argument.is_empty()).then(|| format!("argument `{}`", self.argument)));
        let short = self.replacements.iter().filter(|(_, value)| !value.contains('\n'));
        setting.extend(short.map(|(name, value)| format!("{name}={value}")));
        setting.extend_from_slice(&self.wire_arguments);
        setting
            .extend(self.crash.iter().map(|(pd, steps)| format!("{pd} crashes at step {steps}")));
        Failure { reason, setting: setting.join(", "), replay, lines: report.lines }
    }
}

/// The seeds to try: `SEED` in the environment alone, else the first `SEEDS`, else the first
/// `count`.
pub fn seeds(count: u64) -> Range<u64> {
    let number = |name: &str| {
        let text = env::var(name).ok()?;
        Some(text.parse::<u32>().unwrap_or_else(|_| panic!("{name}={text} is not a 32-bit number")))
    };
    match number("SEED").map(u64::from) {
        Some(seed) => seed..seed + 1,
        None => 0..number("SEEDS").map_or(count, u64::from),
    }
}

/// For a PD: if [`System::crash`] names it, its steps count from its first call of this.
///
/// `witness` runs at the moment of the crash, and can note how things stood. It takes no steps.
pub fn mark(witness: impl FnOnce() + 'static) {
    let run = run::current();
    if let Some((_, steps_left)) = run.victim.filter(|&(victim, _)| victim == run.pd.get())
        && !run.report.borrow().crashed
    {
        run.crash.borrow_mut().get_or_insert(Crash { steps_left, witness: Box::new(witness) });
    }
}

/// For a PD: sleeps until any moment, as if for an interrupt. A seed picks up to 65 µs, and
/// exploration tries every step of the other PDs.
pub fn pause() {
    run::current().block(|kernel, pd| kernel.threads[pd].state = State::Paused);
}

/// For a PD: sleeps until no other PD will ever do anything more.
pub fn await_idle() {
    run::current().block(|kernel, pd| kernel.threads[pd].state = State::AwaitingIdle);
}

/// For a PD: runs `look`, whose atomic accesses are not steps, so that nothing can come between
/// them. Exploration does not tell states apart by what they read or write.
pub fn at_once<T>(look: impl FnOnce() -> T) -> T {
    memory::without_steps(look)
}

/// For a PD: the priority at which the simulated kernel runs the PD of this name.
pub fn priority_of(pd: &str) -> u8 {
    let run = run::current();
    let pd = run.description.pd(pd).unwrap_or_else(|error| panic!("{error}"));
    run.kernel.borrow().threads[pd].priority
}
