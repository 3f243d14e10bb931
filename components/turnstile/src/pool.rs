//! The pool of turnstiles, and the table that finds one by its key.
//!
//! The table is hashed, and each bucket is a digital search tree: at depth n, bit n of the key picks
//! the branch. So even for keys that a client has chosen to collide, a search takes no more steps
//! than a key has bits.

use microkit_futex_abi::Key;
use zerocopy::FromZeros;

use crate::records::{Graph, RECORDS, TurnstileId, TurnstileLink};

#[derive(FromZeros)]
#[repr(C)]
pub struct Pool {
    pub in_use: usize,
    pub in_use_by_region: [u16; 256],
    /// A stack: the entries from `in_use` on are free.
    pub free: [u16; RECORDS],
    /// Two branches for each turnstile, and then the buckets' roots.
    hooks: [TurnstileLink; Hook::COUNT],
}

/// The bucket of `key`, by Fibonacci hashing, which spreads the evenly spaced words of an array.
#[inline]
pub fn bucket_of(key: Key) -> u16 {
    (key.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - RECORDS.ilog2())) as u16
}

/// A place in the table on which a turnstile can hang.
#[derive(Clone, Copy, FromZeros)]
pub struct Hook(u16);

impl Hook {
    const COUNT: usize = (3 * RECORDS).next_power_of_two();

    #[inline]
    fn root(key: Key) -> Self {
        Self((2 * RECORDS) as u16 + bucket_of(key))
    }

    #[inline]
    fn branch(turnstile: TurnstileId, bit: u64) -> Self {
        Self(2 * turnstile.index() as u16 + (bit & 1) as u16)
    }

    #[inline]
    fn index(self) -> usize {
        usize::from(self.0) % Self::COUNT
    }
}

impl Pool {
    pub fn fill(&mut self) {
        for (index, entry) in self.free.iter_mut().enumerate() {
            *entry = index as u16;
        }
    }

    #[inline]
    fn at(&self, hook: Hook) -> Option<TurnstileId> {
        self.hooks[hook.index()].get()
    }

    #[inline]
    fn unhook(&mut self, hook: Hook) -> Option<TurnstileId> {
        core::mem::replace(&mut self.hooks[hook.index()], TurnstileLink::NONE).get()
    }

    #[inline]
    fn any_branch(&self, turnstile: TurnstileId) -> Option<TurnstileId> {
        self.at(Hook::branch(turnstile, 0)).or(self.at(Hook::branch(turnstile, 1)))
    }
}

impl Graph<'_> {
    /// The turnstile of `key`, or the hook on which it would hang.
    #[inline]
    fn search(&self, key: Key) -> Result<TurnstileId, Hook> {
        let (mut hook, mut bits) = (Hook::root(key), key.0);
        loop {
            let turnstile = self.pool.at(hook).ok_or(hook)?;
            if self[turnstile].key == key {
                return Ok(turnstile);
            }
            (hook, bits) = (Hook::branch(turnstile, bits), bits >> 1);
        }
    }

    #[inline]
    pub(crate) fn find(&self, key: Key) -> Option<TurnstileId> {
        self.search(key).ok()
    }

    /// The turnstile of `key`, from the pool if it has none. One that it has is of the right kind.
    #[inline]
    pub(crate) fn find_or_take(&mut self, key: Key, is_lock: bool) -> TurnstileId {
        self.search(key).unwrap_or_else(|hook| {
            let turnstile = TurnstileId::at(self.pool.free[self.pool.in_use % RECORDS].into());
            self.pool.in_use += 1;
            self.pool.in_use_by_region[usize::from(key.region())] += 1;
            self[turnstile].key = key;
            self[turnstile].is_lock = is_lock;
            self.hang(turnstile, hook);
            turnstile
        })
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
        self.pool.unhook(self[turnstile].hook);
        if let Some(below) = self.pool.any_branch(turnstile) {
            self.replace_by_leaf(turnstile, below);
        }
        let region = self[turnstile].key.region();
        let pool = &mut self.pool;
        pool.in_use_by_region[usize::from(region)] -= 1;
        pool.in_use -= 1;
        pool.free[pool.in_use % RECORDS] = turnstile.index() as u16;
    }

    /// Any leaf under a turnstile shares the bits that lead to it, and so can take its place.
    #[cold]
    fn replace_by_leaf(&mut self, turnstile: TurnstileId, mut leaf: TurnstileId) {
        while let Some(below) = self.pool.any_branch(leaf) {
            leaf = below;
        }
        self.pool.unhook(self[leaf].hook);
        self.hang(leaf, self[turnstile].hook);
        for bit in 0..2 {
            if let Some(child) = self.pool.unhook(Hook::branch(turnstile, bit)) {
                self.hang(child, Hook::branch(leaf, bit));
            }
        }
    }

    #[inline]
    fn hang(&mut self, turnstile: TurnstileId, hook: Hook) {
        self.pool.hooks[hook.index()] = turnstile.into();
        self[turnstile].hook = hook;
    }
}

#[cfg(test)]
mod tests {
    extern crate std;

    use std::collections::BTreeSet;
    use std::vec::Vec;

    use super::*;
    use crate::State;

    #[test]
    fn the_words_of_an_array_spread_over_the_buckets() {
        for stride in [1, 4, 8, 64] {
            let buckets = (0..64).map(|index| bucket_of(Key::new(1, index * stride)));
            assert!(BTreeSet::from_iter(buckets).len() >= 48, "at a stride of {stride}");
        }
    }

    #[test]
    fn keys_that_share_a_bucket_stay_findable_and_shallow_as_others_come_and_go() {
        let colliding = (0..).map(Key).filter(|&key| bucket_of(key) == 0);
        let keys: Vec<_> = colliding.take(200).collect();
        let mut state = State::new_zeroed();
        let mut graph = Graph::new(&mut state);
        let mut present = [None; 200];

        for step in 0..2000 {
            let index = (step * step / 7 + step) % keys.len();
            match present[index].take() {
                Some(turnstile) => graph.release_if_unused(turnstile),
                None => present[index] = Some(graph.find_or_take(keys[index], false)),
            }
            assert!(keys.iter().zip(present).all(|(&key, held)| graph.find(key) == held));
            assert_eq!(graph.pool.in_use, present.iter().flatten().count());
        }

        let parent = |&turnstile: &TurnstileId| {
            let hook = graph[turnstile].hook.index();
            (hook < 2 * RECORDS).then(|| TurnstileId::at(hook / 2))
        };
        let depths = present.map(|held| core::iter::successors(held, parent).count());
        assert!((5..=16).contains(depths.iter().max().unwrap()), "{depths:?}");
    }
}
