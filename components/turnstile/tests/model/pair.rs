//! The real core and the reference, given the same events and compared after each.

use std::collections::BTreeMap;
use std::mem::take;

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::mailbox::{Slot, status};
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{
    Answer, ClientId, Config, Configuration, Ending, Error, Extension, Key, MAX_WAIT_WORDS,
    Operation, Parking, Place, Request,
};
use microkit_futex_turnstile::{Core, Effect, Platform, State, Trace};

use crate::machine::{Log, Machine, TICK};
use crate::reference::{Call, Mail, Reference, SlotMail};

pub type Words = [(Place, u64); MAX_WAIT_WORDS];

#[derive(Clone, Debug)]
pub enum Event {
    /// A client fills its mailbox and signals.
    Signal {
        caller: ClientId,
        status: u64,
        request: Request,
        words: Box<Words>,
    },
    /// A client raises `claimed`, whether or not it is a grantee.
    Claim(Call),
    /// A client writes its `call`, and tells the server if it is watched.
    Call(ClientId, u32),
    /// A client writes its `ceiling`.
    Ceiling(ClientId, u32),
    TakePermit(ClientId),
    ClearInterrupt(ClientId),
    /// A client notes one of the two wakes that are to be made if it dies.
    NoteWake(ClientId, usize, Place, u32),
    Store(Key, u64),
    Fault(ClientId, u32),
    /// Time passes, and the timer has yet to say so.
    Pass(u64),
    /// The timer signals, whether or not it is due.
    Fire,
}

impl Event {
    pub fn request(caller: ClientId, request: Request) -> Self {
        Self::Signal { caller, status: status::POSTED, request, words: Box::default() }
    }

    pub fn happen_to(&self, core: &mut Core<Machine>) {
        let machine = &mut core.platform;
        match *self {
            Self::Signal { caller, status, ref request, ref words } => {
                let mailbox = machine.mailbox(caller);
                mailbox.write_request(request);
                for ([place, expected], word) in mailbox.words.iter().zip(words.iter()) {
                    place.store(word.0.0, Relaxed);
                    expected.store(word.1, Relaxed);
                }
                mailbox.status.store(status, Relaxed);
                core.serve(caller);
            }
            Self::Claim((client, slot)) => {
                machine.mailbox(client).slots[usize::from(slot)].claimed.store(1, Relaxed);
            }
            Self::Call(client, word) => machine.mailbox(client).call.store(word, Relaxed),
            Self::Ceiling(client, value) => machine.mailbox(client).ceiling.store(value, Relaxed),
            Self::TakePermit(client) => machine.mailbox(client).has_permit.store(0, Relaxed),
            Self::ClearInterrupt(client) => {
                machine.mailbox(client).is_interrupted.store(0, Relaxed)
            }
            Self::NoteWake(client, which, place, count) => {
                let mailbox = machine.mailbox(client);
                let note = [&mailbox.unused_wake, &mailbox.unsent_wake][which];
                note.place.store(place.0, Relaxed);
                note.count.store(count, Relaxed);
            }
            Self::Store(key, value) => drop(machine.memory.0.insert(key, value)),
            Self::Fault(client, label) => core.child_faulted(client, label),
            Self::Pass(nanoseconds) => machine.clock += nanoseconds,
            Self::Fire => {
                machine.alarm = None;
                core.timer_fired();
            }
        }
    }
}

pub struct Pair<'a> {
    pub core: Core<'a, Machine<'a>>,
    pub model: Reference<'a>,
    /// The waits and the clients as a reader of the trace knows them.
    traced_waits: BTreeMap<Call, Key>,
    traced_clients: Vec<(u8, Option<Answer>)>,
}

impl<'a> Pair<'a> {
    pub fn new(config: &'a Config, state: &'a mut State) -> Self {
        Self::extended(config, None, state)
    }

    pub fn extended(
        config: &'a Config,
        extension: Option<&'a Extension>,
        state: &'a mut State,
    ) -> Self {
        let model = Reference::new(config, extension);
        Self {
            core: Core::new(Configuration::new(config, extension), state, Machine::new(config)),
            traced_waits: BTreeMap::new(),
            traced_clients: model.clients.iter().map(|client| (client.base, None)).collect(),
            model,
        }
    }

    /// Returns the answer that a request got at once.
    ///
    /// # Panics
    /// If the core and the reference then differ.
    pub fn step(&mut self, event: &Event) -> Option<Answer> {
        let answer = self.play(event);
        if let Event::Call(caller, _) = *event
            && self.core.platform.mailbox(caller).calls_watched.load(Relaxed) != 0
        {
            self.play(&Event::request(caller, Request::of(Operation::Call)));
        } else if matches!(event, Event::Call(..)) {
            self.model.review();
        }
        self.core.check_invariants();
        let mut log = take(&mut self.core.platform.log);
        self.compare_state();
        assert_eq!(self.core.platform.contexts, self.model.contexts(), "the scheduling contexts");
        self.compare_timer(event, &log);
        self.compare_trace(&log.trace);
        let mut expected = take(&mut self.model.log);
        if self.model.extension.is_some() {
            // The server finds calls step by step, so only the priorities that result must agree.
            for effects in [&mut log.effects, &mut expected.effects] {
                effects.retain(|(_, effect)| !matches!(effect, Effect::SetPriority(_)));
            }
        }
        self.check_lenders_are_parked([&mut log.effects, &mut expected.effects]);
        assert_eq!(by_client(log.effects), by_client(expected.effects), "effects");
        assert_eq!(log.restarts, expected.restarts, "restarts");
        answer
    }

    /// Like [`step`](Self::step), but compares only what concerns a request's caller.
    pub fn play(&mut self, event: &Event) -> Option<Answer> {
        let pool_before = self.core.turnstiles_in_use();
        // A client that was revived without being run has since been started by its supervisor.
        if let Event::Signal { caller, .. } = *event
            && self.model.can_run(caller)
            && self.core.platform.contexts[caller.index()].is_some()
            && self.model.client(caller).mail.status == status::IDLE
        {
            self.core.platform.suspended.remove(caller);
        }
        event.happen_to(&mut self.core);
        let model = &mut self.model;
        match *event {
            Event::Signal { caller, status, ref request, ref words } => {
                model.mail(caller).status = status;
                let answer = model.serve(caller, request, &words[..]);
                model.review();
                self.compare_reply(caller, status, answer, pool_before);
                return answer;
            }
            Event::Claim(call) => model.slot_mail(call).claimed = 1,
            Event::Call(client, word) => {
                model.mail(client).call = word;
                return None;
            }
            Event::Ceiling(client, value) => model.mail(client).ceiling = value,
            Event::TakePermit(client) => model.mail(client).has_permit = 0,
            Event::ClearInterrupt(client) => {
                if take(&mut model.mail(client).is_interrupted) {
                    *model.reached.entry("a client clears its interrupt").or_default() += 1;
                }
            }
            Event::NoteWake(client, which, place, count) => {
                model.clients[client.index()].pending_wakes[which] = (place, count);
            }
            Event::Store(key, value) => drop(model.memory.0.insert(key, value)),
            Event::Fault(client, label) => model.end_life(client, Ending::Faulted(label)),
            Event::Pass(nanoseconds) => model.clock += nanoseconds,
            Event::Fire => model.expire_deadlines(),
        }
        model.review();
        None
    }

    fn compare_reply(
        &self,
        caller: ClientId,
        status: u64,
        answer: Option<Answer>,
        pool_before: usize,
    ) {
        let machine = &self.core.platform;
        let found = Answer(machine.mailbox(caller).status.load(Relaxed));
        let expected = Answer(self.model.client(caller).mail.status);
        assert_eq!((found.result(), found), (expected.result(), expected), "the answer");

        let log = &machine.log;
        if let Some(held) = machine.held_back {
            assert!(log.effects.contains(&(held, Effect::Signal)), "an old signal is held back");
            let runs_on = answer.is_some() && self.model.config.client(caller).remote != 0;
            let is_excused = held == caller || self.model.log.ended_in_review;
            assert!(!runs_on || is_excused, "the caller runs on before those that it woke");
        }
        // The server may catch up with a claim whenever it passes by.
        let excused = self.model.log.noticed_claim || self.model.log.acted_on_other;
        if answer.is_some_and(is_bad_input) && !excused {
            let reply = (status == status::POSTED_ASLEEP).then_some((caller, Effect::Signal));
            assert_eq!(log.effects, reply.as_slice(), "bad input had effects");
            assert!(log.trace.is_empty() && log.restarts.is_empty() && !log.set_alarm);
            assert_eq!(self.core.turnstiles_in_use(), pool_before, "bad input changed the pool");
        }
    }

    /// Those that lend need not be suspended, so only whether they can run must be as expected.
    fn check_lenders_are_parked(&self, effects: [&mut Vec<(ClientId, Effect)>; 2]) {
        let (machine, model) = (&self.core.platform, &self.model);
        let lenders = model.extension.map(|it| it.lending.lenders()).unwrap_or_default();
        for id in lenders.filter(|&id| model.config.client(id).parking == Parking::SUSPENSION) {
            let is_stopped =
                machine.suspended.contains(id) || machine.contexts[id.index()].is_none();
            let was_resumed = effects[1].iter().rfind(|it| it.0 == id && it.1 != Effect::Signal);
            assert!(model.can_run(id) || is_stopped, "{id:?} runs while it waits");
            assert!(was_resumed != Some(&(id, Effect::Resume)) || !is_stopped, "{id:?} is stopped");
        }
        for effects in effects {
            effects.retain(|&(id, effect)| !lenders.contains(id) || effect == Effect::Signal);
        }
    }

    fn compare_state(&self) {
        let (machine, model) = (&self.core.platform, &self.model);
        for id in model.config.all_clients() {
            let client = model.client(id);
            let mut mail = self.mail(id);
            // A priority that moves and moves back while calls are found may end the barging.
            if model.extension.is_some() && mail.barges_left == 0 {
                mail.barges_left = client.mail.barges_left;
            }
            assert_eq!(mail, client.mail, "the mailbox of {id:?}");
            assert_eq!(self.core.effective_priority(id), client.effective, "{id:?}");
            if model.config.client(id).has_tcb != 0 {
                assert_eq!(
                    machine.priorities[id.index()],
                    client.effective,
                    "{id:?} in the kernel"
                );
            }
        }
        assert_eq!(self.core.turnstiles_in_use(), model.words.len(), "the pool");
        for (&(region, index), &count) in &model.counters {
            let counter = machine.counter(Key::new(region, 4 * index as u64));
            assert_eq!(counter.load(Relaxed), count, "wake counter {index} of region {region}");
        }
    }

    fn mail(&self, client: ClientId) -> Mail {
        let mailbox = self.core.platform.mailbox(client);
        let slot = |slot: &Slot| SlotMail {
            answer: slot.answer.load(Relaxed),
            contended: slot.contended.load(Relaxed),
            claimed: slot.claimed.load(Relaxed),
        };
        let peers = &mailbox.peer_generations[..self.model.clients.len()];
        let cycle = mailbox.cycle.iter().map(|entry| entry.load(Relaxed));
        Mail {
            status: mailbox.status.load(Relaxed),
            time: mailbox.time.load(Relaxed),
            generation: mailbox.generation.load(Relaxed),
            barges_left: mailbox.barges_left().load(Relaxed),
            barges_at: mailbox.barges_at().load(Relaxed),
            slots: mailbox.slots.each_ref().map(slot),
            peer_generations: peers.iter().map(|peer| peer.load(Relaxed)).collect(),
            cycle: cycle.take_while(|&entry| entry != 0).collect(),
            call: mailbox.call.load(Relaxed),
            has_permit: mailbox.has_permit.load(Relaxed),
            orphaned_permits: mailbox.orphaned_permits.load(Relaxed),
            base_priority: mailbox.base_priority.load(Relaxed),
            ceiling: mailbox.ceiling.load(Relaxed),
            is_interrupted: mailbox.is_interrupted.load(Relaxed) != 0,
        }
    }

    fn compare_timer(&self, event: &Event, log: &Log) {
        let is_timed = match event {
            Event::Signal { request, .. } => {
                request.has(flag::DEADLINE | flag::RELATIVE)
                    || request.operation() == Some(Operation::Now)
            }
            other => matches!(other, Event::Fire),
        };
        assert!(is_timed || !log.set_alarm, "an untimed event set the timer");
        // The timer's signal may read it again after a batch of timeouts, since those take time.
        let is_fire = matches!(event, Event::Fire);
        let reads = u32::from(is_timed) + u32::from(log.set_alarm) + u32::from(is_fire);
        assert!(log.clock_reads <= reads, "the clock was read without need");

        let alarm = self.core.platform.alarm;
        let earliest = self.model.waits.iter().filter_map(|wait| wait.limit.deadline).min();
        let latest = earliest.map(|at| at.max(self.model.clock + TICK));
        assert!(latest.is_none_or(|at| alarm.is_some_and(|alarm| alarm <= at)), "a late alarm");
    }

    fn compare_trace(&mut self, trace: &[Trace]) {
        let (mut ended, mut prints) = (Vec::new(), 0);
        for &entry in trace {
            match entry {
                Trace::Waits { client, slot, key, .. } => {
                    self.traced_waits.insert((client, slot), key);
                }
                Trace::Leaves { client, slot, answer } => {
                    self.traced_waits.remove(&(client, slot));
                    ended.push(((client, slot), answer));
                }
                Trace::Priority { client, priority } => {
                    self.traced_clients[client.index()].0 = priority;
                }
                Trace::Ends { client, ending } => {
                    self.traced_clients[client.index()].1 = Some(ending)
                }
                Trace::Revives { client } => self.traced_clients[client.index()].1 = None,
                Trace::Print => prints += 1,
            }
        }
        let model = &mut self.model;
        ended.sort_by_key(|&(call, _)| call);
        model.log.ended.sort_by_key(|&(call, _)| call);
        assert_eq!((&ended, prints), (&model.log.ended, model.log.prints), "the trace");
        let clients = model.clients.iter().map(|client| (client.effective, client.ending));
        assert!(clients.eq(self.traced_clients.iter().copied()), "the clients in the trace");

        let firsts = model.waits.iter().filter(|wait| wait.index == 0);
        assert_eq!(firsts.clone().count(), self.traced_waits.len(), "the waits in the trace");
        for wait in firsts {
            let traced = self.traced_waits[&wait.call()];
            // A requeue may move any one of a call's words, and the trace then names that one.
            let mut words = model.waits.iter().filter(|word| word.call() == wait.call());
            let is_sleep = [traced, wait.key].map(Key::region) == [Key::SLEEP_REGION; 2];
            assert!(is_sleep || words.any(|word| word.key == traced), "{wait:x?} in the trace");
        }
    }
}

/// Order matters only among one client's priorities, and among its suspensions and resumptions.
fn by_client(mut effects: Vec<(ClientId, Effect)>) -> Vec<(ClientId, Effect)> {
    effects.sort_by_key(|&(client, effect)| {
        (client, effect == Effect::Signal, matches!(effect, Effect::SetPriority(_)))
    });
    effects
}

fn is_bad_input(answer: Answer) -> bool {
    use Error::{Deadlock, OwnerDead, TimedOut, ValueChanged, WouldBlock};
    !matches!(
        answer.result(),
        Ok(_) | Err(ValueChanged | TimedOut | WouldBlock | Deadlock | OwnerDead)
    )
}
