//! The command line.

use std::fmt;
use std::path::PathBuf;

use clap::{Args, Parser};
use microkit_futex_abi::MAX_ASYNC_SLOTS;

use super::heartbeats;
use super::system::MAX_PRIORITY;
use crate::board::Board;

const DEFAULT_ASYNC_SLOTS: u8 = 4;

/// How to wire a system.
#[derive(Clone, Debug, Default, Parser)]
#[command(name = "wire", after_help = "A PD that ends in * names every PD that starts that way.")]
pub struct Options {
    /// A memory region that holds futex words; the PDs that map it become clients
    #[arg(long = "region", value_name = "NAME")]
    pub regions: Vec<String>,
    /// Like --region, but the server gets no mapping of it
    #[arg(long = "unmapped-region", value_name = "NAME")]
    pub unmapped_regions: Vec<String>,
    /// Leave out a PD that maps a futex region
    #[arg(long, value_name = "PD")]
    pub exclude: Vec<Pattern>,
    /// Keep a client's or callee's TCB from the server, which then cannot boost or suspend it
    #[arg(long, value_name = "PD")]
    pub withhold_tcb: Vec<Pattern>,
    /// Park a client by suspension even where its notification would do
    #[arg(long, value_name = "PD")]
    pub suspend: Vec<Pattern>,
    /// Let a client have SLOTS asynchronous waits outstanding [default: 4]
    #[arg(long = "async", value_name = "PD[:SLOTS]", value_parser = async_slots)]
    pub async_slots: Vec<(Pattern, u8)>,
    /// Let a client raise its base priority up to N [default: its own priority]
    #[arg(long = "priority-limit", value_name = "PD:N", value_parser = priority_limit)]
    pub priority_limits: Vec<(Pattern, u8)>,
    /// The server's priority [default: one above the highest client's limit]
    #[arg(long, value_name = "N", value_parser = priority)]
    pub server_priority: Option<u8>,
    /// The server's core
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub server_cpu: u8,
    /// Bound the server's share of its core
    #[arg(long, value_name = "BUDGET_US:PERIOD_US", value_parser = budget)]
    pub server_budget: Option<Budget>,
    /// Take timeouts from this driver, which speaks sDDF's timer protocol
    #[arg(long, value_name = "PD", conflicts_with = "add_timer")]
    pub timer: Option<Pattern>,
    /// Add a timer driver for this board
    #[arg(long, value_name = "BOARD")]
    pub add_timer: Option<Board>,
    /// Make the server the parent of the clients that have none, so that it sees them fault
    #[arg(long)]
    pub adopt: bool,
    /// Let a PD stop and revive these clients [default: all the others]
    #[arg(long = "supervisor", value_name = "PD[:CLIENT,...]", value_parser = supervisor)]
    pub supervisors: Vec<(Pattern, Vec<Pattern>)>,
    /// Have the server run these equals' time slices, extending one for a member that holds a hint
    #[arg(long = "time-slice", value_name = "PD,...:SLICE_US:EXTENSION_US", value_parser = time_slice)]
    pub time_slices: Vec<TimeSlice>,
    /// Have each other core with a client reschedule this often, which RISC-V needs
    #[arg(long, value_name = "PERIOD_US", value_parser = heartbeat)]
    pub heartbeat: Option<u32>,

    /// Look here for program images, to check that each client links the library
    #[arg(long = "search-path", value_name = "DIR")]
    pub search_paths: Vec<PathBuf>,
}

/// How a boost follows a client into its protected calls.
#[derive(Clone, Debug, Default, Args)]
#[non_exhaustive]
pub struct CallOptions {
    /// Let PD call through the wrapper, so that each callee inherits for that call; it becomes a client
    #[arg(long, value_name = "PD")]
    pub inherit_calls: Vec<Pattern>,
    /// Keep every PD that this client may call, directly or not, at or above its effective priority
    #[arg(long, value_name = "PD")]
    pub boost_callees: Vec<Pattern>,
}

/// Which clients run on their waiters' time.
#[derive(Clone, Debug, Default, Args)]
#[non_exhaustive]
pub struct LendingOptions {
    /// Have a client lend its budget and core while it waits, and borrow them while others wait for it
    #[arg(long, value_name = "PD")]
    pub lend_time: Vec<Pattern>,
    /// Keep a client with --lend-time on its own core, so that it borrows only from clients there
    #[arg(long, value_name = "PD")]
    pub keep_core: Vec<Pattern>,
}

/// A PD's name, or the start of several names and then `*`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern(String);

impl Pattern {
    pub(super) fn matches(&self, name: &str) -> bool {
        self.0.strip_suffix('*').map_or(name == self.0, |start| name.starts_with(start))
    }
}

impl From<&str> for Pattern {
    fn from(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// How long a PD may run in each period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    /// The time that it may run, in microseconds.
    pub budget: u64,
    /// The period, in microseconds.
    pub period: u64,
}

/// A group of equals whose time slices the server runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TimeSlice {
    /// The members.
    pub members: Vec<Pattern>,
    /// The length of a slice, in microseconds.
    pub slice: u32,
    /// The longest extension of one, in microseconds.
    pub extension: u32,
}

fn number_within(text: &str, what: &str, low: u8, high: u8) -> Result<u8, String> {
    let number = text.parse().ok().filter(|number| (low..=high).contains(number));
    number.ok_or(format!("{what} must be a number from {low} to {high}"))
}

fn priority(text: &str) -> Result<u8, String> {
    number_within(text, "a priority", 0, MAX_PRIORITY)
}

fn async_slots(text: &str) -> Result<(Pattern, u8), String> {
    let Some((pd, slots)) = text.rsplit_once(':') else {
        return Ok((text.into(), DEFAULT_ASYNC_SLOTS));
    };
    Ok((pd.into(), number_within(slots, "SLOTS", 1, MAX_ASYNC_SLOTS as u8)?))
}

fn priority_limit(text: &str) -> Result<(Pattern, u8), String> {
    let (pd, limit) =
        text.rsplit_once(':').ok_or("write the PD and its limit, as in worker:120")?;
    Ok((pd.into(), priority(limit)?))
}

pub(super) fn budget(text: &str) -> Result<Budget, &'static str> {
    let numbers = text.split_once(':').and_then(|(a, b)| a.parse().ok().zip(b.parse().ok()));
    match numbers {
        Some((budget, period)) if 0 < budget && budget <= period => Ok(Budget { budget, period }),
        Some(_) => Err("the budget must be above zero and no longer than the period"),
        None => Err("write two numbers of microseconds, as in 200:1000"),
    }
}

fn time_slice(text: &str) -> Result<TimeSlice, &'static str> {
    let mut parts = text.rsplitn(3, ':');
    let mut number = || parts.next()?.parse::<u32>().ok();
    let (Some(extension), Some(slice), Some(members)) = (number(), number(), parts.next()) else {
        return Err(
            "write the members and two numbers of microseconds, as in first,second:2000:200",
        );
    };
    if slice == 0 || extension > slice / 2 {
        return Err("the slice must be above zero, and the extension at most half of it");
    }
    Ok(TimeSlice { members: members.split(',').map(Pattern::from).collect(), slice, extension })
}

fn heartbeat(text: &str) -> Result<u32, String> {
    let shortest = heartbeats::SHORTEST_PERIOD;
    let period = text.parse().ok().filter(|&period| period >= shortest);
    period.ok_or(format!("the period must be a number of microseconds, at least {shortest}"))
}

fn supervisor(text: &str) -> Result<(Pattern, Vec<Pattern>), &'static str> {
    let (pd, clients) = text.split_once(':').unwrap_or((text, "*"));
    if clients.split(',').any(str::is_empty) {
        return Err("write the supervisor and its clients, as in manager:first,second");
    }
    Ok((pd.into(), clients.split(',').map(Pattern::from).collect()))
}
