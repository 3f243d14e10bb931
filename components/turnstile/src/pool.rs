//! The pool of turnstiles, and the hash table that finds one by its key.

use microkit_futex_abi::Key;
use zerocopy::FromZeros;

use crate::records::{RECORDS, State, TurnstileId, TurnstileLink};

#[derive(FromZeros)]
pub struct Pool {
    pub in_use: usize,
    pub in_use_by_region: [u16; 256],
    /// A stack: the entries from `in_use` on are free.
    pub free: [u16; RECORDS],
    pub buckets: [TurnstileLink; RECORDS],
}

impl Pool {
    pub fn fill(&mut self) {
        for (index, entry) in self.free.iter_mut().enumerate() {
            *entry = index as u16;
        }
    }
}

/// Fibonacci hashing, which spreads the evenly spaced words of an array.
#[inline]
fn bucket(key: Key) -> usize {
    (key.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - RECORDS.ilog2())) as usize
}

impl State {
    #[inline]
    pub(crate) fn find(&self, key: Key) -> Option<TurnstileId> {
        let mut turnstile = self.pool.buckets[bucket(key)].get()?;
        while self[turnstile].key != key {
            turnstile = self[turnstile].next_in_bucket.get()?;
        }
        Some(turnstile)
    }

    /// Takes a turnstile for a key that has none.
    #[inline]
    pub(crate) fn take_turnstile(&mut self, key: Key, is_lock: bool) -> TurnstileId {
        let pool = &mut self.pool;
        let turnstile = TurnstileId::at(pool.free[pool.in_use % RECORDS].into());
        pool.in_use += 1;
        pool.in_use_by_region[usize::from(key.region())] += 1;
        let next_in_bucket = core::mem::replace(&mut pool.buckets[bucket(key)], turnstile.into());

        let record = &mut self[turnstile];
        record.key = key;
        record.is_lock = is_lock;
        record.next_in_bucket = next_in_bucket;
        turnstile
    }

    /// Gives a turnstile back if it has neither a waiter nor an heir.
    #[inline]
    pub(crate) fn release_if_unused(&mut self, turnstile: TurnstileId) {
        if !self[turnstile].is_unused() {
            return;
        }
        if self[turnstile].inheritor().is_some() {
            self.set_inheritor(turnstile, None);
        }

        let (key, after) = (self[turnstile].key, self[turnstile].next_in_bucket);
        let mut before = None;
        let mut link = self.pool.buckets[bucket(key)];
        while let Some(other) = link.get().filter(|&other| other != turnstile) {
            before = Some(other);
            link = self[other].next_in_bucket;
        }
        match before {
            Some(before) => self[before].next_in_bucket = after,
            None => self.pool.buckets[bucket(key)] = after,
        }

        let pool = &mut self.pool;
        pool.in_use_by_region[usize::from(key.region())] -= 1;
        pool.in_use -= 1;
        pool.free[pool.in_use % RECORDS] = turnstile.index() as u16;
    }
}
