//! Faults of the server's children, which no stream of signals may put off for ever.
//!
//! The kernel delivers a pending signal before a queued fault. Clients on other cores can signal
//! again before each receive, so now and then the server receives without serving anybody, until
//! nothing is left. That ends, because an honest client signals once and then waits for its answer.
//! One that goes on signalling is suspended for the moment.

use microkit_futex_abi::{ClientId, ClientSet, Configuration};
use microkit_futex_kernel::{self as kernel, Event, Kernel};
use microkit_futex_turnstile::{Core, Effect, Platform};

use crate::log::Line;

/// How many polls may bring nothing new before the search is given up. A client that withholds its
/// TCB cannot be made to stop signalling.
const FRUITLESS_POLLS: u32 = 8;

/// How many notifications the server handles between two searches for faults. It never searches if
/// nothing can signal it while it runs, as a client elsewhere or the next time slice can.
pub(crate) fn notifications_between_searches(config: Configuration) -> u64 {
    let mut clients = config.all_clients().map(|id| config.client(id));
    if clients.any(|client| client.remote != 0 || !client.rota.is_empty()) { 16 } else { u64::MAX }
}

/// Handles every fault that is queued, and returns the channels that were signalled meanwhile.
#[inline(never)]
pub(crate) fn search(core: &mut Core<impl Platform>, config: Configuration) -> u64 {
    core.platform.flush();
    // A second signal can be left over from an earlier request, but a third is not honest.
    let [mut once, mut twice, mut thrice, mut suspended] = [ClientSet::EMPTY; 4];
    let mut fruitless = 0;
    while fruitless < FRUITLESS_POLLS
        && let Some(event) = kernel::current().poll()
    {
        let signalled = match event {
            Event::Notified { channels } => ClientSet(channels),
            Event::Fault { child, label, words } => {
                handle(core, config, child, label, words);
                continue;
            }
        };
        fruitless += u32::from(signalled.difference(thrice).is_empty());
        let flooders = signalled.intersection(twice).difference(thrice);
        for client in flooders.intersection(config.all_clients()) {
            if config.client(client).has_tcb != 0 {
                core.platform.apply(client, Effect::Suspend);
                suspended.insert(client);
            }
        }
        thrice = thrice.union(flooders);
        twice = twice.union(signalled.intersection(once));
        once = once.union(signalled);
    }
    for client in suspended {
        if core.is_alive(client) {
            core.platform.apply(client, Effect::Resume);
        }
    }
    once.0
}

/// Ends the life of a child that has faulted. The monitor never hears of it, so its parent must speak.
#[cold]
pub(crate) fn handle(
    core: &mut Core<impl Platform>,
    config: Configuration,
    child: u8,
    label: u32,
    [first, second]: [u64; 2],
) {
    let child = ClientId::new(child);
    if !config.all_clients().contains(child) {
        return;
    }
    Line::new()
        .bytes(&config.client(child).name)
        .text(" faulted: label ")
        .hex(label.into())
        .text(", words ")
        .hex(first)
        .text(" ")
        .hex(second)
        .end();
    core.child_faulted(child, label);
}
