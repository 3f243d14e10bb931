//! What `make run`, `make qemu-test` and `make test` call.

use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use clap::builder::BoolishValueParser;
use microkit_futex_cli::build::Compiler;
use microkit_futex_cli::folder_lock::FolderLock;
use runner::suites::{Filter, Tally, main_systems};
use runner::{Board, Builder, Config, Guest, Platform, Sdk, System, root};

/// Builds the example and test systems and boots them in QEMU.
#[derive(Parser)]
struct Options {
    #[command(subcommand)]
    task: Task,
    #[arg(long, env = "BUILD_DIR", default_value = "build", global = true)]
    build_dir: PathBuf,
    /// Seconds that each boot may take, in place of the system's own limit.
    #[arg(long, env = "TIME_LIMIT", global = true)]
    time_limit: Option<u32>,
    /// Give each system that adds a timer the tick, with this period in microseconds.
    #[arg(long, env = "TICK", global = true)]
    tick: Option<u32>,
}

#[derive(clap::Subcommand)]
enum Task {
    /// Boots one system and shows its output. With no SDK, runs it in the simulator.
    Run {
        /// An example's name, or the path of a .system file.
        #[arg(env = "SYSTEM", default_value = "counter")]
        system: String,
        /// What the PDs get from `pd::argument`.
        #[arg(long, env = "ARGUMENT")]
        argument: Option<String>,
        /// Builds the server with its trace, and writes reports on it beside the image.
        #[arg(long, env = "TRACE", value_parser = BoolishValueParser::new())]
        trace: bool,
        #[command(flatten)]
        platform: Platform,
        #[command(flatten)]
        filter: Filter,
    },
    /// Runs the suites on one board in one configuration.
    Test {
        #[command(flatten)]
        platform: Platform,
        #[command(flatten)]
        filter: Filter,
    },
    /// Boots each suite's main system once, on one board. With no SDK, skips them.
    Check {
        #[command(flatten)]
        platform: Platform,
    },
    /// Runs the suites on every board, and some again with the tick. With no SDK, skips them.
    TestAll {
        #[command(flatten)]
        filter: Filter,
    },
}

/// The suites that `make test` runs again with the tick, and its period in microseconds.
const TICK_SUITES: [&str; 2] = ["timeout", "threads"];
const TICK: u32 = 500;

/// The configuration in which the suites run on four cores. RISC-V's `smp-debug` kernel halts on an
/// assertion of its own.
fn smp_config(board: Board) -> Config {
    if board == Board::QemuVirtRiscv64 { Config::SmpRelease } else { Config::SmpDebug }
}

/// Where `make test` runs the suites.
fn suite_platforms() -> impl Iterator<Item = Platform> {
    Board::ALL.into_iter().flat_map(|board| {
        [Config::Debug, Config::Release, smp_config(board)].map(|config| Platform { board, config })
    })
}

/// Whether `make test` boots a system on a debug kernel of this board anyway, with four cores. It boots
/// every system on one core too, in `release`, so this boot would show little more.
fn is_repeat(system: &System, platform: Platform) -> bool {
    let smp = Platform { config: smp_config(platform.board), ..platform };
    platform.config == Config::Debug
        && smp.config.is_debug()
        && !system.recipe.needs("debug")
        && system.unmet_need(smp).is_none()
}

fn main() -> ExitCode {
    match Options::parse().perform() {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

impl Options {
    fn perform(&self) -> Result<bool> {
        match &self.task {
            Task::Run { system, argument, trace, platform, filter } => {
                let system = self.limit(System::open(system)?);
                let is_test = system.recipe.words("suites").next().is_some();
                let argument = argument.clone().or(is_test.then(|| filter.argument()));
                let argument = argument.unwrap_or_default();
                let _lock = self.lock(&system, *platform)?;
                if *trace {
                    let builder = Builder::new(Sdk::require(root())?, &self.build_dir);
                    return runner::trace::run(builder, &system, *platform, &argument)
                        .map(|()| true);
                }
                self.run(&system, *platform, &argument).map(|()| true)
            }
            Task::Test { platform, filter } => {
                let systems = self.systems(filter)?;
                Ok(self.test(Sdk::require(root())?, &systems, [*platform], filter))
            }
            Task::Check { platform } => self.check(*platform),
            Task::TestAll { filter } => {
                let systems = self.systems(filter)?;
                let Some(sdk) = Sdk::find(root())? else {
                    skip_all(&systems);
                    return Ok(true);
                };
                let passed = self.test(sdk.clone(), &systems, suite_platforms(), filter);
                let is_whole =
                    filter.suite.is_none() && filter.case.is_none() && self.tick.is_none();
                Ok((!is_whole || self.test_tick(&sdk)?) && passed)
            }
        }
    }

    /// A system that needs several cores gets them, so that every suite is booted.
    fn check(&self, platform: Platform) -> Result<bool> {
        let systems: Vec<_> = main_systems()?.into_iter().map(|it| self.limit(it)).collect();
        let Some(sdk) = Sdk::find(root())? else {
            skip_all(&systems);
            return Ok(true);
        };
        let (mut builder, mut tally) = (Builder::new(sdk, &self.build_dir), Tally::default());
        for system in &systems {
            let config = if system.recipe.needs("smp") {
                smp_config(platform.board)
            } else {
                platform.config
            };
            let platform = Platform { config, ..platform };
            let _lock = self.lock(system, platform)?;
            tally.run(&mut builder, system, platform, &Filter::default());
        }
        println!("{tally}");
        Ok(tally.passed > 0 && tally.failed == 0)
    }

    fn limit(&self, system: System) -> System {
        let chosen = self.time_limit.map(|seconds| Duration::from_secs(seconds.into()));
        let tick = self.tick.filter(|_| system.adds_timer());
        System { time_limit: chosen.unwrap_or(system.time_limit), tick, ..system }
    }

    /// Runs [`TICK_SUITES`] in `release` with the tick in place of each board's device.
    fn test_tick(&self, sdk: &Sdk) -> Result<bool> {
        let mut passed = true;
        for suite in TICK_SUITES {
            println!("The suite {suite}, with a tick of {TICK} us:");
            let filter = Filter { suite: Some(suite.into()), case: None };
            let mut systems = self.systems(&filter)?;
            systems.retain(|system| system.adds_timer() && !system.has_tick());
            systems.iter_mut().for_each(|system| system.tick = Some(TICK));
            passed &=
                self.test(sdk.clone(), &systems, Platform::every(&[Config::Release]), &filter);
        }
        Ok(passed)
    }

    /// Keeps another run from replacing a system's image between its build and its verdict.
    fn lock(&self, system: &System, platform: Platform) -> Result<FolderLock> {
        FolderLock::take(&self.build_dir.join(platform.to_string()).join(system.name()))
    }

    fn systems(&self, filter: &Filter) -> Result<Vec<System>> {
        Ok(filter.systems()?.into_iter().map(|system| self.limit(system)).collect())
    }

    fn run(&self, system: &System, platform: Platform, argument: &str) -> Result<()> {
        let Some(sdk) = Sdk::find(root())? else { return simulate(system, platform, argument) };
        eprintln!("building {} for {platform}", system.name());
        let image = Builder::new(sdk, &self.build_dir).build(system, platform, argument)?;
        Guest::boot(&image)?.copy_to(std::io::stdout())
    }

    fn test(
        &self,
        sdk: Sdk,
        systems: &[System],
        platforms: impl IntoIterator<Item = Platform>,
        filter: &Filter,
    ) -> bool {
        let is_all = matches!(self.task, Task::TestAll { .. });
        let run = |platforms: &[Platform]| {
            let mut builder = Builder::new(sdk.clone(), &self.build_dir);
            let mut tally = Tally::default();
            for &platform in platforms {
                for system in systems.iter().filter(|it| !(is_all && is_repeat(it, platform))) {
                    // A folder that cannot be made fails the build, which reports it.
                    let _lock = self.lock(system, platform);
                    tally.run(&mut builder, system, platform, filter);
                }
            }
            tally
        };
        let mut tally = Tally::default();
        // A guest with one core often sleeps, so the boards share the host. One with several spins
        // whenever the host holds up one of its cores, so it gets the host to itself.
        let (small, large): (Vec<_>, Vec<_>) =
            platforms.into_iter().partition(|platform| platform.config.cores() == 1);
        std::thread::scope(|scope| {
            let boards = small.chunk_by(|one, next| one.board == next.board);
            let threads: Vec<_> = boards.map(|board| scope.spawn(|| run(board))).collect();
            threads.into_iter().for_each(|thread| tally += thread.join().expect("no panic"));
        });
        tally += run(&large);
        let any_ran = tally.passed + tally.failed > 0;
        if !any_ran {
            eprintln!("error: no case ran");
        }
        println!("{tally}");
        any_ran && tally.failed == 0
    }
}

fn simulate(system: &System, platform: Platform, argument: &str) -> Result<()> {
    let Platform { board, config } = platform;
    ensure!(system.makefile().is_none(), "{} runs only on seL4. {}", system.name(), Sdk::ADVICE);
    eprintln!("cross-compiling {} for {board}", system.name());
    let mut compiler = Compiler::new(root());
    for package in ["server", "timer", "heartbeat"] {
        compiler.component(package, board, "")?;
    }
    compiler.rust(&system.manifest()?, board, "")?;
    let rule = "=".repeat(100);
    println!("{rule}\nRunning in the simulator. This is not seL4, and shows nothing about seL4.");
    println!("For the real thing:\n{}\n{rule}", Sdk::ADVICE);
    let status = Command::new("cargo")
        .args(["run", "--quiet", "--package=run-in-simulator", "--"])
        .current_dir(root())
        .arg(&system.recipe.path)
        .arg(format!("--cores={}", config.cores()))
        .arg(format!("--argument={argument}"))
        .status();
    ensure!(status.context("cannot run cargo")?.success(), "the system failed in the simulator");
    Ok(())
}

fn skip_all(systems: &[System]) {
    for system in systems {
        println!("SKIPPED {} on every board: no SDK", system.name());
    }
    println!("NOTHING RAN ON seL4. {}", Sdk::ADVICE);
    println!("{}", Tally { skipped: systems.len(), ..Tally::default() });
}
