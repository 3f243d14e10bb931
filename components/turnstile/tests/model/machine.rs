//! A platform that records what the core does, and panics at whatever it must never do.

use std::collections::BTreeMap;

use microkit_futex_abi::atomic::AtomicU64;
use microkit_futex_abi::hints::{Hint, Hints};
use microkit_futex_abi::{ClientId, ClientSet, Config, Error, Key, Mailbox, Place};
use microkit_futex_turnstile::{Effect, Platform, Trace};
use zerocopy::FromZeros;

/// The longest timeout that a timer driver is trusted with.
pub const MINUTE: u64 = 60_000_000_000;

/// The shortest timeout that one is asked for.
pub const TICK: u64 = 10_000;

/// The words of every region. Those never stored to are zero.
#[derive(Clone, Default, PartialEq)]
pub struct Memory(pub BTreeMap<Key, u64>);

impl Memory {
    pub fn read(&self, place: Place) -> u64 {
        let bits = u64::MAX >> (64 - 8 * place.width().bytes());
        self.0.get(&place.key()).map_or(0, |value| value & bits)
    }
}

pub struct Machine<'a> {
    config: &'a Config,
    mailboxes: Box<[Mailbox]>,
    counters: Box<[[AtomicU64; Key::COUNTERS]]>,
    hints: Box<Hints>,
    pub memory: Memory,
    /// The priorities that the kernel was told.
    pub priorities: Vec<u8>,
    /// By client: whose scheduling context it has.
    pub contexts: Vec<Option<ClientId>>,
    pub suspended: ClientSet,
    /// The threads that cannot be given a context unless they are suspended.
    pub blocked: ClientSet,
    /// The threads from which a context cannot be taken.
    pub in_passive_call: ClientSet,
    /// What any client's registers say of a call that has had no reply.
    pub call_in_progress: Option<u8>,
    /// The time that passes while the timer is being set.
    pub timer_latency: u64,
    pub held_back: Option<ClientId>,
    pub clock: u64,
    pub alarm: Option<u64>,
    pub log: Log,
}

/// What the core did in one event.
#[derive(Default)]
pub struct Log {
    pub effects: Vec<(ClientId, Effect)>,
    pub restarts: Vec<(ClientId, u64)>,
    pub trace: Vec<Trace>,
    pub clock_reads: u32,
    pub set_alarm: bool,
    pub timeouts: Vec<u64>,
    pub loans: Vec<(ClientId, Option<ClientId>)>,
}

impl<'a> Machine<'a> {
    pub fn new(config: &'a Config) -> Self {
        Self {
            config,
            mailboxes: config.all_clients().map(|_| Mailbox::new_zeroed()).collect(),
            counters: (0..config.region_count).map(|_| FromZeros::new_zeroed()).collect(),
            hints: Box::new(Hints::new_zeroed()),
            memory: Memory::default(),
            priorities: config.all_clients().map(|id| config.client(id).priority).collect(),
            contexts: config.all_clients().map(Some).collect(),
            suspended: ClientSet::EMPTY,
            blocked: ClientSet::EMPTY,
            in_passive_call: ClientSet::EMPTY,
            call_in_progress: None,
            timer_latency: 0,
            held_back: None,
            clock: 0,
            alarm: None,
            log: Log::default(),
        }
    }

    fn assert_inside(&self, key: Key, bytes: u64) {
        assert!(key.region() < self.config.region_count, "{key:x?} is in no region");
        let size = self.config.regions[usize::from(key.region())].size;
        assert!(key.offset() + bytes <= size, "{key:x?} is past the end of its region");
        assert!(key.offset().is_multiple_of(bytes), "{key:x?} is misaligned");
    }

    fn assert_has_tcb(&self, client: ClientId) {
        assert_ne!(self.config.client(client).has_tcb, 0, "{client:?} withholds its TCB");
    }
}

impl Platform for Machine<'_> {
    fn mailbox(&self, client: ClientId) -> &Mailbox {
        &self.mailboxes[client.index()]
    }

    fn hint(&self, member: ClientId) -> &Hint {
        assert!(!self.config.client(member).rota.is_empty(), "{member:?} is in no group");
        &self.hints[member.index()]
    }

    fn read(&self, place: Place) -> u64 {
        self.assert_inside(place.key(), place.width().bytes());
        assert!(!self.config.is_unmapped(place.key()), "{place:x?} is not mapped");
        self.memory.read(place)
    }

    fn counter(&self, key: Key) -> &AtomicU64 {
        self.assert_inside(key, 1);
        assert!(self.config.is_unmapped(key), "{key:x?} has no counter");
        &self.counters[usize::from(key.region())][key.counter()]
    }

    fn apply(&mut self, client: ClientId, effect: Effect) {
        match effect {
            Effect::Signal => self.held_back = Some(client),
            Effect::Suspend => {
                self.assert_has_tcb(client);
                self.suspended.insert(client);
            }
            Effect::Resume => {
                self.assert_has_tcb(client);
                self.suspended.remove(client);
            }
            Effect::SetPriority(priority) => {
                self.assert_has_tcb(client);
                assert!(priority < self.config.server_priority);
                let former = std::mem::replace(&mut self.priorities[client.index()], priority);
                assert_ne!(former, priority, "{client:?} was given the priority that it had");
            }
        }
        self.log.effects.push((client, effect));
    }

    fn flush(&mut self) {
        self.held_back = None;
    }

    fn restart(&mut self, client: ClientId, entry: u64) {
        self.assert_has_tcb(client);
        self.suspended.remove(client);
        self.log.restarts.push((client, entry));
    }

    fn call_in_progress(&mut self, _client: ClientId) -> Option<u8> {
        self.call_in_progress
    }

    fn reclaim_context(&mut self, _client: ClientId) -> Result<(), Error> {
        Ok(())
    }

    fn unbind(&mut self, context: ClientId, thread: ClientId) -> bool {
        if self.in_passive_call.contains(thread) {
            return false;
        }
        assert_eq!(self.contexts[thread.index()].take(), Some(context), "{thread:?}");
        true
    }

    fn bind(&mut self, context: ClientId, thread: ClientId) -> bool {
        assert!(!self.contexts.contains(&Some(context)), "{context:?} is bound twice");
        if self.blocked.difference(self.suspended).contains(thread) {
            return false;
        }
        assert_eq!(self.contexts[thread.index()].replace(context), None, "{thread:?}");
        true
    }

    fn now(&mut self) -> u64 {
        assert_ne!(self.config.has_timer, 0, "there is no timer");
        self.log.clock_reads += 1;
        self.clock
    }

    fn set_timeout(&mut self, nanoseconds: u64) {
        assert_ne!(self.config.has_timer, 0, "there is no timer");
        assert!(nanoseconds <= MINUTE, "a driver may wrap on {nanoseconds} ns");
        assert!(nanoseconds >= TICK, "a driver may miss {nanoseconds} ns");
        let at = self.clock.saturating_add(nanoseconds);
        let is_needed = self.alarm.is_none_or(|alarm| at < alarm || alarm < self.clock);
        assert!(
            is_needed || self.timer_latency != 0,
            "the alarm was neither brought forward nor overdue"
        );
        self.alarm = Some(at);
        self.clock += self.timer_latency;
        self.log.set_alarm = true;
        self.log.timeouts.push(nanoseconds);
    }

    fn trace(&mut self, event: Trace) {
        self.log.trace.push(event);
    }

    fn trace_loan(&mut self, borrower: ClientId, lender: Option<ClientId>) {
        self.log.loans.push((borrower, lender));
    }
}
