//! The model's events as bytes. Any bytes are events, and a request is taken just as it stands.

use fastrand::Rng;
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{ClientId, Config, Extension, MAX_ASYNC_SLOTS, Request};
use microkit_futex_turnstile::State;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::generate::{Generator, Scene};
use crate::pair::{Event, Pair};

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C, packed)]
struct Record {
    kind: u8,
    client: u8,
    request: Request,
}

pub fn decode<'a>(config: &'a Config, bytes: &'a [u8]) -> impl Iterator<Item = Event> + 'a {
    bytes.chunks_exact(size_of::<Record>()).filter_map(|bytes| {
        let Record { kind, client, request } = Record::read_from_bytes(bytes).ok()?;
        let caller = ClientId::new(client.checked_rem(config.client_count)?);
        let signal = |status| {
            let both = [(request.place, request.expected), (request.other, request.other_expected)];
            let words = Box::new(std::array::from_fn(|index| both[index % 2]));
            Event::Signal { caller, status, request, words }
        };
        Some(match kind % 13 {
            0 => signal(status::POSTED),
            1 => signal(status::POSTED_ASLEEP),
            2 => signal(request.deadline),
            3 => Event::Claim((caller, request.slot % (1 + MAX_ASYNC_SLOTS as u8))),
            4 => Event::Store(request.place.key(), request.expected),
            5 => Event::Fault(caller, request.count),
            6 => Event::Pass(request.deadline % (1 << 40)),
            7 => Event::Call(caller, request.mask),
            8 => Event::Ceiling(caller, request.mask),
            9 => Event::TakePermit(caller),
            10 => Event::NoteWake(caller, (request.slot % 2).into(), request.place, request.count),
            12 => Event::ClearInterrupt(caller),
            _ => Event::Fire,
        })
    })
}

fn encode(event: &Event) -> Record {
    let (none, blank) = (ClientId::new(0), Request::default());
    let (kind, client, request) = match *event {
        Event::Signal { caller, status, request, .. } => {
            ((status == status::POSTED_ASLEEP).into(), caller, request)
        }
        Event::Claim((client, slot)) => (3, client, Request { slot, ..blank }),
        Event::Store(key, expected) => {
            (4, none, Request { place: zerocopy::transmute!(key.0), expected, ..blank })
        }
        Event::Fault(client, count) => (5, client, Request { count, ..blank }),
        Event::Pass(deadline) => (6, none, Request { deadline, ..blank }),
        Event::Call(client, mask) => (7, client, Request { mask, ..blank }),
        Event::Ceiling(client, mask) => (8, client, Request { mask, ..blank }),
        Event::TakePermit(client) => (9, client, blank),
        Event::NoteWake(client, which, place, count) => {
            (10, client, Request { slot: which as u8, place, count, ..blank })
        }
        Event::Fire => (11, none, blank),
        Event::ClearInterrupt(client) => (12, client, blank),
    };
    Record { kind, client: client.number(), request }
}

/// A run of the model's generator on `config`, as a seed.
pub fn generated(config: &Config, extension: Option<&Extension>, mut rng: Rng) -> Vec<u8> {
    let mut state = State::new_zeroed();
    let mut pair = Pair::extended(config, extension, &mut state);
    let scene = Scene::new(&mut rng, config.all_clients());
    let mut bytes = Vec::new();
    for _ in 0..60 {
        let event = Generator { rng: rng.fork(), scene: &scene, model: &pair.model }.event();
        pair.step(&event);
        bytes.extend(encode(&event).as_bytes());
    }
    bytes
}
