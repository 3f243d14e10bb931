//! The storage of the pool: the stack of free turnstiles, and the table that finds one by its key.
//! `pool.rs` has the operations.

use microkit_futex_abi::Key;
use zerocopy::FromZeros;

use crate::ids::{RECORDS, TurnstileId, TurnstileLink};

#[derive(FromZeros)]
#[repr(C)]
pub struct Pool {
    /// How many turnstiles have been taken.
    pub in_use: usize,
    /// The same for each region, which is all that a client may be told.
    pub in_use_by_region: [u16; 256],
    /// A stack: the entries from `in_use` on are free.
    pub free: [u16; RECORDS],
    /// Two branches for each turnstile, and then the buckets' roots.
    pub slots: [TurnstileLink; TreeSlot::COUNT],
}

/// The bucket of `key`, by Fibonacci hashing, which spreads the evenly spaced words of an array.
pub fn bucket_of(key: Key) -> u16 {
    (key.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - RECORDS.ilog2())) as u16
}

/// A position in the table that can hold a turnstile: the root of a bucket, or a branch.
#[derive(Clone, Copy, FromZeros)]
pub struct TreeSlot(u16);

impl TreeSlot {
    const COUNT: usize = (3 * RECORDS).next_power_of_two();

    pub fn root(key: Key) -> Self {
        Self((2 * RECORDS) as u16 + bucket_of(key))
    }

    pub fn branch(turnstile: TurnstileId, bit: u64) -> Self {
        Self(2 * turnstile.index() as u16 + (bit & 1) as u16)
    }

    pub fn index(self) -> usize {
        usize::from(self.0) % Self::COUNT
    }
}

impl Pool {
    pub fn fill(&mut self) {
        for (index, entry) in self.free.iter_mut().enumerate() {
            *entry = index as u16;
        }
    }

    pub fn at(&self, tree_slot: TreeSlot) -> Option<TurnstileId> {
        self.slots[tree_slot.index()].get()
    }

    pub fn detach(&mut self, tree_slot: TreeSlot) -> Option<TurnstileId> {
        core::mem::replace(&mut self.slots[tree_slot.index()], TurnstileLink::NONE).get()
    }

    pub fn any_branch(&self, turnstile: TurnstileId) -> Option<TurnstileId> {
        self.at(TreeSlot::branch(turnstile, 0)).or(self.at(TreeSlot::branch(turnstile, 1)))
    }
}
