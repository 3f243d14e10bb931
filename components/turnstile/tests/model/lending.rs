//! The system calls that move scheduling contexts, and what the core does when the kernel refuses one.

use microkit_futex_abi::{
    Answer, ClientId, ClientSet, Config, Error, Extension, Key, Operation, OwnerId, Place, Request,
    Width,
};
use microkit_futex_turnstile::Effect::{self, Resume, Suspend};
use zerocopy::FromZeros;

use crate::machine::Log;
use crate::pair::Event;
use crate::rig::{Rig, with_rig};
use crate::systems::open;

/// From the lowest priority up. The odd numbers park by suspension.
const OWNER: ClientId = ClientId::new(0);
const SUSPENDED_WAITER: ClientId = ClientId::new(1);
const WAITER: ClientId = ClientId::new(2);
const BYSTANDER: ClientId = ClientId::new(3);

const LOCK: Place = Place::new(Key::new(0, 0), Width::U32);
const WORD: Place = Place::new(Key::new(0, 8), Width::U32);
const START: u64 = 5_000;
const RETRY: u64 = 1_000_000;

/// Everybody may borrow from everybody else.
fn with_lending(change: impl FnOnce(&mut Config, &mut Extension), story: impl FnOnce(&mut Rig)) {
    let (mut config, mut extension) = (open(4), Extension::new_zeroed());
    for id in config.all_clients() {
        extension.lending.lenders_of[id.index()] =
            config.all_clients().difference(ClientSet::of(id));
    }
    change(&mut config, &mut extension);
    with_rig(&config, Some(&extension), |rig| {
        rig.machine().clock = START;
        story(rig);
    });
}

fn owner_makes_calls(_: &mut Config, extension: &mut Extension) {
    extension.lending.callers.insert(OWNER);
}

fn owner_receives(_: &mut Config, extension: &mut Extension) {
    extension.lending.receivers.insert(OWNER);
}

fn lock_behind(owner: ClientId) -> Request {
    Request { place: LOCK, owner: OwnerId::first(owner), ..Request::of(Operation::Lock) }
}

fn unlock() -> Request {
    Request { place: LOCK, ..Request::of(Operation::Unlock) }
}

fn on_word(operation: Operation) -> Request {
    Request { place: WORD, mask: 1, count: 1, ..Request::of(operation) }
}

fn stops_and_starts(log: &Log, client: ClientId) -> Vec<Effect> {
    let effects = log.effects.iter().filter(|it| it.0 == client).map(|it| it.1);
    effects.filter(|effect| matches!(effect, Suspend | Resume)).collect()
}

fn context_of(rig: &mut Rig, thread: ClientId) -> Option<ClientId> {
    let context = rig.machine().contexts[thread.index()];
    assert_eq!(rig.0.context_of(thread), context, "the core and the kernel disagree");
    context
}

#[test]
fn a_loan_is_traced_once_as_it_begins_and_once_as_it_ends() {
    with_lending(
        |_, _| {},
        |rig| {
            assert_eq!(rig.request(WAITER, lock_behind(OWNER)).loans, [(OWNER, Some(WAITER))]);
            assert_eq!(rig.fire_at(START).loans, []);
            assert_eq!(rig.request(OWNER, unlock()).loans, [(OWNER, None)]);
        },
    );
}

#[test]
fn a_waiter_that_lends_is_neither_suspended_nor_resumed() {
    with_lending(
        |_, _| {},
        |rig| {
            let log = rig.request(SUSPENDED_WAITER, lock_behind(OWNER));
            assert_eq!(stops_and_starts(&log, SUSPENDED_WAITER), []);
            assert_eq!(stops_and_starts(&rig.request(OWNER, unlock()), SUSPENDED_WAITER), []);
        },
    );
}

#[test]
fn a_waiter_that_could_go_on_into_a_call_is_suspended_although_it_lends() {
    with_lending(
        |_, extension| extension.lending.callers.insert(SUSPENDED_WAITER),
        |rig| {
            let log = rig.request(SUSPENDED_WAITER, lock_behind(OWNER));
            assert_eq!(stops_and_starts(&log, SUSPENDED_WAITER), [Suspend]);
        },
    );
}

#[test]
fn a_waiter_is_suspended_when_a_higher_one_takes_over_its_loan() {
    with_lending(
        |_, _| {},
        |rig| {
            rig.request(SUSPENDED_WAITER, lock_behind(OWNER));
            let log = rig.request(WAITER, lock_behind(OWNER));
            assert_eq!(stops_and_starts(&log, SUSPENDED_WAITER), [Suspend]);
        },
    );
}

#[test]
fn a_receiver_is_suspended_once_for_all_the_moves_of_an_event() {
    with_lending(owner_receives, |rig| {
        rig.machine().blocked.insert(OWNER);
        for waiter in [SUSPENDED_WAITER, WAITER, BYSTANDER] {
            let log = rig.request(waiter, lock_behind(OWNER));
            assert_eq!(stops_and_starts(&log, OWNER), [Suspend, Resume]);
            assert_eq!(context_of(rig, OWNER), Some(waiter));
        }
    });
}

#[test]
fn a_receiver_that_dies_while_it_borrows_is_not_resumed() {
    with_lending(owner_receives, |rig| {
        rig.request(WAITER, lock_behind(OWNER));
        assert_eq!(stops_and_starts(&rig.step(&Event::Fault(OWNER, 1)), OWNER), [Suspend]);
        assert_eq!(context_of(rig, WAITER), Some(WAITER));
    });
}

#[test]
fn a_blocked_owner_that_makes_no_calls_is_suspended_to_be_given_a_context() {
    with_lending(
        |_, _| {},
        |rig| {
            rig.machine().blocked.insert(OWNER);
            let log = rig.request(WAITER, lock_behind(OWNER));
            assert_eq!(stops_and_starts(&log, OWNER), [Suspend, Resume]);
            assert_eq!((context_of(rig, OWNER), log.timeouts), (Some(WAITER), vec![]));
        },
    );
}

#[test]
fn a_blocked_owner_that_may_be_in_a_call_is_tried_again_on_the_timer() {
    with_lending(owner_makes_calls, |rig| {
        rig.machine().blocked.insert(OWNER);
        let log = rig.request(WAITER, lock_behind(OWNER));
        assert_eq!((stops_and_starts(&log, OWNER), log.timeouts), (vec![], vec![RETRY]));
        assert_eq!(context_of(rig, WAITER), Some(WAITER));
        assert_eq!(rig.request(BYSTANDER, on_word(Operation::Wake)).clock_reads, 0);
        assert_eq!(rig.fire_at(START + RETRY).timeouts, [RETRY]);

        rig.machine().blocked.remove(OWNER);
        assert_eq!(rig.fire_at(START + 2 * RETRY).timeouts, []);
        assert_eq!(context_of(rig, OWNER), Some(WAITER));
    });
}

#[test]
fn without_a_timer_the_next_request_tries_a_refused_move_again() {
    let untimed = |config: &mut Config, extension: &mut Extension| {
        owner_makes_calls(config, extension);
        config.has_timer = 0;
    };
    with_lending(untimed, |rig| {
        rig.machine().blocked.insert(OWNER);
        rig.request(WAITER, lock_behind(OWNER));
        assert_eq!(context_of(rig, OWNER), None);
        rig.machine().blocked.remove(OWNER);
        rig.request(BYSTANDER, on_word(Operation::Wake));
        assert_eq!(context_of(rig, OWNER), Some(WAITER));
    });
}

#[test]
fn a_parked_owner_that_is_refused_a_context_gets_it_when_its_wait_ends() {
    with_lending(
        |_, _| {},
        |rig| {
            rig.request(OWNER, on_word(Operation::Wait));
            rig.machine().blocked.insert(OWNER);
            let log = rig.request(WAITER, lock_behind(OWNER));
            assert_eq!((stops_and_starts(&log, OWNER), log.timeouts), (vec![], vec![]));
            assert_eq!(context_of(rig, OWNER), None);
            rig.request(BYSTANDER, on_word(Operation::Wake));
            assert_eq!(context_of(rig, OWNER), Some(WAITER));
        },
    );
}

#[test]
fn no_loan_begins_until_both_contexts_can_be_taken() {
    for thread in [OWNER, WAITER] {
        with_lending(
            |_, _| {},
            |rig| {
                rig.machine().in_passive_call.insert(thread);
                assert_eq!(rig.request(WAITER, lock_behind(OWNER)).timeouts, [RETRY]);
                assert_eq!(
                    [OWNER, WAITER].map(|it| context_of(rig, it)),
                    [OWNER, WAITER].map(Some)
                );
                rig.machine().in_passive_call.remove(thread);
                rig.fire_at(START + RETRY);
                assert_eq!(context_of(rig, OWNER), Some(WAITER));
            },
        );
    }
}

#[test]
fn a_context_that_cannot_be_taken_back_yet_is_not_lent_to_a_second_owner() {
    with_lending(
        |_, _| {},
        |rig| {
            rig.request(WAITER, lock_behind(OWNER));
            rig.machine().in_passive_call.insert(OWNER);
            // A later wait names another owner, so the waiter should now lend to that one.
            rig.request(OWNER, Request { slot: 1, ..lock_behind(SUSPENDED_WAITER) });
            assert_eq!(context_of(rig, OWNER), Some(WAITER));
            assert_eq!(context_of(rig, SUSPENDED_WAITER), Some(SUSPENDED_WAITER));

            rig.machine().in_passive_call.remove(OWNER);
            rig.fire_at(START + RETRY);
            assert_eq!(context_of(rig, SUSPENDED_WAITER), Some(WAITER));
        },
    );
}

#[test]
fn a_dead_lender_is_not_revived_before_its_context_is_back() {
    with_lending(
        |_, _| {},
        |rig| {
            let revive =
                Request { count: WAITER.number().into(), ..Request::of(Operation::Revive) };
            rig.request(WAITER, lock_behind(OWNER));
            rig.machine().in_passive_call.insert(OWNER);
            rig.step(&Event::Fault(WAITER, 1));
            rig.request(BYSTANDER, revive);
            assert_eq!(rig.answer(BYSTANDER), Answer::failed(Error::InCall));

            rig.machine().in_passive_call.remove(OWNER);
            rig.fire_at(START + RETRY);
            rig.request(BYSTANDER, revive);
            assert_eq!(rig.answer(BYSTANDER), Answer::done(0));
        },
    );
}
