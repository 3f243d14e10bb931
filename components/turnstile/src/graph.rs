//! All the server's records together, indexed by their ids.

use core::ops::{Index, IndexMut};

use microkit_futex_abi::{ClientId, ClientSet};
use zerocopy::FromZeros;

use crate::deadlines::Deadlines;
use crate::ids::{RECORDS, TurnstileId, WaiterId};
use crate::records::{Client, Turnstile, Waiter};
use crate::table::Pool;

/// The server's tables. They start zeroed, so they take no room in the image.
#[derive(FromZeros)]
pub struct State {
    clients: [Client; ClientId::TABLE],
    turnstiles: [Turnstile; RECORDS],
    waiters: [Waiter; RECORDS],
    pool: Pool,
    deadlines: Deadlines,
}

/// All that the server knows. A reference to each table spares every access a large offset, which
/// takes two more instructions on ARM and RISC-V.
pub struct Graph<'a> {
    clients: &'a mut [Client; ClientId::TABLE],
    turnstiles: &'a mut [Turnstile; RECORDS],
    waiters: &'a mut [Waiter; RECORDS],
    pub pool: &'a mut Pool,
    pub deadlines: &'a mut Deadlines,
    /// The clients whose effective priority may be out of date. Empty between events.
    pub unsettled: ClientSet,
    /// The clients that have yet to be told of an asynchronous wait's end. Empty between events.
    pub unsignalled: ClientSet,
    /// The clients that may be allowed to barge.
    pub bargers: ClientSet,
    /// The member of each round robin whose turn it is.
    pub turns: ClientSet,
    /// The clients whose base priority is below the one that they were configured with.
    pub lowered: ClientSet,
    /// The clients that must report their protected calls.
    pub watched: ClientSet,
    /// The clients whose blocking wait may be one that ends if they are outranked.
    pub outrankable: ClientSet,
    /// The clients that may have been handed a permit and not taken it yet.
    pub permit_holders: ClientSet,
    /// The clients that died with such a permit, which nobody has taken since.
    pub orphaned_permits: ClientSet,
    /// The clients that can lend their time.
    pub lenders: ClientSet,
    /// Whether this event may have closed a cycle through a call, outranked a waiter or changed a
    /// loan. It stays set between events only while a scheduling context has yet to be moved.
    pub needs_review: bool,
    /// The ticket of the youngest wait.
    pub next_ticket: u64,
}

impl<'a> Graph<'a> {
    pub fn new(State { clients, turnstiles, waiters, pool, deadlines }: &'a mut State) -> Self {
        pool.fill();
        deadlines.clear();
        let none = ClientSet::EMPTY;
        Self {
            clients,
            turnstiles,
            waiters,
            pool,
            deadlines,
            unsettled: none,
            unsignalled: none,
            bargers: none,
            turns: none,
            lowered: none,
            watched: none,
            outrankable: none,
            permit_holders: none,
            orphaned_permits: none,
            lenders: none,
            needs_review: false,
            next_ticket: ClientId::TABLE as u64,
        }
    }
}

macro_rules! index_state {
    ($($table:ident[$id:ty] -> $record:ty),*) => {$(
        impl Index<$id> for Graph<'_> {
            type Output = $record;

            fn index(&self, id: $id) -> &$record {
                &self.$table[id.index()]
            }
        }

        impl IndexMut<$id> for Graph<'_> {
            fn index_mut(&mut self, id: $id) -> &mut $record {
                &mut self.$table[id.index()]
            }
        }
    )*};
}

index_state!(clients[ClientId] -> Client, turnstiles[TurnstileId] -> Turnstile, waiters[WaiterId] -> Waiter);
