//! Turns PDs into threaded programs, before the ordinary wiring.
//!
//! A program's `image` is taken apart, and its `memory` becomes regions. The `description` gains a PD
//! for each further thread and one for the supervisor, and any `relays`, each with a `stub` for its
//! image. What results is wired like any other system, so the rest of `wire` knows nothing of
//! threads.

mod console;
mod description;
mod dumps;
mod image;
mod launch;
mod memory;
mod options;
mod outputs;
mod program;
mod relays;
mod stub;

use std::collections::BTreeSet;

use microkit_futex_abi::MAX_CLIENTS;

use super::patterns::select;
use super::system::{LARGE_PAGE, MAX_PDS, Pd, System};
use super::timer::AddedTimer;
use super::{Error, Pattern, Settings};
use console::Console;
pub use launch::LaunchOptions;
use memory::Part;
pub use options::ThreadOptions;
use program::{ThreadedProgram, last_match};

/// The SDK's kernels give the initial task 2<sup>17</sup> slots, and the rest of the system needs some.
const MAX_CAPABILITIES: u64 = 120_000;

/// The threaded programs of a system, of which there is at least one.
pub struct Threads {
    programs: Vec<ThreadedProgram>,
    /// The first program's supervisor drives it, and the others' call that one.
    console: Option<Console>,
    keys: Option<dumps::Keys>,
    /// Where the generated files go.
    folder: String,
}

impl Threads {
    pub fn new(system: &System, settings: &Settings, folder: &str) -> Result<Option<Self>, Error> {
        let options = &settings.threads;
        let everyone: Vec<_> = system.pds.iter().collect();
        for (pattern, _) in &options.threads {
            select(system, "--threads", pattern, &everyone, "PD")?;
        }
        let counted = |pd| Some((pd, usize::from(*last_match(&options.threads, pd)?)));
        let wanted: Vec<_> = system.pds.iter().filter_map(counted).collect();

        let pds: Vec<_> = wanted.iter().map(|&(pd, _)| pd).collect();
        let check = |option, pattern| select(system, option, pattern, &pds, "PD with --threads");
        options.heaps.iter().try_for_each(|(pd, _)| check("--heap", pd).map(drop))?;
        options.stacks.iter().try_for_each(|(pd, _)| check("--thread-stack", pd).map(drop))?;
        options.cores.iter().try_for_each(|(pd, _)| check("--thread-cores", pd).map(drop))?;
        options.budgets.iter().try_for_each(|(pd, ..)| check("--thread-budget", pd).map(drop))?;
        options.share_channels.iter().try_for_each(|pd| check("--share-channels", pd).map(drop))?;
        options.launch.patterns().try_for_each(|(option, pd)| check(option, pd).map(drop))?;

        // A Linux executable has no event loop, so its channels are of use only if they are shared.
        let mut settings = settings.clone();
        for pd in &system.pds {
            if !image::is_for_linux(pd, &settings.options.search_paths) {
                continue;
            } else if !options.apply_to(pd.name) {
                let cause = format!("the image of `{}` is a Linux executable", pd.name);
                let fix = format!("add --threads {}:N, where N is how many it may start", pd.name);
                return Err(pd.error(cause, fix));
            }
            settings.threads.share_channels.push(pd.name.into());
        }
        if wanted.is_empty() {
            return Ok(None);
        }
        let settings = &settings;
        check_room_for_pds(system, settings, &wanted)?;

        let programs =
            wanted.iter().map(|&(pd, count)| ThreadedProgram::new(system, pd, count, settings));
        let mut programs: Vec<_> = programs.collect::<Result<_, _>>()?;
        // A supervisor of this release can print for one of an earlier release, but not the reverse.
        programs.sort_by_key(|program| program.image.channels.is_none());
        check_room_for_capabilities(&programs)?;
        let console = Console::new(system, settings, &programs[0])?;
        let keys = dumps::Keys::new(system, settings)?;
        Ok(Some(Self { programs, console, keys, folder: folder.to_owned() }))
    }

    /// The settings with which to wire the expanded description.
    pub fn settings(&self, users: &Settings) -> Settings {
        let mut settings = users.clone();
        let options = &mut settings.options;
        for (number, program) in self.programs.iter().enumerate() {
            let regions = program.memory.futex_regions.iter().map(|(name, _)| name.clone());
            options.unmapped_regions.extend(regions);
            let threads: Vec<_> = program.thread_names().map(Pattern::from).collect();
            for name in program.thread_names().chain([program.supervisor.as_str()]) {
                let others = threads.iter().filter(|thread| !thread.matches(name));
                options.supervisors.push((name.into(), others.cloned().collect()));
            }
            // What the user says of a program's time holds for each of its threads.
            for patterns in [&mut settings.lending.lend_time, &mut settings.lending.keep_core] {
                if patterns.iter().any(|pattern| pattern.matches(program.name())) {
                    patterns.extend(threads.iter().cloned());
                }
            }
            // A boost must reach a callee through the relay between. Following calls is no
            // substitute, since it does not cover `microkit_ppcall` or notifications.
            let relays = &program.sharing.relays;
            let callers = relays.iter().filter(|relay| relay.channels.callable != 0);
            let calls = &mut settings.calls;
            let names_it = |patterns: &[Pattern]| {
                !relays.is_empty() && patterns.iter().any(|it| it.matches(program.name()))
            };
            if program.boosts_relays || names_it(&calls.boost_callees) {
                calls.boost_callees.extend(threads.iter().cloned());
            }
            if names_it(&calls.inherit_calls) {
                calls.inherit_calls.extend(threads.iter().cloned());
                calls.inherit_calls.extend(callers.map(|relay| relay.name.as_str().into()));
            }
            // For the supervisor to join the first thread while it serves.
            options.async_slots.push((program.supervisor.as_str().into(), 1));
            let limits = threads.into_iter().map(|thread| (thread, program.priority_limit));
            let supervisor = (program.supervisor.as_str().into(), self.supervisor_priority(number));
            let relays = program.relay_names().map(|name| (name.into(), program.priority_above()));
            options.priority_limits.extend(limits.chain([supervisor]).chain(relays));
        }
        settings
    }

    /// Adds to the expanded system what its text cannot say.
    pub fn complete<'a>(&'a self, system: &mut System<'a>) {
        for program in &self.programs {
            for (name, size) in &program.memory.futex_regions {
                system.regions.entry(name).and_modify(|region| region.size = Some(*size));
            }
            let is_its = |pd: &&mut Pd| program.pd_names().any(|name| name == pd.name);
            for pd in system.pds.iter_mut().filter(is_its) {
                // The stubs are not written yet, and this is what they are made from.
                pd.image = &program.image_path;
                // No id of the first thread's may lead anywhere in another thread.
                if program.thread_names().any(|name| name == pd.name) {
                    pd.taken_ids.extend(&program.taken_ids);
                }
            }
        }
    }

    /// Gives an error in the `expanded` description its line in the user's `original`.
    pub fn relocate(&self, error: Error, expanded: &str, original: &str) -> Error {
        // Expanding changes a line of the user's only by indenting it or by adding the PD's id.
        let plain = |line: &str| line.trim().replacen(" id=\"0\"", "", 1);
        let line = error.line.map(|line| {
            let text = expanded.lines().nth(line.saturating_sub(1)).map(plain);
            let same = original.lines().zip(1..).filter(|(it, _)| Some(plain(it)) == text);
            let nearest = same.map(|(_, at): (_, usize)| at).min_by_key(|at| at.abs_diff(line));
            nearest.unwrap_or(self.programs[0].line)
        });
        Error { line, ..error }
    }

    fn console_of(&self, number: usize) -> Option<&Console> {
        self.console.as_ref().filter(|_| number == 0)
    }

    /// A supervisor's id for its channel to the one that has the console. It follows its threads'.
    fn channel_to_console(&self, number: usize) -> Option<u8> {
        (self.console.is_some() && number > 0).then(|| self.programs[number].threads.len() as u8)
    }

    /// The Microkit allows a call only to a higher priority.
    fn supervisor_priority(&self, number: usize) -> u8 {
        let above = ThreadedProgram::priority_above;
        let callers = self.programs.iter().skip(1).filter(|_| self.console_of(number).is_some());
        callers.map(|caller| above(caller) + 1).fold(above(&self.programs[number]), u8::max)
    }
}

/// The Microkit tool does not check this, and a release kernel would just fail to boot.
fn check_room_for_capabilities(programs: &[ThreadedProgram]) -> Result<(), Error> {
    let (mut stacks, mut heaps, mut images) = (0, 0, 0);
    for program in programs {
        let (memory, pds) = (&program.memory, program.pd_names().count() as u64);
        stacks += pds * memory.stacks.iter().map(Part::pages).sum::<u64>();
        heaps += pds * memory.heap.pages();
        images += pds * memory.image.iter().map(Part::pages).sum::<u64>();
    }
    let total = stacks + heaps + images;
    if total <= MAX_CAPABILITIES {
        return Ok(());
    }
    let has_small_pages = programs.iter().any(|it| it.memory.stacks[0].size() < LARGE_PAGE);
    let stack_fix = match has_small_pages {
        true => "make stacks smaller, or 2M so that each is one large page",
        false => "make stacks smaller",
    };
    let shares = [
        (stacks, "stacks", stack_fix),
        (heaps, "heap", "make the heap smaller"),
        (images, "code and statics", "make the program smaller"),
    ];
    let (most, part, fix) = shares.into_iter().max().expect("there are three");
    Err(Error::new(
        programs[0].line,
        format!(
            "the threads need {total} page capabilities, {most} of them for their {part}, and a \
             system can have {MAX_CAPABILITIES}"
        ),
        format!("{fix}; or use fewer threads"),
    ))
}

fn check_room_for_pds(
    system: &System,
    settings: &Settings,
    wanted: &[(&Pd, usize)],
) -> Result<(), Error> {
    let options = &settings.options;
    let mut cores = BTreeSet::<u8>::new();
    for &(pd, count) in wanted.iter().filter(|_| options.heartbeat.is_some()) {
        let dealt = last_match(&settings.threads.cores, pd).into_iter().flatten();
        cores.extend(dealt.filter(|&&core| core != pd.cpu).take(count).chain([&pd.cpu]));
    }
    cores.remove(&options.server_cpu);
    let threads: usize = wanted.iter().map(|(_, count)| count).sum();
    let mut relays = 0;
    for (pd, _) in wanted {
        relays += program::sharing(system, pd, settings)?.relays.len();
    }
    let terms = [
        (system.pds.len(), "in the file", ""),
        (threads, "further thread", "s"),
        (wanted.len(), "supervisor", "s"),
        (relays, "relay", "s"),
        (1, "futex server", ""),
        (AddedTimer::chosen(settings).map_or(0, |it| it.pds().len()), "timer", " PDs"),
        (cores.len(), "heartbeat", "s"),
    ];
    let total: usize = terms.iter().map(|(count, ..)| count).sum();
    let clients = threads + 2 * wanted.len() + relays;
    let (cause, excess) = if total > MAX_PDS {
        let terms = terms.iter().filter(|(count, ..)| *count > 0).map(|&(count, what, plural)| {
            format!("{count} {what}{}", if count == 1 { "" } else { plural })
        });
        let sum = terms.collect::<Vec<_>>().join(" + ");
        let cause = format!("too many PDs: {sum} = {total}, and the Microkit allows {MAX_PDS}");
        (cause, (total - MAX_PDS).max(clients.saturating_sub(MAX_CLIENTS)))
    } else if clients > MAX_CLIENTS {
        let cause =
            format!("the threads and their helper PDs make {clients} clients of {MAX_CLIENTS}");
        (cause, clients - MAX_CLIENTS)
    } else {
        return Ok(());
    };
    let fix = match threads.checked_sub(excess) {
        Some(room) => format!("ask for at most {room} further threads in all"),
        None => "merge or remove PDs".to_owned(),
    };
    Err(wanted[0].0.error(cause, fix))
}
