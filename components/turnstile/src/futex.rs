//! Wait, wake, requeue and cancel.

use microkit_futex_abi::atomic::Ordering::{Relaxed, Release};
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Error, Key, MAX_WAIT_WORDS, Place, Request};

use crate::records::{TurnstileId, WaiterId, WaiterSet};
use crate::validate::Owner;
use crate::{Core, Decision, Handled, Platform, Trace, done};

pub const ANY_MASK: u32 = u32::MAX;

impl<P: Platform> Core<'_, P> {
    #[inline]
    pub(crate) fn wait(&mut self, caller: ClientId, request: &Request) -> Handled {
        let region = self.check_place(caller, request.place)?;
        let waiter = self.check_waiter(caller, request)?;
        let owner = self.check_owner(region, request.owner)?;
        let (key, other) = (request.place.key(), request.other.key());
        if request.mask == 0 {
            return Err(Error::Invalid);
        }
        if request.has(flag::RELOCK_OTHER | flag::UNLOCK_OTHER) {
            self.check_lock(caller, request.other)?;
            if other == key {
                return Err(Error::SameWord);
            }
            if !waiter.is_blocking() || request.has(flag::WAKE_OTHER) {
                return Err(Error::Invalid);
            }
        } else if request.has(flag::WAKE_OTHER) {
            self.check_place(caller, request.other)?;
        }
        self.check_kind(key, false)?;
        let deadline = self.deadline(caller, request)?;

        // Compare first: the wake below may move a counter that the two words share.
        let unchanged = self.still_holds(request.place, request.expected);
        if request.has(flag::WAKE_OTHER) {
            self.wake_key(caller, other, request.other_count, ANY_MASK)?;
        } else if request.has(flag::UNLOCK_OTHER) {
            self.hand_on_from(caller, other);
        }

        if !unchanged {
            return Err(Error::ValueChanged);
        }
        if owner == Owner::Dead {
            return Err(Error::OwnerDead);
        }
        deadline.check_ahead()?;
        let turnstile = self.turnstile_of_kind(key, false)?;
        // This can change who waits for whom, so it comes before the search for a cycle.
        self.give_up_grant(waiter);
        let inheritor = owner.alive().or_else(|| self.state[turnstile?].inheritor());
        if let Some(inheritor) = inheritor.filter(|_| waiter.is_blocking()) {
            self.refuse_cycle(caller, ClientSet::of(caller), inheritor)?;
        }

        let turnstile = turnstile.unwrap_or_else(|| self.state.find_or_take(key, false));
        self.start_waiting(waiter, turnstile, request.mask);
        if request.has(flag::RELOCK_OTHER) {
            self.state[waiter].relocks = true;
            self.state[waiter].lock = other;
        }
        self.start_timing(waiter, deadline);
        if let Some(owner) = owner.alive() {
            self.appoint_inheritor(turnstile, owner);
        }
        Ok(Decision::Queued)
    }

    #[inline(never)]
    pub(crate) fn wait_any(&mut self, caller: ClientId, request: &Request) -> Handled {
        let copy = self.platform.mailbox(caller).words.each_ref();
        let copy: [_; MAX_WAIT_WORDS] =
            copy.map(|[place, expected]| (Place(place.load(Relaxed)), expected.load(Relaxed)));
        let words = copy.get(..request.count as usize).ok_or(Error::Invalid)?;
        if words.is_empty() || request.slot != 0 {
            return Err(Error::Invalid);
        }
        let first = self.check_waiter(caller, request)?;
        for &(place, _) in words {
            self.check_place(caller, place)?;
            self.check_kind(place.key(), false)?;
        }
        let deadline = self.deadline(caller, request)?;
        if !words.iter().all(|&(place, expected)| self.still_holds(place, expected)) {
            return Err(Error::ValueChanged);
        }
        deadline.check_ahead()?;
        self.give_up_grant(first);
        // A wait on one word binds its client like any other.
        if let [(place, _)] = words
            && let Some(inheritor) =
                self.state.find(place.key()).and_then(|at| self.state[at].inheritor())
        {
            self.refuse_cycle(caller, ClientSet::of(caller), inheritor)?;
        }

        for (number, &(place, _)) in words.iter().enumerate() {
            self.wait_on_key(WaiterId::new(caller, number), place.key());
        }
        self.start_timing(first, deadline);
        Ok(Decision::Queued)
    }

    /// Queues `waiter` for any wake on a key that is not a lock's.
    pub(crate) fn wait_on_key(&mut self, waiter: WaiterId, key: Key) {
        self.give_up_grant(waiter);
        let turnstile = self.state.find_or_take(key, false);
        self.start_waiting(waiter, turnstile, ANY_MASK);
    }

    #[inline]
    fn start_waiting(&mut self, waiter: WaiterId, turnstile: TurnstileId, mask: u32) {
        self.state[waiter.client()].woken.remove(waiter.alone());
        self.state[waiter].mask = mask;
        self.state[waiter].relocks = false;
        self.state.issue_ticket(waiter);
        self.state.enqueue(waiter, turnstile);
    }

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
    fn wake_key(&mut self, waker: ClientId, key: Key, count: u64, mask: u32) -> Result<u32, Error> {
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

    #[inline(never)]
    pub(crate) fn requeue(&mut self, caller: ClientId, request: &Request) -> Handled {
        let to_lock = request.has(flag::RELOCK_OTHER);
        let (source, target) = (request.place.key(), request.other.key());
        self.check_place(caller, request.place)?;
        let region = self.check_place(caller, request.other)?;
        let owner = self.check_owner(region, request.owner)?;
        if source == target {
            return Err(Error::SameWord);
        }
        if if to_lock { request.count != 0 } else { owner != Owner::Nobody } {
            return Err(Error::Invalid);
        }
        let from = self.turnstile_of_kind(source, false)?;
        let onto = self.turnstile_of_kind(target, to_lock)?;
        if !self.still_holds(request.place, request.expected) {
            return Err(Error::ValueChanged);
        }

        let mut binding = ClientSet::EMPTY;
        let queue = from.into_iter().flat_map(|from| self.state.queue(from));
        for waiter in queue.skip(request.count as usize).take(request.other_count as usize) {
            if to_lock && !(self.state[waiter].relocks && self.state[waiter].lock == target) {
                return Err(Error::MixedUse);
            }
            if waiter.is_blocking() && self.state.stuck_at(waiter.client()).is_some() {
                binding.insert(waiter.client());
            }
        }
        let holder =
            owner.alive().filter(|_| self.still_holds(request.other, request.other_expected));
        if let Some(inheritor) = holder.or_else(|| self.state[onto?].inheritor()) {
            self.refuse_cycle(caller, binding, inheritor)?;
        }

        let woken = self.wake_key(caller, source, request.count.into(), ANY_MASK)?;
        let mut moved = 0;
        while u64::from(moved) < request.other_count
            && let Some(waiter) =
                self.state.find(source).and_then(|from| self.state[from].first.get())
        {
            if to_lock {
                self.move_to_lock(waiter, holder);
            } else if self.move_to_word(waiter, target).is_err() {
                break;
            }
            moved += 1;
        }
        if let Some(onto) = self.state.find(target) {
            self.break_cycle(onto);
        }
        done(woken | moved << 16)
    }

    /// The waiter keeps its deadline, and goes behind its equals on the new word.
    fn move_to_word(&mut self, waiter: WaiterId, key: Key) -> Result<(), Error> {
        let turnstile = self.turnstile_of_kind(key, false)?;
        self.state.dequeue(waiter);
        let turnstile = turnstile.unwrap_or_else(|| self.state.find_or_take(key, false));
        self.state.issue_ticket(waiter);
        self.state.enqueue(waiter, turnstile);
        self.trace_wait(waiter);
        Ok(())
    }

    pub(crate) fn cancel(&mut self, caller: ClientId, request: &Request) -> Handled {
        let waiter = self.check_slot(caller, request.slot)?;
        self.withdraw(caller, waiter.alone());
        done(0)
    }

    /// Ends a client's waits, and passes on any wake or lock that they were given and did not use.
    #[inline(never)]
    pub(crate) fn withdraw(&mut self, client: ClientId, waiters: WaiterSet) {
        // The words of one call leave together, so the set is read afresh.
        while let Some(waiter) = self.state[client].queued.within(waiters).of(client).next() {
            self.leave_queues(waiter);
            self.platform.trace(Trace::Leaves { client, slot: waiter.slot() as u8, answer: None });
        }
        // What is passed on must go to the best waiter as things now stand.
        self.settle_priorities();
        for waiter in self.state[client].heirs.within(waiters).of(client) {
            self.give_up_grant(waiter);
        }
        let woken = self.state[client].woken.within(waiters);
        self.state[client].woken.remove(waiters);
        for waiter in woken.of(client) {
            // If the word has become a lock, the wake is of use to nobody.
            let _ = self.wake_key(client, self.state[waiter].woken_on, 1, self.state[waiter].mask);
        }
    }
}
