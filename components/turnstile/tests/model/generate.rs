//! Makes the next event. It looks at the reference, so that most requests get past their checks and
//! meet other clients on a few words.

use fastrand::Rng;
use microkit_futex_abi::mailbox::{call, status};
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{
    Answer, ClientId, ClientSet, Ending, Key, Operation, OwnerId, Place, Request, Width,
};

use crate::machine::{MINUTE, TICK};
use crate::pair::Event;
use crate::reference::Reference;
use crate::systems::REGION_SIZE;

/// What stays the same throughout one run.
pub struct Scene {
    pub actors: ClientSet,
    pub words: Vec<Key>,
    pub locks: Vec<Key>,
    /// How often each of [`OPS`] is asked for. Runs that leave some out get deeper with the others.
    weights: Vec<u32>,
}

const OPS: [(Operation, u32); 24] = [
    (Operation::Wait, 16),
    (Operation::WaitAny, 3),
    (Operation::Wake, 8),
    (Operation::Requeue, 6),
    (Operation::Lock, 20),
    (Operation::Unlock, 8),
    (Operation::Cancel, 4),
    (Operation::Now, 1),
    (Operation::Sleep, 1),
    (Operation::SetPriority, 3),
    (Operation::Exit, 1),
    (Operation::Join, 1),
    (Operation::Stop, 1),
    (Operation::Revive, 1),
    (Operation::Query, 3),
    (Operation::PrintTrace, 1),
    (Operation::Call, 1),
    (Operation::Acquire, 5),
    (Operation::Post, 3),
    (Operation::WaitUnlessOutranked, 4),
    (Operation::Outranks, 1),
    (Operation::SetCeiling, 1),
    (Operation::SetPriorityOf, 1),
    (Operation::Interrupt, 1),
];

impl Scene {
    pub fn new(rng: &mut Rng, actors: ClientSet) -> Self {
        // In the unmapped region, offsets 0 and 2048 share a wake counter.
        let offsets = [0, 8, 2048, REGION_SIZE - 8];
        let mut keys: Vec<_> =
            (0..3).flat_map(|region| offsets.map(|offset| Key::new(region, offset))).collect();
        rng.shuffle(&mut keys);
        let (words, locks) = (rng.usize(1..=3), rng.usize(1..=3));
        let weights = OPS.map(|(op, weight)| weight * rng.u32(u32::from(op == Operation::Wake)..4));
        Self {
            actors,
            words: keys[..words].to_vec(),
            locks: keys[words..][..locks].to_vec(),
            weights: weights.to_vec(),
        }
    }
}

pub struct Generator<'a> {
    pub rng: Rng,
    pub scene: &'a Scene,
    pub model: &'a Reference<'a>,
}

impl Generator<'_> {
    pub fn event(&mut self) -> Event {
        match self.any_event() {
            // A client that is inside a call cannot block anywhere else.
            Event::Signal { caller, ref request, .. }
                if request.slot == 0
                    && self.model.client(caller).mail.call != call::NONE
                    && self.model.can_run(caller) =>
            {
                Event::Call(caller, call::NONE)
            }
            event => event,
        }
    }

    fn any_event(&mut self) -> Event {
        let model = self.model;
        let runner = self.pick(self.scene.actors.filter(|&id| model.can_run(id)));
        let dead = self.pick(self.scene.actors.filter(|&id| model.client(id).ending.is_some()));
        let grantee = self.pick(model.words.values().filter_map(|word| word.grantee));
        match (self.rng.u8(..113), runner, dead, grantee) {
            (100, Some(runner), ..) => Event::Ceiling(runner, self.rng.u32(..6)),
            (101, Some(runner), ..) => Event::TakePermit(runner),
            (102, Some(runner), ..) => {
                let place = if self.one_in(8) { self.bad_place() } else { self.place(false) };
                Event::NoteWake(runner, self.rng.usize(..2), place, self.rng.u32(..3))
            }
            (103, Some(runner), ..) => Event::ClearInterrupt(runner),
            (104.., Some(runner), ..) if model.extension.is_some() => {
                let stage = if self.one_in(6) { call::ENTERED } else { call::ANNOUNCED };
                Event::Call(runner, stage | self.rng.u32(..3))
            }
            (0..8, _, _, Some(grantee)) => Event::Claim(grantee.call()),
            (8..10, ..) => Event::Store(self.place(false).key(), self.rng.u64(..)),
            (10..13, ..) => {
                Event::Pass(if self.one_in(8) { MINUTE } else { TICK * self.rng.u64(..6) })
            }
            (13..16, ..) => Event::Fire,
            (16, ..) => Event::Fault(self.actor(), self.rng.u32(..8)),
            (17, ..) => Event::Claim((self.actor(), self.rng.u8(..3))),
            (18, ..) => {
                let caller = self.actor();
                self.signal(caller)
            }
            (19..40, _, Some(dead), _) | (_, None, Some(dead), _) => {
                let flags = self.sometimes(2, flag::RUN);
                let (count, expected) = (dead.number().into(), self.rng.u64(..));
                let supervisor = runner.unwrap_or(ClientId::new(model.config.client_count - 1));
                Event::request(
                    supervisor,
                    Request { flags, count, expected, ..Request::of(Operation::Revive) },
                )
            }
            (_, Some(runner), ..) => self.signal(runner),
            (_, None, None, _) => Event::Fault(self.actor(), 1),
        }
    }

    fn signal(&mut self, caller: ClientId) -> Event {
        let mut request = self.request(caller);
        let mut words = Box::new([(); 8].map(|()| {
            let place = self.place(false);
            (place, self.model.current(place))
        }));
        while self.one_in(10) {
            self.spoil(&mut request);
        }
        if self.one_in(8) {
            let word = &mut words[self.rng.usize(..3)];
            *word = if self.rng.bool() { (self.bad_place(), word.1) } else { (word.0, !word.1) };
        }
        let status = match self.rng.u8(..60) {
            0 => [status::IDLE, status::PARKED, self.rng.u64(..)][self.rng.usize(..3)],
            1..30 => status::POSTED,
            _ => status::POSTED_ASLEEP,
        };
        Event::Signal { caller, status, request, words }
    }

    fn request(&mut self, caller: ClientId) -> Request {
        let mut lot = self.rng.u32(..self.scene.weights.iter().sum::<u32>());
        let drawn = |&weight: &u32| lot.checked_sub(weight).map(|rest| lot = rest).is_none();
        let op = OPS[self.scene.weights.iter().position(drawn).unwrap()].0;

        let slots = self.model.config.client(caller).async_slots;
        let mut request = Request::of(op);
        request.slot = if self.rng.bool() { self.rng.u8(..=slots) } else { 0 };
        request.place = self.place(matches!(op, Operation::Lock | Operation::Unlock));
        request.other = self.place(false);
        request.mask = if self.one_in(4) { self.rng.u32(1..4) } else { u32::MAX };
        request.count = [0, 1, 1, 1, 2, u32::MAX][self.rng.usize(..6)];
        request.other_count = [0, 1, 1, 2, u64::MAX, 1 << 32][self.rng.usize(..6)];
        if op == Operation::Sleep || self.one_in(4) {
            self.add_deadline(&mut request);
        }
        request.flags |=
            self.sometimes(6, flag::INTERRUPTIBLE) | self.sometimes(8, flag::ALLOW_CYCLE);
        if matches!(op, Operation::Acquire | Operation::WaitUnlessOutranked) {
            request.slot = self.sometimes(16, 1);
        }
        self.add_operands(caller, op, &mut request);
        request.expected |= self.model.current(request.place) ^ self.sometimes(16, 1);
        request.other_expected = self.model.current(request.other) ^ self.sometimes(8, 1);
        request
    }

    fn add_operands(&mut self, caller: ClientId, op: Operation, request: &mut Request) {
        let model = self.model;
        match op {
            Operation::Wait => {
                request.owner = if self.rng.bool() { self.owner() } else { OwnerId::NONE };
                if self.one_in(3) {
                    request.flags |=
                        self.sometimes(2, flag::UNLOCK_OTHER) | self.sometimes(2, flag::KEEP_LIMIT);
                    request.flags |= flag::RELOCK_OTHER & !self.sometimes(6, flag::ALL);
                    (request.slot, request.other) = (0, self.place(true));
                } else {
                    request.flags |= self.sometimes(5, flag::WAKE_OTHER);
                }
            }
            Operation::WaitAny => {
                request.slot = 0;
                request.count = [1, 1, 2, 2, 3, 8][self.rng.usize(..6)];
            }
            Operation::Wake => {
                request.flags |=
                    self.sometimes(2, flag::HAND_OFF) | self.sometimes(4, flag::WAKE_OTHER);
            }
            Operation::Requeue if self.rng.bool() => {
                request.flags |= flag::RELOCK_OTHER;
                (request.count, request.other, request.owner) = (0, self.place(true), self.owner());
            }
            Operation::Lock => {
                request.flags |=
                    self.sometimes(2, flag::MAY_BARGE) | self.sometimes(8, flag::NO_WAIT);
                request.flags |= self.sometimes(8, flag::YIELD);
                request.owner = if self.one_in(3) { OwnerId::NONE } else { self.owner() };
            }
            Operation::Unlock => {
                request.place = self.held_lock(caller);
                request.flags |= self.sometimes(8, flag::SEALED);
            }
            Operation::SetPriority => {
                request.count =
                    self.rng.u32(..=u32::from(model.config.client(caller).priority_limit) + 1);
            }
            Operation::Join | Operation::Stop | Operation::Revive => {
                request.count = self.actor().number().into();
                request.expected = Answer::ended(Ending::Stopped).0;
                request.place = Place::new(Key::new(0, 16), Width::U8);
                request.flags |= self.sometimes(2, flag::RUN);
            }
            Operation::Query => request.count = self.rng.u32(..7),
            Operation::Acquire => {
                request.flags |=
                    self.sometimes(8, flag::FIRST_SLEEPER) | self.sometimes(8, flag::NO_WAIT);
            }
            Operation::WaitUnlessOutranked => request.other = self.held_lock(caller),
            Operation::Outranks => {
                (request.place, request.owner) = (self.place(true), self.owner())
            }
            Operation::SetCeiling => request.count = self.rng.u32(..6),
            Operation::SetPriorityOf | Operation::Interrupt => {
                (request.count, request.other_count) =
                    (self.actor().number().into(), self.rng.u64(..6));
                request.flags |= self.sometimes(2, flag::RUN);
            }
            _ => {}
        }
    }

    /// A lock that `caller` inherits from, if there is one.
    fn held_lock(&mut self, caller: ClientId) -> Place {
        let (scene, model) = (self.scene, self.model);
        let held =
            self.pick(scene.locks.iter().filter(|&&key| model.inheritor(key) == Some(caller)));
        held.map_or_else(|| self.place(true), |&key| Place::new(key, Width::U32))
    }

    fn add_deadline(&mut self, request: &mut Request) {
        let span = [0, 1, 2 * TICK, 3 * TICK, 5 * TICK, 80 * TICK, 3 * MINUTE, u64::MAX]
            [self.rng.usize(..8)];
        (request.flags, request.deadline) = if self.rng.bool() {
            (flag::RELATIVE, span)
        } else {
            (flag::DEADLINE, self.model.clock.saturating_sub(1).saturating_add(span))
        };
    }

    fn spoil(&mut self, request: &mut Request) {
        match self.rng.u8(..10) {
            0 => request.op = self.rng.u8(..44),
            1 => request.slot = [self.rng.u8(..10), self.rng.u8(..)][self.rng.usize(..2)],
            2 | 3 => request.flags ^= 1 << self.rng.u8(..16),
            4 => request.owner.0 ^= 1 << self.rng.u8(..32),
            5 => request.place = self.bad_place(),
            6 => request.other = if self.rng.bool() { self.bad_place() } else { request.place },
            7 => request.mask = 0,
            8 => request.count ^= 1 << self.rng.u8(..10),
            _ => request.expected ^= 1 << self.rng.u8(..64),
        }
    }

    fn place(&mut self, is_lock: bool) -> Place {
        let keys = if is_lock != self.one_in(16) { &self.scene.locks } else { &self.scene.words };
        let width = [Width::U8, Width::U16, Width::U32, Width::U64][self.rng.usize(..4)];
        Place::new(keys[self.rng.usize(..keys.len())], width)
    }

    fn bad_place(&mut self) -> Place {
        let good = self.place(false);
        let region = [3, 63, 64, 0xfe, 0xff][self.rng.usize(..5)];
        match self.rng.u8(..4) {
            0 => Place(good.0 ^ 1 << self.rng.u8(..64)),
            1 => Place(good.0 + self.rng.u64(1..8)),
            2 => Place::new(Key::new(good.key().region(), REGION_SIZE), good.width()),
            _ => Place::new(Key::new(region, 0), good.width()),
        }
    }

    fn owner(&mut self) -> OwnerId {
        let client = self.actor();
        if self.one_in(10) { OwnerId::first(client) } else { self.model.client(client).owner }
    }

    fn actor(&mut self) -> ClientId {
        self.pick(self.scene.actors).unwrap()
    }

    fn pick<T>(&mut self, choices: impl Iterator<Item = T>) -> Option<T> {
        self.rng.choice(choices.collect::<Vec<_>>())
    }

    fn one_in(&mut self, odds: u8) -> bool {
        self.rng.u8(..odds) == 0
    }

    fn sometimes<T: Default>(&mut self, odds: u8, value: T) -> T {
        if self.one_in(odds) { value } else { T::default() }
    }
}
