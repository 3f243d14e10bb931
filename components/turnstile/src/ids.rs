//! The indexes that link the server's records. Their types keep them in range.

use core::num::NonZeroU16;

use microkit_futex_abi::{ClientId, ClientSet, MAX_ASYNC_SLOTS, MAX_WAIT_WORDS};
use zerocopy::FromZeros;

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
            pub fn at(index: usize) -> Self {
                Self(LINK | index as u16)
            }

            pub fn index(self) -> usize {
                usize::from(self.0.get()) % RECORDS
            }
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq, FromZeros)]
        pub struct $link(Option<NonZeroU16>);

        impl $link {
            pub const NONE: Self = Self(None);

            pub fn get(self) -> Option<$id> {
                self.0.map($id)
            }
        }

        impl From<$id> for $link {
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
    pub fn new(client: ClientId, number: usize) -> Self {
        Self::at(client.index() * WAITERS_PER_CLIENT + number % WAITERS_PER_CLIENT)
    }

    /// The waiter of a mailbox slot.
    pub fn of_slot(client: ClientId, slot: u8) -> Self {
        Self::new(client, if slot == 0 { 0 } else { MAX_WAIT_WORDS - 1 + usize::from(slot) })
    }

    pub fn client(self) -> ClientId {
        ClientId::new((self.index() / WAITERS_PER_CLIENT) as u8)
    }

    /// Which of its client's waiters it is.
    pub fn number(self) -> usize {
        self.index() % WAITERS_PER_CLIENT
    }

    /// Its mailbox slot, which is zero for every word of a blocking call.
    pub fn slot(self) -> usize {
        self.number().saturating_sub(MAX_WAIT_WORDS - 1)
    }

    pub fn is_blocking(self) -> bool {
        self.number() < MAX_WAIT_WORDS
    }

    /// Whether the two are words of one blocking call.
    pub fn is_sibling_of(self, other: Self) -> bool {
        self.client() == other.client() && self.is_blocking() && other.is_blocking()
    }

    /// The set that holds only this waiter.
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

    pub fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn insert(&mut self, other: Self) {
        self.0 |= other.0;
    }

    pub fn remove(&mut self, other: Self) {
        self.0 &= !other.0;
    }

    /// The waiters of `client` that are in the set.
    pub fn of(self, client: ClientId) -> impl Iterator<Item = WaiterId> {
        ClientSet(self.0.into()).map(move |number| WaiterId::new(client, number.index()))
    }
}

/// A position in a queue's order: the inverted priority, and then a ticket that grows with each
/// wait. The lower rank goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, FromZeros)]
pub struct Rank(u64);

impl Rank {
    /// At a million waits a second, tickets last two thousand years.
    const TICKET_BITS: u32 = 56;

    pub fn new(priority: u8, ticket: u64) -> Self {
        Self((u64::from(!priority) << Self::TICKET_BITS) | (ticket % (1 << Self::TICKET_BITS)))
    }

    pub fn priority(self) -> u8 {
        !((self.0 >> Self::TICKET_BITS) as u8)
    }

    pub fn ticket(self) -> u64 {
        self.0 % (1 << Self::TICKET_BITS)
    }

    pub fn with_priority(self, priority: u8) -> Self {
        Self::new(priority, self.0)
    }
}
