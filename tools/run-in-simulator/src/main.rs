//! Runs an example system in the simulator.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use microkit_futex_simulator::System;
use pd::hosted::Image;
use recipe::{Recipe, SMP_CORES};

/// The programs of each folder under `system/`.
const EXAMPLES: &[(&str, &[Image])] = &[
    ("budgets", budgets::IMAGES),
    ("counter", counter::IMAGES),
    ("inversion", inversion::IMAGES),
    ("pipeline", pipeline::IMAGES),
    ("recovery", recovery::IMAGES),
];

/// Runs an example system in the simulator, which is not seL4.
#[derive(Parser)]
struct Arguments {
    /// The system description, such as system/counter/counter.system
    system: PathBuf,
    /// The number of cores [default: 1, or 4 if the system needs several]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..))]
    cores: Option<u8>,
    /// Chooses the schedule
    #[arg(long, env = "SEED", default_value_t = 0)]
    seed: u64,
    /// The text that every PD is given
    #[arg(long, default_value = "- -")]
    argument: String,
}

fn main() -> ExitCode {
    match simulate(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(reason) => {
            eprintln!("run-in-simulator: {reason}");
            ExitCode::FAILURE
        }
    }
}

fn simulate(arguments: Arguments) -> Result<(), Box<dyn std::error::Error>> {
    let Arguments { system: path, cores, seed, argument } = arguments;
    let recipe = Recipe::read(&path)?;
    if recipe.needs("sel4") {
        return Err(format!("{} runs only on seL4", path.display()).into());
    }
    let whole_path = path.canonicalize()?;
    let folder = whole_path.parent().unwrap_or(&whole_path);
    let Some((_, images)) = EXAMPLES.iter().find(|(name, _)| folder.ends_with(name)) else {
        let names: Vec<_> = EXAMPLES.iter().map(|(name, _)| *name).collect();
        return Err(format!("the simulator has programs only for: {}", names.join(", ")).into());
    };
    let cores = cores.map_or(if recipe.needs("smp") { SMP_CORES } else { 1 }, usize::from);

    println!("=== simulator: this is not seL4, and its times are made up ===");
    let report = System::load(path, images).cores(cores).argument(argument).echo().run(seed)?;
    println!("=== simulator: {} steps on {cores} core(s), seed {seed} ===", report.steps);
    Ok(())
}
