//! Which callers the core watches, and when it believes that one is waiting for a reply. The reference
//! sees every call, so it cannot tell if the core watches more callers than it has to.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::mailbox::{call, status};
use microkit_futex_abi::{
    Answer, ClientId, ClientSet, Error, Extension, Key, Operation, OwnerId, Place, Request, Width,
};
use microkit_futex_turnstile::Platform;
use zerocopy::FromZeros;

use crate::pair::Event;
use crate::rig::{Rig, with_rig};
use crate::systems::open;

/// From the lowest priority up. `CALLER` calls `MIDDLE` on `CHANNEL`, and `MIDDLE` calls `TOP` on it.
const LOWEST: ClientId = ClientId::new(0);
const CALLER: ClientId = ClientId::new(1);
const MIDDLE: ClientId = ClientId::new(2);
const TOP: ClientId = ClientId::new(3);
const CHANNEL: u8 = 5;

fn with_calls(story: impl FnOnce(&mut Rig)) {
    let mut extension = Extension::new_zeroed();
    for (caller, callee) in [(CALLER, MIDDLE), (MIDDLE, TOP)] {
        extension.announcers.insert(caller);
        extension.calls[caller.index()].callees[usize::from(CHANNEL)] = callee.number() + 1;
    }
    with_rig(&open(4), Some(&extension), story);
}

fn watched(rig: &Rig) -> Vec<ClientId> {
    let is_watched = |&id: &ClientId| rig.0.platform.mailbox(id).calls_watched.load(Relaxed) != 0;
    ClientSet(0b1111).filter(is_watched).collect()
}

fn wait_for(owner: ClientId) -> Request {
    let place = Place::new(Key::new(0, 4 * u64::from(owner.number())), Width::U32);
    Request { place, mask: 1, owner: OwnerId::first(owner), ..Request::of(Operation::Wait) }
}

fn set_priority(rig: &mut Rig, client: ClientId, count: u8) {
    rig.request(client, Request { count: count.into(), ..Request::of(Operation::SetPriority) });
}

fn begin_call(rig: &mut Rig, caller: ClientId, stage: u32) {
    rig.step(&Event::Call(caller, stage | u32::from(CHANNEL)));
    rig.request(caller, Request::of(Operation::Call));
}

#[test]
fn a_caller_is_watched_only_while_it_is_above_its_configured_priority() {
    with_calls(|rig| {
        let configured = rig.0.effective_priority(CALLER);
        for (priority, expected) in [(configured + 1, &[CALLER][..]), (configured, &[]), (1, &[])] {
            set_priority(rig, CALLER, priority);
            assert_eq!(watched(rig), expected, "at {priority}");
        }
    });
}

#[test]
fn a_caller_is_watched_only_while_its_callee_is_below_its_configured_priority() {
    with_calls(|rig| {
        let configured = rig.0.effective_priority(TOP);
        for (priority, expected) in [(configured - 1, &[MIDDLE][..]), (configured, &[]), (200, &[])]
        {
            set_priority(rig, TOP, priority);
            assert_eq!(watched(rig), expected, "at {priority}");
        }
    });
}

#[test]
fn a_caller_is_watched_only_while_a_wait_or_a_watched_call_leads_to_it() {
    with_calls(|rig| {
        rig.request(LOWEST, Request { slot: 1, ..wait_for(CALLER) });
        assert_eq!(watched(rig), [CALLER]);
        begin_call(rig, CALLER, call::ANNOUNCED);
        assert_eq!(watched(rig), [CALLER, MIDDLE]);
        rig.request(LOWEST, Request { slot: 1, ..Request::of(Operation::Cancel) });
        assert_eq!(watched(rig), []);
    });
}

#[test]
fn a_callee_s_wait_for_its_caller_is_a_deadlock_only_if_the_reply_is_still_due() {
    for (registers, expected) in [
        (Some(CHANNEL), Answer::failed(Error::Deadlock)),
        (Some(CHANNEL + 1), Answer(status::PARKED)),
        (None, Answer(status::PARKED)),
    ] {
        with_calls(|rig| {
            rig.machine().call_in_progress = registers;
            begin_call(rig, CALLER, call::ENTERED);
            rig.request(MIDDLE, wait_for(CALLER));
            assert_eq!(rig.answer(MIDDLE), expected, "with {registers:?}");
        });
    }
}

#[test]
fn a_call_that_has_ended_or_moved_on_unreported_closes_no_cycle() {
    for word in [call::NONE, call::ANNOUNCED | u32::from(CHANNEL + 1)] {
        with_calls(|rig| {
            set_priority(rig, CALLER, 50);
            begin_call(rig, CALLER, call::ANNOUNCED);
            rig.step(&Event::Call(CALLER, word));
            rig.request(MIDDLE, wait_for(CALLER));
            assert_eq!(rig.answer(MIDDLE), Answer(status::PARKED));
        });
    }
}
