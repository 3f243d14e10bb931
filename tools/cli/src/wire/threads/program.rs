//! Every decision about one threaded program.

use std::iter::repeat_n;

use microkit_futex_abi::NAME_LENGTH;

use super::image::Image;
use super::memory::Memory;
use super::relays::Sharing;
use crate::linux::LAYER_IMAGE;
use crate::wire::patterns::any_matches;
use crate::wire::system::{MAX_CHANNEL, MAX_PRIORITY, Pd, System};
use crate::wire::{Budget, Error, Pattern, Settings};

const DEFAULT_HEAP: u64 = 16 << 20;
/// One large page, which makes the smallest boot image.
const DEFAULT_STACK: u64 = 2 << 20;
/// Rust's `std` asks for 2 MiB and a little more, and the next size of whole large pages is this.
const DEFAULT_LINUX_STACK: u64 = 4 << 20;
const LAYER_STACK: u64 = 16 << 10;
const SUPERVISOR_PREFIX: &str = "futex_supervisor_";
/// Every name that is made from the program's must fit the Microkit's limit, with its final zero.
const MAX_NAME_LENGTH: usize = NAME_LENGTH - SUPERVISOR_PREFIX.len() - 1;

pub struct ThreadedProgram {
    /// The name and core of each thread's PD. The first is the user's.
    pub threads: Vec<(String, u8)>,
    /// For each of those, the budget that it has in place of the first one's.
    pub budgets: Vec<Option<Budget>>,
    pub supervisor: String,
    pub priority: u8,
    pub priority_limit: u8,
    pub has_fpu: bool,
    /// The path of the image that has its symbols.
    pub image_path: String,
    pub image: Image,
    pub memory: Memory,
    /// The ids of the first thread's own channels and IRQs.
    pub taken_ids: Vec<u8>,
    /// Those that it may notify, as bits.
    pub notifiable: u64,
    /// Each thread's id for its channel to the supervisor.
    pub supervisor_channel: u8,
    /// Whether the supervisor may notify the first thread on that channel.
    pub can_be_woken: bool,
    pub sharing: Sharing,
    /// Whether it has relays and maps a futex region of the user's, through which it can inherit a
    /// priority above theirs.
    pub boosts_relays: bool,
    /// The line of its PD in the user's file.
    pub line: usize,
}

/// The last wins, so that one name can follow a wildcard as its exception.
pub fn last_match<'a, T>(settings: &'a [(Pattern, T)], pd: &Pd) -> Option<&'a T> {
    settings.iter().rfind(|(pattern, _)| pattern.matches(pd.name)).map(|(_, value)| value)
}

/// What becomes of the channels of a PD that has threads.
pub fn sharing(system: &System, pd: &Pd, settings: &Settings) -> Result<Sharing, Error> {
    let is_wanted = any_matches(&settings.threads.share_channels, pd);
    if is_wanted { Sharing::new(system, pd) } else { Ok(Sharing::default()) }
}

impl ThreadedProgram {
    pub fn new(system: &System, pd: &Pd, count: usize, settings: &Settings) -> Result<Self, Error> {
        let (name, options) = (pd.name, &settings.threads);
        check_pd(pd)?;
        let image = Image::read(system, pd, settings)?;
        if image.is_layer() && !pd.element.flag("fpu", true)? {
            let cause = format!("`{name}` has no FPU, which every C library for Linux uses");
            return Err(pd.error(cause, "remove fpu=\"false\""));
        }
        let stack = if image.is_layer() { DEFAULT_LINUX_STACK } else { DEFAULT_STACK };
        let stack = last_match(&options.stacks, pd).copied().unwrap_or(stack);
        let heap = last_match(&options.heaps, pd).copied().unwrap_or(DEFAULT_HEAP);

        // Dealt from the core after the first thread's, so that the first few threads all run at once.
        let own_core = [pd.cpu];
        let cores = last_match(&options.cores, pd).map_or(&own_core[..], Vec::as_slice);
        let after_own = cores.iter().position(|&core| core == pd.cpu).map_or(0, |at| at + 1);
        let further = (1..=count).zip(cores.iter().cycle().skip(after_own));
        let further = further.map(|(index, &core)| (format!("{name}.{index}"), core));

        let limit = last_match(&settings.options.priority_limits, pd).copied();
        let mut sharing = sharing(system, pd, settings)?;
        if image.defines_notified {
            sharing.call_notified();
        }
        let is_own = |id: &u8| sharing.owner_of(*id).is_none();
        let mut regions = settings.options.regions.iter().chain(&settings.options.unmapped_regions);
        let program = Self {
            threads: [(name.to_owned(), pd.cpu)].into_iter().chain(further).collect(),
            budgets: budgets(pd, count, settings)?,
            supervisor: format!("{SUPERVISOR_PREFIX}{name}"),
            priority: pd.priority,
            priority_limit: limit.unwrap_or(pd.priority),
            has_fpu: pd.element.flag("fpu", true)?,
            image_path: if image.is_layer() { LAYER_IMAGE } else { pd.image }.to_owned(),
            memory: Memory::new(
                system,
                pd,
                &image,
                count as u64 + 1,
                stack,
                heap,
                options.is_emulated,
            )?,
            taken_ids: pd.taken_ids.clone(),
            notifiable: notifiable(system, pd)?,
            supervisor_channel: pd.free_id((0..=MAX_CHANNEL).rev())?,
            can_be_woken: image.defines_notified || pd.taken_ids.iter().any(is_own),
            boosts_relays: !sharing.relays.is_empty() && regions.any(|name| pd.maps_region(name)),
            sharing,
            line: pd.element.line(),
            image,
        };
        program.check_options(pd, settings)?;
        program.check_sharing(system, pd)?;
        program.check_names(system, pd)?;
        Ok(program)
    }

    pub fn name(&self) -> &str {
        &self.threads[0].0
    }

    pub fn thread_names(&self) -> impl Iterator<Item = &str> {
        self.threads.iter().map(|(name, _)| name.as_str())
    }

    pub fn pd_names(&self) -> impl Iterator<Item = &str> {
        self.thread_names().chain([self.supervisor.as_str()]).chain(self.relay_names())
    }

    pub fn relay_names(&self) -> impl Iterator<Item = &str> {
        self.sharing.relays.iter().map(|relay| relay.name.as_str())
    }

    /// The lowest priority that is above all its threads. Its relays have it.
    pub fn priority_above(&self) -> u8 {
        self.priority_limit.max(self.priority) + 1
    }

    /// What its PDs need of the Microkit's own stack, if the default is too little. The layer runs
    /// there, since a Linux thread's stack may be nearly full.
    pub fn pd_stack_size(&self) -> Option<u64> {
        self.image.is_layer().then_some(LAYER_STACK)
    }

    fn check_sharing(&self, system: &System, pd: &Pd) -> Result<(), Error> {
        if self.sharing.channels.relayed | self.sharing.channels.kept != 0
            && self.image.channels.is_none()
        {
            let cause = format!("{} is from a release that cannot share channels", pd.image);
            return Err(pd.error(cause, "link it again"));
        }
        self.sharing.check(system, pd, self.threads.len(), self.priority_above())
    }

    fn check_options(&self, pd: &Pd, settings: &Settings) -> Result<(), Error> {
        let options = &settings.options;
        let needed = [("--withhold-tcb", &options.withhold_tcb), ("--exclude", &options.exclude)];
        for (option, patterns) in needed {
            if let Some(name) = self.pd_names().find(|it| patterns.iter().any(|p| p.matches(it))) {
                let cause =
                    format!("{option} names `{name}`, which the server must start and stop");
                return Err(pd.error(cause, format!("drop {option} or --threads for it")));
            }
        }
        // The supervisor and the server each need a priority above the threads.
        let highest = MAX_PRIORITY - 2;
        if self.priority_limit.max(self.priority) > highest {
            let cause = format!("no free priority above the threads of `{}`", pd.name);
            return Err(pd.error(cause, format!("keep its priority and limit at most {highest}")));
        }
        Ok(())
    }

    fn check_names(&self, system: &System, pd: &Pd) -> Result<(), Error> {
        let needed = |name| format!("the name `{name}` is needed for the threads of `{}`", pd.name);
        if let Some(other) = self.pd_names().skip(1).find_map(|name| system.pd(name)) {
            return Err(other.error(needed(other.name), "rename this PD"));
        }
        let mut regions = self.memory.parts().map(|part| &part.name);
        match regions.find_map(|name| system.regions.get_key_value(name.as_str())) {
            Some((name, region)) => {
                Err(Error::new(region.line, needed(name), "rename this region"))
            }
            None => Ok(()),
        }
    }
}

/// The threads with budgets of their own come last, in the order of the options.
fn budgets(pd: &Pd, count: usize, settings: &Settings) -> Result<Vec<Option<Budget>>, Error> {
    let options = settings.threads.budgets.iter().filter(|(pattern, ..)| pattern.matches(pd.name));
    let own: Vec<_> =
        options.flat_map(|&(_, n, budget)| repeat_n(Some(budget), n.into())).collect();
    let Some(others) = count.checked_sub(own.len()) else {
        let cause =
            format!("--thread-budget is for {} threads, and `{}` has {count}", own.len(), pd.name);
        return Err(
            pd.error(cause, format!("count them in --threads, as in {}:{}", pd.name, own.len()))
        );
    };
    Ok(repeat_n(None, 1 + others).chain(own).collect())
}

fn check_pd(pd: &Pd) -> Result<(), Error> {
    let (problem, fix) = if pd.parent.is_some() {
        ("it has a parent, where its supervisor must be", "move it to the top level".into())
    } else if pd.passive {
        ("it is passive", "give it a scheduling context of its own".into())
    } else if pd.element.has_child("virtual_machine") {
        ("it runs a virtual machine", "put the threads in another PD".into())
    } else if pd.cpu >= 64 {
        ("its core is above 63", "move it to a lower one".into())
    } else if pd.name.len() > MAX_NAME_LENGTH || pd.name.ends_with('*') {
        ("its name is unfit", format!("use at most {MAX_NAME_LENGTH} bytes, and no final *"))
    } else {
        return Ok(());
    };
    Err(pd.error(format!("`{}` cannot have threads: {problem}", pd.name), fix))
}

fn notifiable(system: &System, pd: &Pd) -> Result<u64, Error> {
    let mut channels = 0;
    for channel in system.root.children("channel") {
        for end in channel.children("end") {
            if end.text("pd")? == pd.name && end.flag("notify", true)? {
                channels |= 1 << end.id()?;
            }
        }
    }
    Ok(channels)
}
