//! Waking.

use microkit_futex_abi::atomic::Ordering::{Relaxed, Release};
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, ClientId, Error, Key, Request};

use crate::records::WaiterId;
use crate::{Core, Handled, Platform, done};

pub const ANY_MASK: u32 = u32::MAX;

impl<P: Platform> Core<'_, P> {
    #[inline]
    pub(crate) fn wake(&mut self, caller: ClientId, request: &Request) -> Handled {
        let region = self.check_place(caller, request.place)?;
        let key = request.place.key();
        if request.mask == 0 {
            return Err(Error::Invalid);
        }
        if request.has(flag::WAKE_OTHER) {
            self.check_place(caller, request.other)?;
            self.check_kind(request.other.key(), false)?;
        }
        let successor =
            request.has(flag::HAND_OFF).then(|| self.first_to_wake(key, request.mask)).flatten();

        let mut woken = self.wake_key(caller, key, request.count.into(), request.mask)?;
        if let Some(successor) =
            successor.filter(|&client| woken > 0 && region.writers.contains(client))
            && let Some(turnstile) = self.state.find(key).filter(|&at| !self.state[at].is_lock)
        {
            self.appoint_inheritor(turnstile, successor);
        }
        if request.has(flag::WAKE_OTHER) {
            // The first wake may have moved waiters to a lock there, which leaves none to wake.
            woken += self
                .wake_key(caller, request.other.key(), request.other_count, ANY_MASK)
                .unwrap_or(0);
        }
        done(woken)
    }

    fn first_to_wake(&self, key: Key, mask: u32) -> Option<ClientId> {
        let mut queue = self.state.queue(self.state.find(key)?);
        queue.find(|&waiter| self.state[waiter].mask & mask != 0).map(WaiterId::client)
    }

    /// Wakes up to `count` waiters on `key`. A waker that inherited from them has let go of the word.
    #[inline]
    pub(crate) fn wake_key(
        &mut self,
        waker: ClientId,
        key: Key,
        count: u64,
        mask: u32,
    ) -> Result<u32, Error> {
        let turnstile = self.turnstile_of_kind(key, false)?;
        self.move_counter(key);
        let Some(turnstile) = turnstile.filter(|_| count > 0) else { return Ok(0) };
        if self.state[turnstile].inheritor() == Some(waker) {
            self.state.set_inheritor(turnstile, None);
        }

        let mut woken = 0;
        let mut cursor = self.state[turnstile].first.get();
        while let Some(waiter) = cursor.filter(|_| u64::from(woken) < count) {
            cursor = self.state[waiter].next.get();
            if self.state[waiter].mask & mask == 0 {
                continue;
            }
            // Its siblings leave with it, so the cursor must not rest on one.
            while let Some(sibling) = cursor.filter(|next| next.is_sibling_of(waiter)) {
                cursor = self.state[sibling].next.get();
            }
            woken += 1;
            if self.state[waiter].relocks {
                self.move_to_lock(waiter, None);
            } else {
                self.state[waiter].woken_on = key;
                self.state[waiter.client()].woken.insert(waiter.alone());
                let index = if waiter.is_blocking() { waiter.number() as u32 } else { 0 };
                self.complete(waiter, Answer::done(index));
            }
        }
        Ok(woken)
    }

    /// Fails the waits, still on their way, of clients that read an unmapped word before this wake.
    #[inline]
    pub(crate) fn move_counter(&self, key: Key) {
        if self.config.is_unmapped(key) {
            let counter = self.platform.counter(key);
            // Pairs with a waiter's acquire: one that sees the new count sees the waker's store too.
            counter.store(counter.load(Relaxed).wrapping_add(1), Release);
        }
    }
}
