//! The PDs that a server signals to make another core notice a refill.
//!
//! seL4 does not interrupt a core when a thread there is bound or resumed with its budget spent. The
//! thread would then miss its refill, for as long as whatever runs there stays out of the kernel.

use std::collections::BTreeSet;

use microkit_futex_abi::{ClientId, Parking};

use super::calls::Party;
use super::plan::Plan;

/// It runs the server's image, at the server's priority.
pub struct Rescheduler {
    pub name: String,
    pub cpu: u8,
    /// The server's id for its channel.
    pub channel: u8,
}

/// Gives each server the reschedulers that it needs, out of the `room` for more PDs. A system that has
/// no room was valid before there were reschedulers, so it gets a note and not an error.
pub fn add(plans: &mut [Plan], mut room: usize) {
    for plan in plans {
        let needy = plan.calls.controlled().filter(|party| can_miss_refill(plan, party));
        let cores: BTreeSet<_> = needy.map(|party| party.pd.cpu).collect();
        // The channels cannot run out before the PDs do.
        for (cpu, channel) in cores.into_iter().zip(plan.clients.len() as u8..) {
            let Some(left) = room.checked_sub(1) else {
                plan.notes.push(format!(
                    "no PD is left for a rescheduler on cpu {cpu}, so a PD with a budget there can be \
                     late for a refill until that core next enters the kernel"
                ));
                continue;
            };
            room = left;
            let server = plan.server.number.map_or(String::new(), |number| format!("_{number}"));
            let name = format!("futex_rescheduler{cpu}{server}");
            plan.reschedulers.push(Rescheduler { name, cpu, channel });
        }
    }
}

/// The channel to signal for the scheduling context of a client or a callee.
pub fn channel_for(plan: &Plan, id: ClientId) -> Option<u8> {
    let party = Some(&plan.calls.parties[id.index()]).filter(|it| can_miss_refill(plan, it))?;
    plan.reschedulers.iter().find(|it| it.cpu == party.pd.cpu).map(|it| it.channel)
}

/// Whether it has a budget on another core, and the server ever binds its context or resumes it.
fn can_miss_refill(plan: &Plan, party: &Party) -> bool {
    let client = plan.clients.get(party.id.index());
    let is_suspended = client.is_some_and(|client| client.parking == Parking::SUSPENSION);
    party.pd.is_budgeted
        && party.pd.cpu != plan.server.cpu
        && (party.context_slot.is_some() || party.is_supervised || is_suspended)
}
