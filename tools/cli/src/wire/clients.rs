//! What each client gets.

use microkit_futex_abi::setup::{ClientPages, MAX_MAPPINGS};
use microkit_futex_abi::{ClientId, ClientSet, MAX_CLIENTS, NAME_LENGTH, Parking};

use super::addresses::{AddressSpace, make_room};
use super::groups::{self, Membership};
use super::patterns::{any_matches, last_match};
use super::regions::Region;
use super::system::{PAGE, Pd, System};
use super::xml::MAX_CHANNEL;
use super::{Error, Settings, images};

pub struct Client<'a> {
    pub id: ClientId,
    pub pd: &'a Pd<'a>,
    /// Its id for the channel to the server.
    pub channel: u8,
    pub priority_limit: u8,
    pub async_slots: u8,
    pub has_tcb: bool,
    pub adopted: bool,
    pub parking: Parking,
    pub parking_reason: String,
    pub supervises: ClientSet,
    /// Where it maps its `ClientPages`.
    pub pages_address: u64,
    /// Where the server maps its mailbox.
    pub server_address: u64,
    /// The numbers of its unmapped regions, and where it maps their wake counters.
    pub counters: Vec<(usize, u64)>,
    /// Its part in a time-slice group, and where it maps the group's hints.
    pub group: Option<(Membership, u64)>,
    /// Why its image could not be checked for the library.
    pub unchecked: Option<&'static str>,
    /// Its image's architecture, as seL4 names it.
    pub architecture: Option<&'static str>,
}

impl Client<'_> {
    /// The highest priority that it can have without inheriting.
    pub fn top_priority(&self) -> u8 {
        self.priority_limit.saturating_add(self.group.is_some().into())
    }
}

/// The clients of one server, by number.
pub fn choose<'a>(
    system: &'a System,
    settings: &Settings,
    pds: &[&'a Pd<'a>],
    regions: &[Region],
    server_space: &mut AddressSpace,
) -> Result<Vec<Client<'a>>, Error> {
    let options = &settings.options;
    let memberships = groups::choose(system, settings, pds, server_space)?;

    let mut clients = Vec::new();
    for (id, &pd) in numbered(pds) {
        check_maps(pd, regions)?;
        let image = images::inspect(pd, &options.search_paths)?;
        let mut space = AddressSpace::of(system, pd, &image.segments);
        let no_room = || pd.error(format!("`{}` has no free addresses", pd.name), make_room());
        let pages_address = space.take(size_of::<ClientPages>() as u64).ok_or_else(no_room)?;
        let mut counters = Vec::new();
        for (number, region) in regions.iter().enumerate() {
            if region.unmapped && pd.maps_region(region.name) {
                counters.push((number, space.take(PAGE).ok_or_else(no_room)?));
            }
        }
        let group = match memberships[id.index()] {
            Some(membership) => Some((membership, space.take(PAGE).ok_or_else(no_room)?)),
            None => None,
        };
        let server_address = server_space.take(PAGE).ok_or_else(|| {
            pd.error("the futex regions leave the server no room for this mailbox", "shrink them")
        })?;

        let has_tcb = !any_matches(&options.withhold_tcb, pd);
        let async_slots = last_match(&options.async_slots, pd).unwrap_or(0);
        let forced = if any_matches(&options.suspend, pd) {
            Some("--suspend asks for it")
        } else {
            // A lender that ran on could queue a call that brings its callee no time.
            let lends = has_tcb && any_matches(&settings.lending.lend_time, pd);
            let calls_passive = system.passive_callees_of(pd).next().is_some();
            (lends && calls_passive).then_some("it lends its time and calls a passive PD")
        };
        let (parking, parking_reason) = parking(pd, has_tcb, async_slots, forced)?;
        clients.push(Client {
            id,
            pd,
            // From the top, since people and generators number theirs from the bottom.
            channel: pd.free_id((0..=MAX_CHANNEL).rev())?,
            priority_limit: priority_limit(pd, settings)?,
            async_slots,
            has_tcb,
            adopted: options.adopt && has_tcb && pd.parent.is_none(),
            parking,
            parking_reason,
            supervises: supervised_by(pd, settings, pds),
            pages_address,
            server_address,
            counters,
            group,
            unchecked: image.unchecked,
            architecture: image.architecture,
        });
    }
    Ok(clients)
}

fn check_maps(pd: &Pd, regions: &[Region]) -> Result<(), Error> {
    let maps = pd.maps.iter().filter(|map| regions.iter().any(|region| region.name == map.region));
    for (count, map) in maps.enumerate() {
        if !map.cached {
            let cause = format!(
                "`{}` maps `{}` uncached, where atomic instructions may not work",
                pd.name, map.region
            );
            let fix = "remove cached=\"false\", or keep the locks in a region of their own";
            return Err(Error::new(map.line, cause, fix));
        }
        if count == MAX_MAPPINGS {
            let cause = format!("`{}` has over {MAX_MAPPINGS} mappings of futex regions", pd.name);
            return Err(Error::new(map.line, cause, "map each region fewer times"));
        }
    }
    Ok(())
}

fn parking(
    pd: &Pd,
    has_tcb: bool,
    slots: u8,
    forced: Option<&str>,
) -> Result<(Parking, String), Error> {
    let name = pd.name;
    if forced.is_some() && !has_tcb {
        let cause = format!("the server cannot suspend `{name}` without its TCB");
        return Err(pd.error(cause, "drop --suspend or --withhold-tcb for it"));
    }
    match other_input(pd, slots) {
        None => Ok(match forced {
            Some(reason) => (Parking::SUSPENSION, reason.into()),
            None => (Parking::NOTIFICATION, "it has no other input".into()),
        }),
        Some(input) if has_tcb => Ok((Parking::SUSPENSION, input)),
        Some(_) if slots > 0 => Ok((Parking::NEVER, "its TCB is withheld".into())),
        Some(input) => Err(pd.error(
            format!("with its TCB withheld, `{name}` would lose events while it waits: {input}"),
            format!("drop --withhold-tcb for it, or add --async {name} and never block"),
        )),
    }
}

/// What a wait on the PD's one input capability would swallow.
fn other_input(pd: &Pd, async_slots: u8) -> Option<String> {
    let has = |tag, what: &str| pd.element.has_child(tag).then(|| format!("it has {what}"));
    has("irq", "an IRQ")
        .or_else(|| pd.callers.first().map(|caller| format!("{caller} calls it")))
        .or_else(|| pd.notifiers.first().map(|notifier| format!("{notifier} notifies it")))
        .or_else(|| has("protection_domain", "a child"))
        .or_else(|| has("virtual_machine", "a virtual machine"))
        .or_else(|| (async_slots > 0).then(|| "it has asynchronous waits".to_owned()))
}

fn priority_limit(pd: &Pd, settings: &Settings) -> Result<u8, Error> {
    let Pd { name, priority, .. } = *pd;
    let limit = last_match(&settings.options.priority_limits, pd).unwrap_or(priority);
    if limit < priority {
        let cause = format!("the priority limit of `{name}`, {limit}, is below its priority");
        return Err(pd.error(cause, format!("give it a limit of at least {priority}")));
    }
    Ok(limit)
}

fn supervised_by(supervisor: &Pd, settings: &Settings, pds: &[&Pd]) -> ClientSet {
    let mut set = ClientSet::EMPTY;
    for (_, patterns) in
        settings.options.supervisors.iter().filter(|(pd, _)| pd.matches(supervisor.name))
    {
        numbered(pds)
            .filter(|(_, pd)| pd.name != supervisor.name && any_matches(patterns, pd))
            .for_each(|(id, _)| set.insert(id));
    }
    set
}

fn numbered<T>(items: &[T]) -> impl Iterator<Item = (ClientId, &T)> {
    (0..MAX_CLIENTS as u8).map(ClientId::new).zip(items)
}

/// Cuts a long name between characters, so that it stays text.
pub fn short_name(name: &str) -> &str {
    &name[..(0..=NAME_LENGTH).rfind(|&length| name.is_char_boundary(length)).unwrap_or(0)]
}
