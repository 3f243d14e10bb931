//! Who lends time and who borrows it, and why the others that were asked to cannot.

use microkit_futex_abi::{ClientId, ClientSet};

use super::Settings;
use super::calls::Calls;
use super::clients::Client;
use super::patterns::any_matches;
use super::system::{Pd, System};

/// A client that `--lend-time` names.
pub struct Participant<'a> {
    pub id: ClientId,
    pub pd: &'a Pd<'a>,
    /// Whether the server holds its scheduling context.
    pub can_lend: bool,
    /// The clients from which it may borrow.
    pub lenders: ClientSet,
    /// Why it cannot borrow and, unless it `can_lend`, why it cannot do that either.
    pub obstacle: Option<String>,
    /// Why it borrows only on its own core.
    pub kept_on_core: Option<&'static str>,
}

/// Also gives the server, in `calls`, the capabilities that this takes.
pub fn choose<'a>(
    system: &'a System,
    settings: &Settings,
    clients: &[Client<'a>],
    calls: &mut Calls<'a>,
) -> Vec<Participant<'a>> {
    // The clients are in order of priority, so if the slots run out it is the lowest that go without.
    let named = clients.iter().filter(|client| any_matches(&settings.lending.lend_time, client.pd));
    let mut participants: Vec<_> = named.map(|it| Participant::new(settings, it, calls)).collect();

    let lenders: Vec<_> =
        participants.iter().filter(|it| it.can_lend).map(|it| (it.id, it.pd)).collect();
    for borrower in participants.iter_mut().filter(|it| it.can_lend) {
        let (pd, may_move) = (borrower.pd, borrower.kept_on_core.is_none());
        let lenders: Vec<_> = (lenders.iter().copied())
            .filter(|(id, lender)| *id != borrower.id && (may_move || lender.cpu == pd.cpu))
            .collect();
        let has_budgets = pd.is_budgeted || lenders.iter().any(|(_, lender)| lender.is_budgeted);
        borrower.obstacle = match lenders.is_empty() {
            true if may_move => Some("no other client lends".into()),
            true => Some("no other client on its core lends".into()),
            false => call_obstacle(system, settings, pd, has_budgets),
        };
        let mut callees: Vec<_> = system.passive_callees_of(pd).collect();
        callees.sort_by_key(|callee| callee.name);
        callees.dedup_by_key(|callee| callee.name);
        if borrower.obstacle.is_none() && !calls.hold_contexts(&callees) {
            borrower.obstacle =
                Some("the server has no slots for the passive PDs that it calls".into());
        }
        if borrower.obstacle.is_none() {
            lenders.iter().for_each(|&(id, _)| borrower.lenders.insert(id));
        }
    }
    participants
}

impl<'a> Participant<'a> {
    fn new(settings: &Settings, client: &Client<'a>, calls: &mut Calls<'a>) -> Self {
        let pd = client.pd;
        let obstacle = if !client.has_tcb {
            Some("its TCB is withheld")
        } else if pd.passive {
            Some("it is passive, so it runs on its callers' time")
        } else if pd.element.has_child("virtual_machine") {
            Some("it runs a virtual machine, which would not move with it")
        } else if !calls.hold_contexts(&[pd]) {
            Some("the server has no slot left for its scheduling context (see --split)")
        } else {
            None
        };
        let kept_on_core = if any_matches(&settings.lending.keep_core, pd) {
            Some("--keep-core asks for it")
        } else {
            client.group.map(|_| "its time slices are turns on that core")
        };
        Self {
            id: client.id,
            pd,
            can_lend: obstacle.is_none(),
            lenders: ClientSet::EMPTY,
            obstacle: obstacle.map(Into::into),
            kept_on_core,
        }
    }
}

/// Whether a call or a fault can bring the PD the sender's scheduling context.
pub fn receives_messages(pd: &Pd) -> bool {
    !pd.callers.is_empty() || pd.element.has_child("protection_domain")
}

/// What of the PD's calls and faults could carry a context to where the server cannot get it back.
fn call_obstacle(
    system: &System,
    settings: &Settings,
    pd: &Pd,
    has_budgets: bool,
) -> Option<String> {
    let makes_calls = |pd: &Pd| !pd.callees.is_empty();
    if let Some(parent) = pd.parent.and_then(|name| system.pd(name)).filter(|it| it.passive) {
        return Some(format!(
            "a fault would leave its time with its passive parent {}",
            parent.name
        ));
    }
    if makes_calls(pd) && receives_messages(pd) {
        return Some("it both makes protected calls and receives calls or faults".into());
    }
    for callee in system.passive_callees_of(pd) {
        let reason = if any_matches(&settings.options.withhold_tcb, callee) {
            "whose TCB is withheld"
        } else if system.passive_callees_of(callee).next().is_some() {
            "which calls another passive PD"
        } else if callee.is_budgeted && makes_calls(callee) {
            "which has a budget and makes calls"
        } else {
            continue;
        };
        return Some(format!("it calls the passive PD {}, {reason}", callee.name));
    }

    let options = &settings.options;
    // A call can then move a context while the server is looking for it.
    let can_race = system.passive_callees_of(pd).next().is_some()
        && (system.pds.iter().any(|it| it.cpu != options.server_cpu)
            || options.server_budget.is_some());
    let needs_timer = makes_calls(pd) && (has_budgets || can_race);
    (needs_timer && !settings.has_timer()).then(|| {
        "it makes protected calls, so the server needs a timer to repeat a move that the kernel \
         refuses (see --timer and --add-timer)"
            .into()
    })
}
