//! Tells the user what was added, what authority it has, and what is left unguarded.

use std::collections::BTreeSet;

use microkit_futex_abi::Parking;

use super::clients::Client;
use super::error::{list, printable};
use super::plan::{Plan, SERVER_IMAGE};
use super::{call_summary, heartbeats, lending_summary, timer};

pub fn summary(plan: &Plan) -> String {
    let sections = [
        ("Added", added(plan)),
        ("Clients", plan.clients.iter().map(|client| describe(plan, client)).collect()),
        ("The server's authority", authority(plan)),
        ("Boosted callees", call_summary::interference(plan)),
        ("Lending time", lending_summary::loans(plan)),
        ("Notes", notes(plan)),
    ];
    let mut text = String::new();
    for (title, lines) in sections.iter().filter(|(_, lines)| !lines.is_empty()) {
        text += &format!("{title}:\n");
        text.extend(lines.iter().map(|line| format!("  {}\n", printable(line))));
    }
    text
}

fn added(plan: &Plan) -> Vec<String> {
    let server = &plan.server;
    let mut line = format!(
        "{} ({SERVER_IMAGE}): priority {}, cpu {}",
        server.name(),
        server.priority,
        server.cpu
    );
    line.extend(server.budget.map(|it| format!(", {} us in every {} us", it.budget, it.period)));
    line.extend(server.domain.map(|domain| format!(", domain {domain}")));
    let mut lines = vec![line];
    lines.extend(plan.timer.as_ref().map(|it| match it.added {
        Some(_) => format!("{} ({}): priority {}", it.name, timer::IMAGE, it.priority),
        None => format!("a channel to the timer {}, which knows it as {}", it.name, it.channel),
    }));
    if let Some(timer::Alarm::Tick(period)) = plan.added_timer().map(|it| it.alarm) {
        lines.push(format!(
            "{} (the same image and priority): runs every {period} us while a timeout is pending, \
             so a timeout can be that late",
            timer::TICK_NAME
        ));
    }
    lines.extend(plan.heartbeats().map(|(cpu, period)| {
        let (name, image) = (heartbeats::name(cpu), heartbeats::IMAGE);
        format!("{name} ({image}): priority {}, cpu {cpu}, every {period} us", server.priority)
    }));
    lines.extend(plan.reschedulers.iter().map(|it| {
        let (name, priority, cpu) = (&it.name, server.priority, it.cpu);
        format!(
            "{name} ({SERVER_IMAGE}): priority {priority}, cpu {cpu}, to have refills noticed there"
        )
    }));
    lines.push("for each client: a channel, a mailbox and a read-only setup region".to_owned());
    let unmapped = plan.regions.iter().filter(|region| region.unmapped);
    lines.extend(unmapped.map(|region| format!("a page of wake counters for {}", region.name)));
    lines.extend(plan.groups().iter().filter_map(|it| {
        let members =
            names(plan, |client| client.group.is_some_and(|(own, _)| own.group == it.group))?;
        Some(format!(
            "time slices of {} us, extended by up to {} us, and a page of hints, for: {members}",
            it.slice, it.extension
        ))
    }));
    lines.push(format!(
        "the added PDs' images come from microkit_futex.mk, or from \
         `microkit-futex build server -o DIR/{SERVER_IMAGE}` (likewise timer and heartbeat)"
    ));
    lines
}

fn describe(plan: &Plan, client: &Client) -> String {
    let Client { pd, priority_limit, async_slots, .. } = *client;
    let mut line = format!("{} {}: priority {}", client.id.number(), pd.name, pd.priority);
    if priority_limit > pd.priority {
        line += &format!(" up to {priority_limit}");
    }
    line += &format!(", channel {}", client.channel);
    if async_slots > 0 {
        line += &format!(", asynchronous slots {async_slots}");
    }
    let parks = match client.parking {
        Parking::NOTIFICATION => "parks by notification",
        Parking::SUSPENSION => "parks by suspension",
        _ => "never parks and only waits asynchronously",
    };
    line += &format!(", {parks} because {}", client.parking_reason);
    let supervised = names(plan, |other| client.supervises.contains(other.id));
    line.extend(supervised.map(|names| format!("; supervises {names}")));
    line
}

fn authority(plan: &Plan) -> Vec<String> {
    let regions = |unmapped| {
        list(plan.regions.iter().filter(|it| it.unmapped == unmapped).map(|region| region.name))
    };
    let lines = [
        regions(false).map(|names| format!("reads, and cannot write: {names}")),
        regions(true).map(|names| format!("has no mapping of: {names}")),
        Some("reads and writes every mailbox, and notifies every client".to_owned()),
        names(plan, |client| client.has_tcb)
            .map(|names| format!("holds the TCB, and so has full control, of: {names}")),
        names(plan, |client| !client.has_tcb)
            .map(|names| format!("has no TCB for, and so cannot boost or suspend: {names}")),
        names(plan, |client| client.adopted)
            .map(|names| format!("is the parent, and receives the faults, of: {names}")),
        plan.timer.as_ref().map(|timer| format!("calls the timer: {}", timer.name)),
    ];
    lines
        .into_iter()
        .flatten()
        .chain(call_summary::authority(plan))
        .chain(lending_summary::authority(plan))
        .collect()
}

fn notes(plan: &Plan) -> Vec<String> {
    let mut notes = Vec::new();
    if plan.architecture == Some("riscv64")
        && plan.heartbeat.is_none()
        && !plan.exposed_cores.is_empty()
    {
        let fault = "seL4 on RISC-V can stop a core for ever when the server boosts or suspends \
                     a client there";
        notes.push(format!("{fault} (see --heartbeat)"));
    }
    notes.extend(unwatched(plan));
    if plan.timer.is_none() {
        notes.push("there is no timer, so timed calls fail (see --timer and --add-timer)".into());
    }
    notes.extend(outsiders(plan).map(|names| {
        format!("these map a futex region but are not clients, and must not use its locks: {names}")
    }));
    notes.extend(plan.timer.iter().flat_map(|timer| timer.notes.clone()));
    notes.extend(call_summary::notes(plan));
    notes.extend(lending_summary::notes(plan));
    notes.extend(plan.notes.iter().cloned());
    notes.extend(plan.clients.iter().flat_map(|client| limits(plan, client)));
    let monitors = plan.calls.controlled().filter(|party| plan.may_run_x86_guest(party.pd));
    notes.extend(list(monitors.map(|party| party.pd.name)).map(|names| {
        format!(
            "on x86-64 these are never boosted, because changing the priority of a PD that runs a \
             virtual machine corrupts the kernel's queues: {names}"
        )
    }));
    let elsewhere =
        names(plan, |client| !client.has_tcb && plan.can_run_off(client, plan.server.cpu));
    notes.extend(elsewhere.filter(|_| plan.clients.iter().any(|it| it.adopted)).map(|names| {
        format!("without their TCBs, a flood of signals from these can put off a fault: {names}")
    }));
    let reasons: BTreeSet<_> = plan.clients.iter().filter_map(|client| client.unchecked).collect();
    for reason in reasons {
        let names = names(plan, |client| client.unchecked == Some(reason)).unwrap_or_default();
        notes.push(format!("could not check that these link the library ({reason}): {names}"));
    }
    notes
}

fn unwatched(plan: &Plan) -> impl Iterator<Item = String> {
    let supervisors = |client: &Client| plan.clients_where(|it| it.supervises.contains(client.id));
    let nobody = names(plan, |client| !client.adopted && supervisors(client).is_empty());
    let not_parent = names(plan, |client| {
        let mut supervisors = supervisors(client);
        !client.adopted
            && !supervisors.is_empty()
            && supervisors.all(|id| client.pd.parent != Some(plan.clients[id.index()].pd.name))
    });
    let nobody = nobody.map(|names| {
        format!(
            "nobody watches for the death of: {names}; \
             a lock that one of them dies with stays locked (see --adopt and --supervisor)"
        )
    });
    let not_parent = not_parent.map(|names| {
        format!("the supervisor is not the parent, and does not receive the faults, of: {names}")
    });
    nobody.into_iter().chain(not_parent)
}

/// The excluded PDs and the virtual machines that map a futex region.
fn outsiders(plan: &Plan) -> Option<String> {
    let pds = plan.system.pds.iter();
    let machines = pds.clone().flat_map(|pd| pd.element.children("virtual_machine"));
    let others = pds.filter(|pd| plan.clients.iter().all(|client| client.pd.name != pd.name));
    let outsiders = others.map(|pd| pd.element.clone()).chain(machines).filter(|element| {
        let mut mapped = element.children("map").filter_map(|map| map.node.attribute("mr"));
        mapped.any(|name| plan.regions.iter().any(|region| region.name == name))
    });
    list(outsiders.filter_map(|element| element.node.attribute("name")))
}

/// What a client's own description will not let it do.
fn limits(plan: &Plan, client: &Client) -> Vec<String> {
    let (pd, name) = (client.pd, client.pd.name);
    let read_only = plan.regions.iter().map(|region| region.name).filter(|&region| {
        pd.maps_region(region) && !pd.maps.iter().any(|map| map.region == region && map.writable)
    });
    let mut notes = Vec::from_iter(list(read_only).map(|regions| {
        format!("{name} maps these read-only, so it faults if it takes a lock there: {regions}")
    }));
    if pd.element.node.attribute("fpu") == Some("false")
        && plan.architecture.is_none_or(|it| it == "aarch64")
    {
        notes.push(format!(
            "{name} has fpu=\"false\", but on AArch64 the library uses the FPU's registers and would \
             fault, unless it is built for aarch64-unknown-none-softfloat"
        ));
    }
    notes
}

fn names(plan: &Plan, test: impl Fn(&Client) -> bool) -> Option<String> {
    list(plan.clients.iter().filter(|client| test(client)).map(|client| client.pd.name))
}
