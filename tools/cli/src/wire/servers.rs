//! How many servers a system gets, whom each serves, and what they share.
//!
//! With `--split`, clients have one server between them only if a wait, a stop or a priority can pass
//! from one to the other, or if two servers would otherwise control the same callee.

use std::cmp::Reverse;

use microkit_futex_abi::setup::PAGES_SYMBOL;

use super::addresses::AddressSpace;
use super::error::list;
use super::patterns::any_matches;
use super::plan::{Plan, SERVER_IMAGE};
use super::regions::{self, Region};
use super::system::{MAX_PDS, Pd, System};
use super::{Error, Settings, heartbeats, reschedulers, roster, timer};

/// A plan for each server, the highest first.
pub fn plan_all<'a>(system: &'a System, settings: &'a Settings) -> Result<Vec<Plan<'a>>, Error> {
    check_is_unwired(system)?;
    let regions = regions::choose(system, settings, &mut AddressSpace::default())?;
    let pds = roster::choose(system, settings, &regions)?;
    let groups = connected_groups(settings, &regions, &pds);
    let mut plans = if settings.split {
        check_split_options(system, settings)?;
        plan_groups(system, settings, groups)?
    } else {
        let mut plan = Plan::new(system, settings, &pds)?;
        plan.notes.extend(split_note(&plan, settings, groups));
        vec![plan]
    };

    if plans.len() > 1 {
        plans.iter_mut().enumerate().for_each(|(number, plan)| plan.server.number = Some(number));
    }
    let servers: Vec<_> = plans.iter().map(|plan| &plan.server).collect();
    let clients: Vec<_> = plans.iter().flat_map(|plan| &plan.clients).collect();
    let timers = timer::connect(system, settings, &servers, &clients)?;
    plans.iter_mut().zip(timers).for_each(|(plan, timer)| plan.timer = Some(timer));
    // A core needs only one heartbeat, however many servers can interrupt it.
    let exposed = plans.iter_mut().flat_map(|plan| std::mem::take(&mut plan.exposed_cores));
    plans[0].exposed_cores = exposed.filter(|_| !settings.boards.keeps_reschedules).collect();
    if settings.boards.dropped_heartbeats {
        let note = "--heartbeat adds nothing, since the images are for a kernel that needs none";
        plans[0].notes.push(note.into());
    }
    let room = MAX_PDS.saturating_sub(system.pds.len() + added_pds(&plans).len());
    reschedulers::add(&mut plans, room);
    check_room_for_pds(&plans)?;
    Ok(plans)
}

type Group<'a> = Vec<&'a Pd<'a>>;

/// Divides `pds` as finely as the description and the options allow.
fn connected_groups<'a>(
    settings: &Settings,
    regions: &[Region],
    pds: &[&'a Pd<'a>],
) -> Vec<Group<'a>> {
    let Settings { options, calls, .. } = settings;
    let reaches = |from: &Pd, to: &Pd| {
        let boosts =
            any_matches(&calls.inherit_calls, from) || any_matches(&calls.boost_callees, from);
        regions.iter().any(|region| from.maps_region(region.name) && to.maps_region(region.name))
            || (options.supervisors.iter())
                .any(|it| it.0.matches(from.name) && any_matches(&it.1, to))
            || (options.time_slices.iter())
                .any(|it| any_matches(&it.members, from) && any_matches(&it.members, to))
            || (boosts && to.callers.contains(&from.name))
    };
    let mut groups: Vec<Group> = Vec::new();
    for &pd in pds {
        let is_linked =
            |group: &mut Group| group.iter().any(|it| reaches(it, pd) || reaches(pd, it));
        let merged = groups.extract_if(.., is_linked).flatten().chain([pd]).collect();
        groups.push(merged);
    }
    groups
}

/// Plans each group, and merges those that turn out to need the same PD's TCB.
fn plan_groups<'a>(
    system: &'a System,
    settings: &'a Settings,
    mut groups: Vec<Group<'a>>,
) -> Result<Vec<Plan<'a>>, Error> {
    let order = |pd: &Pd| (Reverse(pd.priority), pd.element.node.range().start);
    let mut plans: Vec<Plan> = Vec::new();
    while let Some(mut group) = groups.pop() {
        group.sort_by_key(|pd| order(pd));
        let plan = Plan::new(system, settings, &group)?;
        let overlaps = |other: &mut Plan| {
            other.calls.parties.iter().any(|party| plan.calls.party(party.pd).is_some())
        };
        let rivals: Vec<_> = plans.extract_if(.., overlaps).collect();
        if rivals.is_empty() {
            plans.push(plan);
        } else {
            group.extend(rivals.iter().flat_map(|rival| &rival.clients).map(|client| client.pd));
            groups.push(group);
        }
    }
    plans.sort_by_key(|plan| (Reverse(plan.server.priority), order(plan.clients[0].pd)));
    Ok(plans)
}

fn check_split_options(system: &System, settings: &Settings) -> Result<(), Error> {
    let option = match &settings.options {
        options if options.server_priority.is_some() => "--server-priority",
        options if options.server_cpu != 0 => "--server-cpu",
        _ => return Ok(()),
    };
    let cause =
        format!("--split places each server by its own clients, so {option} has no meaning");
    Err(system.root.error(cause, "drop one of the two"))
}

/// Names the groups whose requests would run lower, or on another core, with a server of their own.
fn split_note(whole: &Plan, settings: &Settings, groups: Vec<Group>) -> Option<String> {
    let settings = Settings { split: true, ..settings.clone() };
    let plans = (groups.len() > 1).then(|| plan_groups(whole.system, &settings, groups).ok())??;
    let helped = plans.iter().filter(|plan| {
        let server = &plan.server;
        plans.len() > 1
            && (server.priority < whole.server.priority || server.cpu != whole.server.cpu)
    });
    let places = helped.filter_map(|Plan { server, clients, .. }| {
        let names = list(clients.iter().map(|client| client.pd.name))?;
        Some(format!("{names} (priority {}, cpu {})", server.priority, server.cpu))
    });
    let places: Vec<_> = places.collect();
    (!places.is_empty()).then(|| {
        format!(
            "some clients share nothing with the rest, so --split would give them a server that \
             delays fewer PDs: {}",
            places.join("; ")
        )
    })
}

fn check_is_unwired(system: &System) -> Result<(), Error> {
    for pd in &system.pds {
        let mut maps = pd.element.children("map");
        let is_client = maps.any(|map| map.node.attribute("setvar_vaddr") == Some(PAGES_SYMBOL));
        if is_client || pd.image.ends_with(SERVER_IMAGE) {
            return Err(pd.error("this file is already wired", "wire the original description"));
        }
    }
    Ok(())
}

fn added_pds(plans: &[Plan]) -> Vec<String> {
    let first = &plans[0];
    let mut added: Vec<_> = plans.iter().map(|plan| plan.server.name()).collect();
    added.extend(first.added_timer().iter().flat_map(|it| it.pds()).map(|&name| name.into()));
    added.extend(first.heartbeats().map(|(cpu, _)| heartbeats::name(cpu)));
    added.extend(plans.iter().flat_map(|plan| &plan.reschedulers).map(|it| it.name.clone()));
    added
}

fn check_room_for_pds(plans: &[Plan]) -> Result<(), Error> {
    let (first, added) = (&plans[0], added_pds(plans));
    if let Some(pd) = added.iter().find_map(|name| first.system.pd(name)) {
        let cause = format!("the name `{}` is needed for a PD that wire adds", pd.name);
        return Err(pd.error(cause, "rename this PD"));
    }
    // The Microkit tool keeps the names of PDs and of virtual machines in one table.
    for machine in first.system.pds.iter().flat_map(|pd| pd.element.children("virtual_machine")) {
        if let Some(name) = added.iter().find(|it| machine.node.attribute("name") == Some(it)) {
            let cause = format!("the name `{name}` is needed for a PD that wire adds");
            return Err(machine.error(cause, "rename this virtual machine"));
        }
    }
    if let Some(extra) = first.system.pds.get(MAX_PDS.saturating_sub(added.len())) {
        let (count, added) = (first.system.pds.len(), added.join(" and "));
        let cause = format!("too many PDs: {count} and {added} exceed the Microkit's {MAX_PDS}");
        return Err(extra.error(cause, "merge or remove PDs"));
    }
    Ok(())
}
