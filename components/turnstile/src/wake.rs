//! Waking, and passing on a wake that its waiter will not use.

use microkit_futex_abi::atomic::Ordering::{Relaxed, Release};
use microkit_futex_abi::{Answer, ClientId, Error, Key};

use crate::arguments::Waiters;
use crate::ids::{WaiterId, WaiterSet};
use crate::records::WaitKind;
use crate::{Core, Handled, Platform, done};

pub const ANY_MASK: u32 = u32::MAX;

impl<P: Platform> Core<'_, P> {
    /// `Wake`: wakes the best of the `waiters` that share a bit with `mask`, and then any
    /// `others`. Answers with how many in all. With `hands_off` the first inherits from the rest.
    #[inline(always)]
    pub(crate) fn wake(
        &mut self,
        caller: ClientId,
        waiters: Waiters,
        mask: u32,
        hands_off: bool,
        others: Option<Waiters>,
    ) -> Handled {
        self.check_place(caller, waiters.place)?;
        let (key, count) = (waiters.place.key(), waiters.count);
        if mask == 0 {
            return Err(Error::Invalid);
        }
        if let Some(others) = others {
            self.check_place(caller, others.place)?;
            self.check_kind(others.place.key(), false)?;
        }

        let mut woken = if hands_off {
            self.wake_and_hand_off(caller, key, count, mask)?
        } else {
            self.wake_key(Some(caller), key, count, mask)?
        };
        if let Some(others) = others {
            // The first wake may have moved waiters to a lock there, which leaves none to wake.
            woken += self
                .wake_key(Some(caller), others.place.key(), others.count, ANY_MASK)
                .unwrap_or(0);
        }
        done(woken)
    }

    /// [`wake_key`](Self::wake_key), after which the first that it woke inherits from the rest.
    #[inline(never)]
    fn wake_and_hand_off(
        &mut self,
        waker: ClientId,
        key: Key,
        count: u64,
        mask: u32,
    ) -> Result<u32, Error> {
        let first = self.first_to_wake(key, mask);
        let woken = self.wake_key(Some(waker), key, count, mask)?;
        // A client that cannot write to the word could never release it.
        let region = self.config.region(key);
        let can_own =
            |waiter: &WaiterId| region.is_some_and(|it| it.writers.contains(waiter.client()));
        if let Some(first) = first.filter(|first| woken > 0 && can_own(first))
            && let Some(turnstile) = self.state.find(key).filter(|&at| !self.state[at].is_lock)
        {
            self.state[first].kind = WaitKind::HandedOff;
            self.appoint_inheritor(turnstile, first.client());
        }
        Ok(woken)
    }

    fn first_to_wake(&self, key: Key, mask: u32) -> Option<WaiterId> {
        self.state.queue(self.state.find(key)?).find(|&waiter| self.state[waiter].mask & mask != 0)
    }

    /// Wakes up to `count` waiters on `key`, and returns how many. A `waker` that inherited from
    /// them has let go of the word. There is none when the server wakes on a client's behalf.
    #[inline]
    pub(crate) fn wake_key(
        &mut self,
        waker: Option<ClientId>,
        key: Key,
        count: u64,
        mask: u32,
    ) -> Result<u32, Error> {
        let turnstile = self.refresh_and_find(key, false)?;
        self.move_counter(key);
        let Some(turnstile) = turnstile.filter(|_| count > 0) else { return Ok(0) };
        if self.state[turnstile].inheritor().is_some_and(|inheritor| Some(inheritor) == waker) {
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
            if self.state[waiter].kind == WaitKind::Relock {
                self.move_to_lock(waiter, None);
            } else {
                // This is kept in case the wake has to be passed on.
                self.state[waiter].woken_on = key;
                self.state[waiter].mask = mask;
                self.state[waiter.client()].woken.insert(waiter.alone());
                let index = if waiter.is_blocking() { waiter.number() as u32 } else { 0 };
                self.complete_inline(waiter, Answer::done(index));
            }
        }
        Ok(woken)
    }

    /// Repeats, for another waiter, each wake that `waiters` of `client` were given and did not use.
    #[inline(never)]
    pub(crate) fn pass_on_wakes(&mut self, client: ClientId, waiters: WaiterSet) {
        let woken = self.state[client].woken.within(waiters);
        self.state[client].woken.remove(waiters);
        for waiter in woken.of(client) {
            let (key, mask) = (self.state[waiter].woken_on, self.state[waiter].mask);
            let inheritor = self.state.find(key).and_then(|at| self.state[at].inheritor());
            // The client goes on owning the word, unless it was this very wake that made it the
            // owner. If the word has become a lock, the wake is of use to nobody.
            let _ = if self.state[waiter].kind == WaitKind::HandedOff && inheritor == Some(client) {
                self.wake_and_hand_off(client, key, 1, mask)
            } else {
                self.wake_key(None, key, 1, mask)
            };
        }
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
