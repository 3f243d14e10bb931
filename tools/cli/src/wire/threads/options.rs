//! The options for threads.

use clap::Args;
use microkit_futex_abi::MAX_CLIENTS;

use super::LaunchOptions;
use crate::wire::{Board, Budget, Pattern, options};

/// The largest heap or stack. It keeps every sum of sizes far from overflowing.
const MAX_SIZE: u64 = 1 << 40;

/// Which PDs get threads, and what those get.
#[derive(Clone, Debug, Default, Args)]
#[command(next_help_heading = "Threads")]
#[non_exhaustive]
pub struct ThreadOptions {
    /// Make a PD the first thread of a program that can start N more
    #[arg(long, value_name = "PD:N", value_parser = count)]
    pub threads: Vec<(Pattern, u16)>,
    /// The size of a program's heap, as in app:64M [default: 16M]
    #[arg(long = "heap", value_name = "PD:SIZE", value_parser = size)]
    pub heaps: Vec<(Pattern, u64)>,
    /// The size of each stack of a program [default: 2M] [for a Linux executable: 4M]
    #[arg(long = "thread-stack", value_name = "PD:SIZE", value_parser = size)]
    pub stacks: Vec<(Pattern, u64)>,
    /// The cores to which a program's further threads are dealt in turn [default: the PD's own]
    #[arg(long = "thread-cores", value_name = "PD:CORE,...", value_parser = cores)]
    pub cores: Vec<(Pattern, Vec<u8>)>,
    /// Let every thread of a program use its channels and interrupts
    #[arg(long, value_name = "PD")]
    pub share_channels: Vec<Pattern>,
    /// Give N of a program's further threads this budget and period, in microseconds, as in app:1:1000:10000
    #[arg(long = "thread-budget", value_name = "PD:N:BUDGET:PERIOD", value_parser = budget)]
    pub budgets: Vec<(Pattern, u16, Budget)>,
    /// Have threaded programs print on this board's serial port [default: the debug console]
    #[arg(long, value_name = "BOARD", requires = "threads")]
    pub console: Option<Board>,
    /// Their arguments, environment and files.
    #[command(flatten)]
    pub launch: LaunchOptions,
    /// Whether the system is only for QEMU, which has no caches. The code of a Linux executable can
    /// then be in large pages, so that its size does not limit the number of its threads.
    #[doc(hidden)]
    #[arg(skip)]
    pub is_emulated: bool,
}

impl ThreadOptions {
    /// Whether they give threads to the PD called `name`.
    pub fn apply_to(&self, name: &str) -> bool {
        self.threads.iter().any(|(pattern, _)| pattern.matches(name))
    }
}

fn count(text: &str) -> Result<(Pattern, u16), String> {
    let parsed =
        text.rsplit_once(':').and_then(|(pd, count)| Some((pd.into(), count.parse().ok()?)));
    parsed.ok_or(format!("write the PD and a number below {MAX_CLIENTS}, as in app:8"))
}

fn budget(text: &str) -> Result<(Pattern, u16, Budget), &'static str> {
    const FORM: &str =
        "write the PD, how many threads, and two numbers of microseconds, as in app:1:1000:10000";
    let (at, _) = text.rmatch_indices(':').nth(1).ok_or(FORM)?;
    let (pd, threads) = count(&text[..at]).ok().filter(|&(_, threads)| threads > 0).ok_or(FORM)?;
    let budget = options::budget(&text[at + 1..])?;
    // A thread asks for its budget by these two numbers, in 32 bits.
    (budget.period < u32::MAX.into())
        .then_some((pd, threads, budget))
        .ok_or("the period is over 71 minutes")
}

fn size(text: &str) -> Result<(Pattern, u64), &'static str> {
    const FORM: &str =
        "write the PD and a size from 1 byte to 1024G, as in app:512K or app:0x80000";
    let (pd, size) = text.rsplit_once(':').ok_or(FORM)?;
    let units = [("K", 10), ("M", 20), ("G", 30), ("", 0)];
    let unit = units.iter().find_map(|(unit, shift)| Some((size.strip_suffix(unit)?, shift)));
    let (digits, shift) = unit.ok_or(FORM)?;
    let number = match digits.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => digits.parse(),
    };
    let bytes = number.ok().and_then(|number| number.checked_mul(1 << shift));
    Ok((pd.into(), bytes.filter(|bytes| (1..=MAX_SIZE).contains(bytes)).ok_or(FORM)?))
}

fn cores(text: &str) -> Result<(Pattern, Vec<u8>), &'static str> {
    const FORM: &str = "write the PD and its cores, each below 64, as in app:0,1,2,3";
    let (pd, cores) = text.rsplit_once(':').ok_or(FORM)?;
    let core = |text: &str| text.parse().ok().filter(|&core| core < 64);
    Ok((pd.into(), cores.split(',').map(core).collect::<Option<_>>().ok_or(FORM)?))
}
