//! Sequences that random events seldom or never reach.

use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{
    Answer, ClientId, ClientSet, Error, Extension, Key, Operation, OwnerId, Place, Request, Width,
};
use microkit_futex_turnstile::State;
use zerocopy::FromZeros;

use crate::pair::{Event, Pair};
use crate::rig::with_rig;
use crate::systems::open;

const WORD: Place = Place::new(Key::new(0, 0), Width::U32);
const LOCK: Place = Place::new(Key::new(0, 8), Width::U32);

fn request(op: Operation, place: Place, owner: Option<ClientId>) -> Request {
    let owner = owner.map_or(OwnerId::NONE, OwnerId::first);
    Request { place, owner, mask: 1, count: 1, ..Request::of(op) }
}

#[test]
fn a_wait_sees_the_cycle_that_its_callers_own_claim_closes() {
    for op in [Operation::Wait, Operation::WaitAny] {
        let (config, mut state) = (open(3), State::new_zeroed());
        let mut pair = Pair::new(&config, &mut state);
        let [grantee, queued, other] = [0, 1, 2].map(ClientId::new);
        pair.step(&Event::request(grantee, request(Operation::Lock, LOCK, None)));
        pair.step(&Event::request(queued, request(Operation::Lock, LOCK, Some(other))));
        pair.step(&Event::request(
            other,
            Request { slot: 1, ..request(Operation::Wait, WORD, Some(queued)) },
        ));
        pair.step(&Event::Claim((grantee, 0)));

        let (request, words) = (request(op, WORD, Some(queued)), Box::new([(WORD, 0); 8]));
        let answer =
            pair.step(&Event::Signal { caller: grantee, status: status::POSTED, request, words });
        assert_eq!(answer, Some(Answer::failed(Error::Deadlock)));
    }
}

#[test]
fn a_queue_is_sorted_again_after_an_unboost_that_leaves_over_five_hundred_runs() {
    let (mut config, mut extension) = (open(61), Extension::new_zeroed());
    let (caller, booster, callees) =
        (ClientId::new(0), ClientId::new(60), ClientSet((1 << 60) - 2));
    config.all_clients().for_each(|id| config.clients[id.index()].priority = id.number());
    extension.calls[caller.index()].always_boosted = callees;
    with_rig(&config, Some(&extension), |rig| {
        rig.request(booster, Request { slot: 1, ..request(Operation::Wait, LOCK, Some(caller)) });
        // As equals they queue by age, which is the reverse of the order of their own priorities.
        for slot in (0..=8).rev() {
            for callee in callees {
                rig.request(callee, Request { slot, ..request(Operation::Wait, WORD, None) });
            }
        }
        rig.request(booster, Request { slot: 1, ..Request::of(Operation::Cancel) });
        rig.request(booster, Request { count: u32::MAX, ..request(Operation::Wake, WORD, None) });
        assert_eq!(rig.answer(booster), Answer::done(9 * 59));
    });
}

#[test]
fn the_complement_of_a_usual_request_is_not_taken_for_one() {
    let usual: [u64; Request::WORDS] = zerocopy::transmute!(Request::of(Operation::Wake));
    with_rig(&open(1), None, |rig| {
        rig.request(ClientId::new(0), zerocopy::transmute!(usual.map(|word| !word)));
        assert_eq!(rig.answer(ClientId::new(0)), Answer::failed(Error::Invalid));
    });
}
