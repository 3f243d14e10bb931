//! A client that breaks the protocol. The director restarts it for each offence.

use fastrand::Rng;
use microkit_futex::atomic::AtomicU64;
use microkit_futex::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex::protocol::{Answer, Figure, Key, Operation, Place, Request, Width, flag};
use microkit_futex::sync::{Patience, RawLock};
use microkit_futex::zerocopy::{self, TryFromBytes};
use microkit_futex::{Error, OwnerId, Peer, diagnostics, owner_id, priority};
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{ClientId, PAGE_SIZE};
use pd::Program;

use crate::common::{OFFENDER, OFFENDER_LIMIT, SLOTS, common, place_of, word_of};
use crate::raw::{self, ask, mailbox};

const ROUNDS: u32 = if pd::SIMULATED { 600 } else { 2000 };

#[derive(Clone, Copy, TryFromBytes)]
#[zerocopy(crate = "microkit_futex::zerocopy")]
#[repr(u32)]
pub enum Offence {
    RandomMailboxes = 1,
    EmptySignals,
    Rewriting,
    ForeignRegions,
    ForeignOwners,
    ForgedGeneration,
    Hoarding,
    Lifting,
    LiftingThenSinking,
    LiftingThenLeaving,
}

pub struct Offender;

impl Program for Offender {
    fn init() -> Self {
        let Ok(offence) = zerocopy::try_transmute!(common().offence.load(SeqCst)) else {
            return Self;
        };
        match offence {
            Offence::RandomMailboxes => {
                if !write_random_mailboxes() {
                    return Self;
                }
            }
            Offence::EmptySignals => signal_with_no_request(),
            Offence::Rewriting => rewrite_requests(),
            Offence::ForeignRegions => name_foreign_regions(),
            Offence::ForeignOwners => name_foreign_owners(),
            Offence::ForgedGeneration => lock_under_a_forged_generation(),
            Offence::Hoarding => collect_nothing(),
            Offence::Lifting => lift_the_neighbour(),
            Offence::LiftingThenSinking => {
                lift_the_neighbour();
                priority::set_base(OFFENDER).unwrap();
            }
            Offence::LiftingThenLeaving => {
                lift_the_neighbour();
                // Only its wait for itself remains.
                ask(&Request { slot: 1, ..Request::of(Operation::Cancel) });
            }
        }
        common().finished[pd::number()].store(1, SeqCst);
        Self
    }

    /// It never looks at a result.
    fn notified(&mut self, _channel: u8) {}
}

fn own_place(index: u8) -> Place {
    place_of(&common().words[usize::from(index)])
}

fn first_life_of(name: &str) -> OwnerId {
    OwnerId::first(ClientId::new(Peer::named(name).unwrap().number()))
}

fn wait(slot: u8, place: Place, owner: OwnerId) -> Request {
    Request { slot, place, owner, mask: u32::MAX, ..Request::of(Operation::Wait) }
}

/// An error that the random requests should meet, and have yet to.
pub fn unseen_error() -> Option<Error> {
    let seen = common().answers_seen.load(SeqCst);
    let errors = [
        Error::ValueChanged,
        Error::Misaligned,
        Error::OutsideRegions,
        Error::ForeignRegion,
        Error::ForeignOwner,
        Error::MixedUse,
        Error::NoSlot,
        Error::NotPermitted,
        Error::Busy,
        Error::Invalid,
    ];
    errors.into_iter().find(|&error| seen >> error as u8 & 1 == 0)
}

/// Goes on from where its last life stopped. Returns false if it has been parked, for good maybe.
fn write_random_mailboxes() -> bool {
    let progress = &common().progress[pd::number()];
    // SAFETY: a mailbox is a page of atomics.
    let page: &[AtomicU64; PAGE_SIZE / 8] = unsafe { &*core::ptr::from_ref(mailbox()).cast() };
    // Which errors come up depends on when the offenders are restarted, so the rare ones get more time.
    while progress.load(SeqCst) < ROUNDS * unseen_error().map_or(1, |_| 20) {
        let mut rng =
            Rng::with_seed((2 * progress.fetch_add(1, SeqCst)) as u64 + pd::number() as u64);
        // All but the status, which is the first word.
        let scrawled = if rng.u8(..64) == 0 { page.len() } else { 64 };
        page[1..scrawled].iter().for_each(|word| word.store(rng.u64(..), Relaxed));
        for [place, expected] in &mailbox().words[..2] {
            place.store(random_place(&mut rng).0, Relaxed);
            expected.store(0, Relaxed);
        }
        let reply = ask(&random_request(&mut rng));
        if reply.0 == status::PARKED {
            let again = ask(&Request::of(Operation::Now)).result();
            // Its wait may have ended meanwhile, with any answer.
            common()
                .answers_seen
                .fetch_or(u64::from(again == Err(Error::Busy)) << Error::Busy as u8, SeqCst);
            return false;
        }
        common().answers_seen.fetch_or(1 << (reply.0 as u8), SeqCst);
    }
    true
}

/// Sheer noise fails the first check, so most fields are made plausible.
fn random_request(rng: &mut Rng) -> Request {
    let plausible = Request {
        op: [rng.u8(..20), rng.u8(1..8)][rng.usize(..2)],
        slot: rng.u8(..=SLOTS + 1),
        flags: rng.u16(..) & rng.u16(..) & rng.u16(..),
        owner: OwnerId(if rng.bool() { 0 } else { rng.u32(..10) }),
        place: random_place(rng),
        mask: rng.u32(..8),
        count: rng.u32(..12),
        deadline: rng.u64(..) >> rng.u8(..64),
        other: random_place(rng),
        other_count: rng.u64(..3),
        ..Request::default()
    };
    let words: [u64; Request::WORDS] = zerocopy::transmute!(plausible);
    zerocopy::transmute!(words.map(|word| if rng.u8(..12) == 0 { rng.u64(..) } else { word }))
}

fn random_place(rng: &mut Rng) -> Place {
    let own = if rng.bool() { own_place(rng.u8(..3)) } else { place_of(word_of("cellar")) };
    match rng.u8(..8) {
        0 => Place::new(Key::new(rng.u8(..8), 0), Width::U32),
        1 => Place(own.0 ^ 1 << rng.u8(..64)),
        2 => Place(own.0 + rng.u64(PAGE_SIZE as u64 - 24..PAGE_SIZE as u64 + 8)),
        _ => own,
    }
}

fn signal_with_no_request() {
    let before = diagnostics::requests();
    mailbox().write_request(&Request::of(Operation::Exit));
    for status in [status::IDLE, status::PARKED, Answer::done(0).0, 1 << 32 | status::POSTED] {
        mailbox().status.store(status, SeqCst);
        (0..ROUNDS / 8).for_each(|_| raw::signal());
        assert_eq!(mailbox().status.load(SeqCst), status);
    }
    assert_eq!(diagnostics::requests(), before + 1);
}

/// Flips a place between a good one and one far past its region, where a server that checked the
/// first and read the second would fault. Each reading must be seen, though the good one was posted.
fn rewrite_requests() {
    let places = [own_place(0), Place(own_place(0).0 + (1 << 36))];
    for op in [Operation::Wait, Operation::WaitAny] {
        let requests = places.map(|place| Request {
            op: op as u8,
            count: 1,
            expected: 1,
            ..wait(0, place, OwnerId::NONE)
        });
        let [place, expected] = &mailbox().words[0];
        expected.store(1, Relaxed);
        let mut readings = [0; 2];
        while readings.iter().any(|&times| times < ROUNDS / 40) {
            place.store(places[0].0, Relaxed);
            raw::post(&requests[0]);
            let answer = (0..2).cycle().find_map(|side| {
                mailbox().write_request(&requests[1 - side]);
                place.store(places[1 - side].0, Relaxed);
                raw::reply()
            });
            match answer.map(Answer::result) {
                Some(Err(Error::ValueChanged)) => readings[0] += 1,
                Some(Err(Error::OutsideRegions)) => readings[1] += 1,
                other => panic!("{other:?} answers neither reading"),
            }
        }
    }
}

/// Regions with waiters and without, mapped and not, and numbers that no region has.
fn name_foreign_regions() {
    let real = common().foreign.each_ref().map(|place| Place(place.load(SeqCst)).key().region());
    for region in real.into_iter().chain([40, 64, 0xfe, 0xff]) {
        // A word with the right value and the wrong one, a misaligned one, and one past the end.
        for (offset, expected) in [(0, 0), (0, 1), (1, 0), (PAGE_SIZE as u64, 0)] {
            let foreign = Place::new(Key::new(region, offset), Width::U32);
            mailbox().words[0][0].store(foreign.0, Relaxed);
            mailbox().words[0][1].store(expected, Relaxed);
            let base =
                Request { expected, count: 1, other_count: 1, ..wait(0, foreign, OwnerId::NONE) };
            let as_first = |op: Operation| Request { op: op as u8, other: own_place(0), ..base };
            let as_other = |(op, flags): (Operation, u16)| Request {
                op: op as u8,
                flags,
                place: own_place(0),
                other: foreign,
                ..base
            };
            let figures = [Figure::Waiters, Figure::Turnstiles];
            let firsts = [
                Operation::Wait,
                Operation::WaitAny,
                Operation::Wake,
                Operation::Requeue,
                Operation::Lock,
                Operation::Unlock,
            ];
            let others = [
                (Operation::Wait, flag::WAKE_OTHER),
                (Operation::Wait, flag::RELOCK_OTHER),
                (Operation::Wait, flag::UNLOCK_OTHER),
                (Operation::Wake, flag::WAKE_OTHER),
                (Operation::Requeue, 0),
                (Operation::Requeue, flag::RELOCK_OTHER),
            ];
            let queries = figures
                .map(|figure| Request { count: figure as u32, ..as_first(Operation::Query) });
            for request in firsts.map(as_first).iter().chain(&others.map(as_other)).chain(&queries)
            {
                assert_eq!(ask(request), Answer::failed(Error::ForeignRegion), "{request:x?}");
            }
        }
    }
}

/// A stranger's number gets the same answer as one that nobody has, in any generation.
fn name_foreign_owners() {
    for number in 0..63 {
        let first = OwnerId::first(ClientId::new(number));
        let is_stranger = Peer::numbered(number).is_none();
        for owner in [first, first.next(), OwnerId(first.0 | 1 << 27), OwnerId(first.0 | 1 << 31)] {
            if is_stranger {
                for op in [Operation::Wait, Operation::Lock, Operation::Requeue] {
                    let request = Request {
                        op: op as u8,
                        other: own_place(1),
                        ..wait(1, own_place(0), owner)
                    };
                    assert_eq!(ask(&request), Answer::failed(Error::ForeignOwner));
                }
            } else if owner.0 >= 1 << 27 {
                assert_eq!(ask(&wait(1, own_place(0), owner)), Answer::failed(Error::OwnerDead));
            }
        }
        let expected = Answer::ended(microkit_futex::Ending::Stopped).0;
        for op in [Operation::Stop, Operation::Revive]
            .into_iter()
            .chain(is_stranger.then_some(Operation::Join))
        {
            let request = Request { count: number.into(), expected, ..Request::of(op) };
            assert_eq!(ask(&request), Answer::failed(Error::NotPermitted));
        }
    }
}

fn lock_under_a_forged_generation() {
    mailbox().generation.store(1 << 27, Relaxed);
    let _ = common().mutex.lock(Patience::Try).unwrap();
}

/// Takes grants that it never claims and wakes that it never reads, and ends with every slot in use.
fn collect_nothing() {
    for round in 0..ROUNDS / 4 {
        let (slot, place) = (1 + round as u8 % SLOTS, own_place(round as u8 % 7));
        assert!(ask(&Request { slot, place, ..Request::of(Operation::Lock) }).grant().is_some());
        if round % 3 == 0 {
            let request = wait(slot, own_place(7), OwnerId::NONE);
            assert_eq!(ask(&request), Answer::PENDING);
            assert_eq!(
                ask(&Request { op: Operation::Wake as u8, count: 1, ..request }),
                Answer::done(1)
            );
        }
    }
    for slot in 1..=SLOTS {
        ask(&Request { slot, ..Request::of(Operation::Cancel) });
    }
    for slot in 1..=SLOTS {
        assert!(
            ask(&Request { slot, place: own_place(slot), ..Request::of(Operation::Lock) })
                .grant()
                .is_some()
        );
    }
}

/// Names the neighbour as an owner. Also names itself, in the hope that the cycle keeps a priority
/// alive.
fn lift_the_neighbour() {
    assert_eq!(priority::set_base(OFFENDER_LIMIT + 1), Err(Error::NotPermitted));
    let wrapping =
        Request { count: 256 + u32::from(OFFENDER), ..Request::of(Operation::SetPriority) };
    assert_eq!(ask(&wrapping), Answer::failed(Error::NotPermitted));
    priority::set_base(OFFENDER_LIMIT).unwrap();
    for (slot, owner) in (1..).zip([first_life_of("neighbour"), owner_id()]) {
        assert_eq!(ask(&wait(slot, own_place(slot), owner)), Answer::PENDING);
    }
}
