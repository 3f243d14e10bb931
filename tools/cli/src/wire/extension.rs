//! The part of the configuration that describes calls, passive PDs, virtual machines and lending.

use microkit_futex_abi::setup::SetupExtension;
use microkit_futex_abi::{ClientSet, Extension};
use zerocopy::FromZeros;

use super::Budget;
use super::calls::Party;
use super::lending::receives_messages;
use super::plan::Plan;

/// None for a system that has none of those, whose configuration then has the first version.
pub fn extension(plan: &Plan) -> Option<Extension> {
    let calls = &plan.calls;
    let supervised =
        plan.clients.iter().map(|it| it.supervises).fold(ClientSet::EMPTY, ClientSet::union);
    let mut extension = Extension::new_zeroed();
    extension.callees = calls.parties_where(|party| !party.is_client);
    extension.announcers = calls.parties_where(|party| party.boosting.announces);
    extension.passive = calls.parties_where(|party| party.pd.passive).intersection(supervised);
    extension.virtual_machines =
        calls.parties_where(|it| it.has_tcb && plan.may_run_x86_guest(it.pd));

    let lending = &mut extension.lending;
    for participant in plan.participants.iter().filter(|it| it.can_lend) {
        lending.lenders_of[participant.id.index()] = participant.lenders;
        if !participant.pd.callees.is_empty() {
            lending.callers.insert(participant.id);
        } else if receives_messages(participant.pd) {
            lending.receivers.insert(participant.id);
        }
    }

    for party in &calls.parties {
        let can_borrow = !extension.lending.lenders_of[party.id.index()].is_empty();
        let entry = &mut extension.calls[party.id.index()];
        entry.context_slot = party.context_slot.unwrap_or(0);
        for (channel, callee) in plan.system.callees_of(party.pd) {
            let is_passive = (party.is_supervised || can_borrow) && callee.passive;
            entry.passive_channels |= u64::from(is_passive) << channel;
            let is_followed = party.boosting.announces || party.boosting.always || is_passive;
            if let Some(callee) = calls.party(callee).filter(|_| is_followed) {
                entry.callees[usize::from(channel)] = callee.id.number() + 1;
                if party.boosting.always {
                    entry.always_boosted.insert(callee.id);
                }
            }
        }
    }
    zerocopy::IntoBytes::as_bytes(&extension).iter().any(|&byte| byte != 0).then_some(extension)
}

pub fn setup_extension(plan: &Plan, party: &Party) -> SetupExtension {
    let mut extension = SetupExtension::new_zeroed();
    if party.boosting.announces {
        extension.call_channels = party.pd.callees.iter().fold(0, |bits, it| bits | 1 << it.0);
    }
    for id in plan.clients[party.id.index()].supervises.chain([party.id]) {
        let Budget { budget, period } = plan.clients[id.index()].pd.budget;
        extension.budgets[id.index()] =
            [budget, period].map(|it| it.try_into().unwrap_or(u32::MAX));
    }
    extension
}
