//! The server's records, and the indexes that link them.

use core::num::NonZeroU16;
use core::ops::{Index, IndexMut};

use microkit_futex_abi::{
    Answer, ClientId, ClientSet, Key, MAX_ASYNC_SLOTS, MAX_WAIT_WORDS, OwnerId,
};
use zerocopy::FromZeros;

use crate::pool::{Hook, Pool};
use crate::timeout::NEVER;

const WAITERS_PER_CLIENT: usize = MAX_WAIT_WORDS + MAX_ASYNC_SLOTS;
const _: () = assert!(WAITERS_PER_CLIENT == u16::BITS as usize);

/// The number of waiters, and so of turnstiles.
pub const RECORDS: usize = ClientId::TABLE * WAITERS_PER_CLIENT;

/// Set in every link, which leaves zero to mean none.
const LINK: NonZeroU16 = NonZeroU16::new(RECORDS as u16).unwrap();

/// `Option<WaiterId>` and `Option<TurnstileId>`, in a form that is known to be none when zeroed.
macro_rules! id_and_link {
    ($id:ident, $link:ident) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $id(NonZeroU16);

        impl $id {
            #[inline]
            pub fn at(index: usize) -> Self {
                Self(LINK | index as u16)
            }

            #[inline]
            pub fn index(self) -> usize {
                usize::from(self.0.get()) % RECORDS
            }
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq, FromZeros)]
        pub struct $link(Option<NonZeroU16>);

        impl $link {
            pub const NONE: Self = Self(None);

            #[inline]
            pub fn get(self) -> Option<$id> {
                self.0.map($id)
            }
        }

        impl From<$id> for $link {
            #[inline]
            fn from(id: $id) -> Self {
                Self(Some(id.0))
            }
        }
    };
}

id_and_link!(WaiterId, WaiterLink);
id_and_link!(TurnstileId, TurnstileLink);

impl WaiterId {
    /// A client's first waiters serve the words of its blocking call; the rest serve its slots.
    #[inline]
    pub fn new(client: ClientId, number: usize) -> Self {
        Self::at(client.index() * WAITERS_PER_CLIENT + number % WAITERS_PER_CLIENT)
    }

    /// The waiter of a mailbox slot.
    #[inline]
    pub fn of_slot(client: ClientId, slot: u8) -> Self {
        Self::new(client, if slot == 0 { 0 } else { MAX_WAIT_WORDS - 1 + usize::from(slot) })
    }

    #[inline]
    pub fn client(self) -> ClientId {
        ClientId::new((self.index() / WAITERS_PER_CLIENT) as u8)
    }

    #[inline]
    pub fn number(self) -> usize {
        self.index() % WAITERS_PER_CLIENT
    }

    #[inline]
    pub fn slot(self) -> usize {
        self.number().saturating_sub(MAX_WAIT_WORDS - 1)
    }

    #[inline]
    pub fn is_blocking(self) -> bool {
        self.number() < MAX_WAIT_WORDS
    }

    #[inline]
    pub fn is_sibling_of(self, other: Self) -> bool {
        self.client() == other.client() && self.is_blocking() && other.is_blocking()
    }

    #[inline]
    pub fn alone(self) -> WaiterSet {
        WaiterSet(1 << self.number())
    }
}

/// Some of one client's waiters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromZeros)]
pub struct WaiterSet(u16);

impl WaiterSet {
    pub const EMPTY: Self = Self(0);
    pub const FIRST: Self = Self(1);
    pub const BLOCKING: Self = Self((1 << MAX_WAIT_WORDS) - 1);
    pub const ALL: Self = Self(u16::MAX);

    #[inline]
    pub fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline]
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline]
    pub fn insert(&mut self, other: Self) {
        self.0 |= other.0;
    }

    #[inline]
    pub fn remove(&mut self, other: Self) {
        self.0 &= !other.0;
    }

    #[inline]
    pub fn of(self, client: ClientId) -> impl Iterator<Item = WaiterId> {
        ClientSet(self.0.into()).map(move |number| WaiterId::new(client, number.index()))
    }
}

/// A place in a queue's order: lower goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, FromZeros)]
pub struct Rank(u64);

impl Rank {
    /// At a million waits a second, tickets last two thousand years.
    const TICKET_BITS: u32 = 56;

    #[inline]
    pub fn new(priority: u8, ticket: u64) -> Self {
        Self((u64::from(!priority) << Self::TICKET_BITS) | (ticket % (1 << Self::TICKET_BITS)))
    }

    #[inline]
    pub fn priority(self) -> u8 {
        !((self.0 >> Self::TICKET_BITS) as u8)
    }

    #[inline]
    pub fn with_priority(self, priority: u8) -> Self {
        Self::new(priority, self.0)
    }
}

#[derive(FromZeros)]
#[repr(align(64))]
pub struct Waiter {
    /// Where it is queued, or is the heir.
    pub turnstile: TurnstileLink,
    pub previous: WaiterLink,
    pub next: WaiterLink,
    /// Whether a wake moves it to the queue of `lock`.
    pub relocks: bool,
    /// Whether the lock has been lent past it. That may happen once in a wait.
    pub passed_over: bool,
    pub mask: u32,
    /// The dead owner that it named, for its grant to confirm.
    pub dead_owner: OwnerId,
    pub rank: Rank,
    /// The word that it was last woken on.
    pub woken_on: Key,
    pub lock: Key,
    pub deadline: u64,
}

#[derive(FromZeros)]
#[repr(align(32))]
pub struct Turnstile {
    pub key: Key,
    pub first: WaiterLink,
    /// Where the next insertion starts looking: at the last one. Waiters of one priority, and
    /// waiters that arrive in order from another queue, then find their place in a step or two.
    pub finger: WaiterLink,
    pub heir: WaiterLink,
    /// Where it hangs in the table of keys.
    pub hook: Hook,
    /// The inheritor's list of turnstiles.
    pub previous_inherited: TurnstileLink,
    pub next_inherited: TurnstileLink,
    /// A client's number plus one, or zero.
    inheritor: u8,
    /// Whether the waiters are queued for a lock, and not for a wake.
    pub is_lock: bool,
}

impl Turnstile {
    #[inline]
    pub fn inheritor(&self) -> Option<ClientId> {
        self.inheritor.checked_sub(1).map(ClientId::new)
    }

    #[inline]
    pub fn replace_inheritor(&mut self, client: Option<ClientId>) -> Option<ClientId> {
        let previous = self.inheritor();
        self.inheritor = client.map_or(0, |client| client.number() + 1);
        previous
    }

    #[inline]
    pub fn is_unused(&self) -> bool {
        self.first == WaiterLink::NONE && self.heir == WaiterLink::NONE
    }
}

#[derive(FromZeros)]
#[repr(align(64))]
pub struct Client {
    /// The id of its present life or, while it is dead, of its next.
    pub owner: OwnerId,
    pub base_priority: u8,
    pub effective_priority: u8,
    /// The first turnstile that it inherits from.
    pub inherited: TurnstileLink,
    pub queued: WaiterSet,
    /// The waiters that are heirs.
    pub heirs: WaiterSet,
    /// The waiters that have a deadline.
    pub timed: WaiterSet,
    /// The waiters that hold a wake which the client may not have acted on.
    pub woken: WaiterSet,
    /// The answer for those that join it, or zero while it lives.
    ending: u64,
    /// The lock that it was last lent.
    pub borrowed: Key,
    pub requests: u32,
    pub times_blocked: u32,
    /// While it has its rota's turn: when that ends, and when it was extended, if it has been.
    pub turn_ends: u64,
    pub extended_at: u64,
    /// What its last extension takes from its next slice.
    pub debt: u64,
}

impl Client {
    #[inline]
    pub fn ending(&self) -> Option<Answer> {
        (self.ending != 0).then_some(Answer(self.ending))
    }

    pub fn set_ending(&mut self, ending: Option<Answer>) {
        self.ending = ending.map_or(0, |answer| answer.0);
    }
}

/// The server's tables. They start zeroed, so they take no room in the image.
#[derive(FromZeros)]
pub struct State {
    clients: [Client; ClientId::TABLE],
    turnstiles: [Turnstile; RECORDS],
    waiters: [Waiter; RECORDS],
    pool: Pool,
}

/// All that the server knows. A reference to each table spares every access a large offset, which
/// takes two more instructions on ARM and RISC-V.
pub struct Graph<'a> {
    clients: &'a mut [Client; ClientId::TABLE],
    turnstiles: &'a mut [Turnstile; RECORDS],
    waiters: &'a mut [Waiter; RECORDS],
    pub pool: &'a mut Pool,
    /// The clients whose effective priority may be out of date. Empty between events.
    pub unsettled: ClientSet,
    /// The clients that may have a waiter with a deadline.
    pub timed: ClientSet,
    /// The clients that may have a lock on loan.
    pub borrowers: ClientSet,
    /// The member of each rota whose turn it is.
    pub turns: ClientSet,
    pub next_ticket: u64,
    /// When the timer will next fire.
    pub alarm: u64,
}

impl<'a> Graph<'a> {
    pub fn new(State { clients, turnstiles, waiters, pool }: &'a mut State) -> Self {
        pool.fill();
        let none = ClientSet::EMPTY;
        Self {
            clients,
            turnstiles,
            waiters,
            pool,
            unsettled: none,
            timed: none,
            borrowers: none,
            turns: none,
            next_ticket: 0,
            alarm: NEVER,
        }
    }
}

macro_rules! index_state {
    ($($table:ident[$id:ty] -> $record:ty),*) => {$(
        impl Index<$id> for Graph<'_> {
            type Output = $record;

            #[inline]
            fn index(&self, id: $id) -> &$record {
                &self.$table[id.index()]
            }
        }

        impl IndexMut<$id> for Graph<'_> {
            #[inline]
            fn index_mut(&mut self, id: $id) -> &mut $record {
                &mut self.$table[id.index()]
            }
        }
    )*};
}

index_state!(clients[ClientId] -> Client, turnstiles[TurnstileId] -> Turnstile, waiters[WaiterId] -> Waiter);
