//! What the server should do, written with no thought for speed.
//!
//! It follows docs/guarantees.md and the documentation of the calls, and not the server's code.
//! All waits are in one list, a queue is made by sorting, and priorities are a fixed point. Two
//! matters of timing can be seen from outside, so they are part of the model: the server learns of
//! a grantee's claim only when it next looks at the word, and priorities move only at
//! [`Reference::settle`].

mod graph;
mod lending;
mod life;
mod locks;
mod permits;
mod requests;
mod review;

use std::collections::BTreeMap;

use microkit_futex_abi::config::ClientConfig;
use microkit_futex_abi::{
    Answer, ClientId, Config, Error, Extension, Key, MAX_ASYNC_SLOTS, OwnerId, Place,
};
use microkit_futex_turnstile::Effect;

use crate::machine::Memory;

/// A client and one of its slots. Slot zero is its blocking call.
pub type Call = (ClientId, u8);

/// No answer means that the caller waits, or has exited.
type Outcome = Result<Option<Answer>, Error>;

const ANY: u32 = u32::MAX;

fn done(value: u32) -> Outcome {
    Ok(Some(Answer::done(value)))
}

fn require(condition: bool, error: Error) -> Result<(), Error> {
    if condition { Ok(()) } else { Err(error) }
}

/// What can end a wait early.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limit {
    pub deadline: Option<u64>,
    is_interruptible: bool,
    allows_cycle: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Kind {
    #[default]
    Plain,
    /// For a semaphore's permit.
    Permit,
    /// A writer's, for the readers to leave, while it holds this gate.
    Outrankable(Key),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Wait {
    pub client: ClientId,
    pub slot: u8,
    /// Which word of a `WaitAny` this is.
    pub index: u32,
    pub key: Key,
    pub limit: Limit,
    /// Whether the limit is to outlast a move to `relock`, and whether it has done so.
    keeps_limit: bool,
    has_had_wake: bool,
    pub relock: Option<Key>,
    kind: Kind,
    /// Whether the wake that ended it made its client the word's owner.
    made_owner: bool,
    mask: u32,
    ticket: u64,
    dead_owner: OwnerId,
    passed_over: bool,
}

impl Wait {
    pub fn call(&self) -> Call {
        (self.client, self.slot)
    }
}

/// A word that has waiters or a grantee.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Word {
    pub is_lock: bool,
    pub inheritor: Option<ClientId>,
    pub grantee: Option<Wait>,
    inherited_since: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SlotMail {
    pub answer: u64,
    pub contended: u32,
    pub claimed: u32,
}

/// The parts of a mailbox that the server writes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mail {
    pub status: u64,
    pub time: u64,
    pub generation: u32,
    pub barges_left: u32,
    pub barges_at: u64,
    pub slots: [SlotMail; 1 + MAX_ASYNC_SLOTS],
    pub peer_generations: Vec<u32>,
    pub cycle: Vec<u8>,
    pub call: u32,
    pub has_permit: u32,
    pub orphaned_permits: u32,
    pub base_priority: u32,
    pub ceiling: u32,
    pub is_interrupted: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Client {
    pub owner: OwnerId,
    pub base: u8,
    pub effective: u8,
    pub ending: Option<Answer>,
    pub mail: Mail,
    /// The wakes that it has asked to be made if it dies.
    pub pending_wakes: [(Place, u32); 2],
    ceiling: u8,
    /// The semaphore of the last permit that it was handed.
    permit: Option<Key>,
    /// The semaphore of a permit that it died with, and that no sleeper was there to take.
    orphan: Option<Key>,
    requests: u32,
    times_blocked: u32,
}

pub struct Reference<'a> {
    pub config: &'a Config,
    pub extension: Option<&'a Extension>,
    pub clients: Vec<Client>,
    pub waits: Vec<Wait>,
    pub words: BTreeMap<Key, Word>,
    /// The waits that were woken, each with its wake's mask, and whose clients may not have acted on it.
    unused_wakes: Vec<Wait>,
    tickets: u64,
    pub memory: Memory,
    /// By region and index.
    pub counters: BTreeMap<(u8, usize), u64>,
    pub clock: u64,
    pub log: Log,
    /// How often each rare turn was taken, to judge the generator by.
    pub reached: BTreeMap<&'static str, u64>,
}

/// What should be done in one event.
#[derive(Default)]
pub struct Log {
    pub effects: Vec<(ClientId, Effect)>,
    pub restarts: Vec<(ClientId, u64)>,
    /// The waits that ended, each with its answer unless it was withdrawn.
    pub ended: Vec<(Call, Option<Answer>)>,
    pub prints: usize,
    /// The clients that have been signalled for the end of an asynchronous wait.
    signalled: Vec<ClientId>,
    pub noticed_claim: bool,
    /// Whether a wait was ended after the caller had been answered.
    pub ended_in_review: bool,
    /// Whether a `Wait` passed its checks and did the wake or unlock that comes with it.
    pub acted_on_other: bool,
}

impl<'a> Reference<'a> {
    pub fn new(config: &'a Config, extension: Option<&'a Extension>) -> Self {
        let client = |id| Client {
            owner: OwnerId::first(id),
            base: config.client(id).priority,
            effective: config.client(id).priority,
            mail: Mail { peer_generations: vec![0; config.client_count.into()], ..Mail::default() },
            ..Client::default()
        };
        Self {
            config,
            extension,
            clients: config.all_clients().map(client).collect(),
            waits: Vec::new(),
            words: BTreeMap::new(),
            unused_wakes: Vec::new(),
            tickets: ClientId::TABLE as u64,
            memory: Memory::default(),
            counters: BTreeMap::new(),
            clock: 0,
            log: Log::default(),
            reached: BTreeMap::new(),
        }
    }

    pub fn client(&self, client: ClientId) -> &Client {
        &self.clients[client.index()]
    }

    pub fn mail(&mut self, client: ClientId) -> &mut Mail {
        &mut self.clients[client.index()].mail
    }

    pub fn slot_mail(&mut self, (client, slot): Call) -> &mut SlotMail {
        &mut self.mail(client).slots[usize::from(slot)]
    }

    pub fn is_waiting(&self, call: Call) -> bool {
        self.waits.iter().any(|wait| wait.call() == call)
    }

    /// Whether `client` lives and is not parked.
    pub fn can_run(&self, client: ClientId) -> bool {
        self.client(client).ending.is_none() && !self.is_waiting((client, 0))
    }

    fn setting(&self, client: ClientId) -> &'a ClientConfig {
        self.config.client(client)
    }

    fn ticket(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }

    fn reach(&mut self, turn: &'static str) {
        *self.reached.entry(turn).or_default() += 1;
    }
}
