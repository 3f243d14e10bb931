//! Sequences that once went wrong.

use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{Answer, ClientId, Error, Key, Operation, OwnerId, Place, Request, Width};
use microkit_futex_turnstile::State;
use zerocopy::FromZeros;

use crate::pair::{Event, Pair};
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
