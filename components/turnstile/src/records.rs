//! What the server records of each wait, each word that has waiters, and each client.

use microkit_futex_abi::{Answer, ClientId, ClientSet, Key, OwnerId};
use zerocopy::FromZeros;

use crate::ids::{Rank, TurnstileLink, WaiterLink, WaiterSet};
use crate::table::TreeSlot;

/// What is special about a wait for a wake.
#[derive(Clone, Copy, PartialEq, Eq, FromZeros)]
#[repr(u8)]
pub enum WaitKind {
    Plain = 0,
    /// A wake moves it to the queue of its `lock`.
    Relock,
    /// It can be handed a semaphore's permit.
    Permit,
    /// It ends when a client above its own is queued for its `lock`.
    Outrankable,
    /// It has been woken, and that wake made its client the word's inheritor.
    HandedOff,
}

/// One wait on one word.
#[derive(FromZeros)]
#[repr(align(64))]
pub struct Waiter {
    /// Where it is queued, or is the grantee.
    pub turnstile: TurnstileLink,
    /// Its neighbours in that queue.
    pub previous: WaiterLink,
    pub next: WaiterLink,
    pub kind: WaitKind,
    /// Whether an equal has been allowed to barge past it. That may happen once in a wait.
    pub passed_over: bool,
    /// Only a wake that shares a bit with this ends the wait. Afterwards, that wake's own mask.
    pub mask: u32,
    /// The dead owner that it named, for its grant to confirm.
    pub dead_owner: OwnerId,
    /// Its position in the queue.
    pub rank: Rank,
    /// The word that it was last woken on.
    pub woken_on: Key,
    /// The lock that its `kind` refers to.
    pub lock: Key,
    /// These four count while it is among its client's `timed` waiters.
    pub deadline: u64,
    pub is_interruptible: bool,
    pub allows_cycle: bool,
    /// Whether the first two still count once a wake has moved it to its `lock`.
    pub keeps_limit: bool,
}

/// The queue of one word.
#[derive(FromZeros)]
#[repr(align(32))]
pub struct Turnstile {
    pub key: Key,
    /// The best waiter.
    pub first: WaiterLink,
    /// Where the next insertion starts looking. Waiters of one priority, and waiters that arrive in
    /// order from another queue, then find their position in a step or two.
    pub last_inserted: WaiterLink,
    /// The waiter that has been granted the lock, until the server sees that it has claimed it.
    pub grantee: WaiterLink,
    /// Where it is in the table of keys.
    pub tree_slot: TreeSlot,
    /// Its neighbours in the inheritor's list of turnstiles.
    pub previous_inherited: TurnstileLink,
    pub next_inherited: TurnstileLink,
    /// A client's number plus one, or zero.
    inheritor: u8,
    /// Whether the waiters are queued for a lock, and not for a wake.
    pub is_lock: bool,
    /// Whether a waiter's rank has changed since the queue was sorted. False between events.
    pub is_unsorted: bool,
}

impl Turnstile {
    /// The client that the waiters wait for, and that runs at the best one's priority.
    pub fn inheritor(&self) -> Option<ClientId> {
        self.inheritor.checked_sub(1).map(ClientId::new)
    }

    pub fn replace_inheritor(&mut self, client: Option<ClientId>) -> Option<ClientId> {
        let previous = self.inheritor();
        self.inheritor = client.map_or(0, |client| client.number() + 1);
        previous
    }

    pub fn is_unused(&self) -> bool {
        self.first == WaiterLink::NONE && self.grantee == WaiterLink::NONE
    }
}

/// One client. A callee that is no client has one too, and uses only its priorities and calls.
#[derive(FromZeros)]
#[repr(align(128))]
pub struct Client {
    /// The id of its present life or, while it is dead, of its next.
    pub owner: OwnerId,
    /// The priority that it has chosen, or was configured with.
    pub base_priority: u8,
    /// The highest ceiling that it holds. A value that is not above the base may be out of date.
    pub ceiling: u8,
    /// The priority at which the kernel runs it.
    pub effective_priority: u8,
    /// While it borrows: the number of the client whose context it has, and of the one whose it should.
    pub lender: u8,
    pub chosen_lender: u8,
    /// The first turnstile that it inherits from.
    pub inherited: TurnstileLink,
    /// The waiters that are in a queue.
    pub queued: WaiterSet,
    /// The waiters that are grantees.
    pub grantees: WaiterSet,
    /// The waiters that have a deadline, are interruptible, or allow a cycle.
    pub timed: WaiterSet,
    /// The waiters that hold a wake which the client may not have acted on.
    pub woken: WaiterSet,
    /// The PDs that inherit from it through calls, and those from which it so inherits.
    pub callees: ClientSet,
    pub callers: ClientSet,
    /// The PDs that it is wired to call.
    pub may_call: ClientSet,
    /// The PD that it has announced a call to, if the server has noticed. It is one of `callees`.
    pub announced: ClientSet,
    /// The answer for those that join it, or zero while it lives.
    ending: u64,
    /// The lock at which it was last allowed to barge.
    pub barges_at: Key,
    /// The semaphore whose permit it was last handed, and the one whose permit it died with.
    pub permit: Key,
    pub orphaned_permit: Key,
    /// Statistics, which wrap.
    pub requests: u32,
    pub times_blocked: u32,
    /// While it has its round robin's turn: when that ends, and when it was extended, if it has been.
    pub turn_ends: u64,
    pub extended_at: u64,
    /// What its last extension takes from its next slice.
    pub debt: u64,
}

impl Client {
    /// How its last life ended, if it is dead.
    pub fn ending(&self) -> Option<Answer> {
        (self.ending != 0).then_some(Answer(self.ending))
    }

    pub fn set_ending(&mut self, ending: Option<Answer>) {
        self.ending = ending.map_or(0, |answer| answer.0);
    }
}
