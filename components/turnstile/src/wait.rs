//! Beginning a wait, and withdrawing one.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::{ClientId, ClientSet, Error, Key, MAX_WAIT_WORDS, Place};

use crate::arguments::{Relock, Seen, Wait, Waiting};
use crate::ids::{TurnstileId, WaiterId, WaiterSet};
use crate::records::WaitKind;
use crate::validate::Owner;
use crate::wake::ANY_MASK;
use crate::{Core, Decision, Handled, Platform, Trace, done};

impl<P: Platform> Core<'_, P> {
    /// `Wait`: queues the caller on a word if that is still as it was seen.
    ///
    /// A wake or an unlock of a second word takes place unless the request is
    /// malformed, whether or not the caller then waits. The wait fails with `ValueChanged`,
    /// `OwnerDead`, `TimedOut` or `Deadlock`, or because the caller is not wired for it.
    ///
    /// It is inlined so that a caller with constant arguments gets only the steps that it needs.
    #[inline(always)]
    pub(crate) fn wait(&mut self, caller: ClientId, wait: Wait) -> Handled {
        let region = self.check_place(caller, wait.word.place)?;
        let owner = self.check_owner(region, wait.owner)?;
        let key = wait.word.place.key();
        if wait.mask == 0 {
            return Err(Error::Invalid);
        }
        if let Some(lock) = wait.relock.map(|it| it.lock).or(wait.unlock) {
            self.check_lock(caller, lock)?;
            if lock.key() == key {
                return Err(Error::SameWord);
            }
            if wait.waiting.slot != 0 || wait.also_wake.is_some() {
                return Err(Error::Invalid);
            }
        } else if let Some(others) = wait.also_wake {
            self.check_place(caller, others.place)?;
        }
        let found = self.refresh_and_find(key, false)?;
        // These errors are held back until the other word has been seen to.
        let refusal = self.check_waiter(caller, wait.waiting.slot).err();
        let deadline = self.deadline(caller, wait.waiting.limit);

        // Compare first: the wake below may move a counter that the two words share.
        let unchanged = self.still_holds(wait.word);
        if let Some(others) = wait.also_wake {
            self.wake_key(Some(caller), others.place.key(), others.count, ANY_MASK)?;
        } else if let Some(lock) = wait.unlock {
            self.hand_off_from(caller, lock.key());
        }

        if let Some(error) = refusal {
            return Err(error);
        }
        let (waiter, deadline) = (WaiterId::of_slot(caller, wait.waiting.slot), deadline?);
        if !unchanged {
            return Err(Error::ValueChanged);
        }
        if owner == Owner::Dead {
            return Err(Error::OwnerDead);
        }
        deadline.check_ahead()?;
        // Seeing to the other word may have emptied this one's queue, or made it a lock's.
        let has_other = wait.also_wake.is_some() || wait.unlock.is_some();
        let turnstile = if has_other { self.refresh_and_find(key, false)? } else { found };
        // This can change who waits for whom, so it comes before the search for a cycle.
        self.give_up_grant(waiter);
        let inheritor = owner.alive().or_else(|| self.state[turnstile?].inheritor());
        if let Some(inheritor) =
            inheritor.filter(|_| waiter.is_blocking() && !deadline.allows_cycle())
        {
            self.refuse_cycle(caller, ClientSet::of(caller), inheritor)?;
        }

        let turnstile = turnstile.unwrap_or_else(|| self.state.find_or_take(key, false));
        self.start_waiting(waiter, turnstile, wait.mask);
        self.start_timing(waiter, deadline);
        if let Some(Relock { lock, keeps_limit }) = wait.relock {
            self.state[waiter].kind = WaitKind::Relock;
            self.state[waiter].lock = lock.key();
            self.state[waiter].keeps_limit = keeps_limit;
        }
        if let Some(owner) = owner.alive() {
            self.appoint_inheritor(turnstile, owner);
        }
        Ok(Decision::Queued)
    }

    /// A blocking wait of a special kind, with no owner, mask or second word.
    #[inline(never)]
    pub(crate) fn wait_as(
        &mut self,
        kind: WaitKind,
        caller: ClientId,
        word: Seen,
        waiting: Waiting,
    ) -> Handled {
        if waiting.slot != 0 {
            return Err(Error::Invalid);
        }
        let decision = self.wait(caller, Wait::plain(word, waiting))?;
        self.state[WaiterId::new(caller, 0)].kind = kind;
        Ok(decision)
    }

    /// `WaitAny`: queues the caller on the first `count` of the mailbox's words, if all still
    /// hold their values. A wake on any ends the whole wait, and the answer is that word's index.
    #[inline(never)]
    pub(crate) fn wait_any(&mut self, caller: ClientId, count: usize, waiting: Waiting) -> Handled {
        // The words are copied first, so that the client cannot change what has been validated.
        let copy = self.platform.mailbox(caller).words.each_ref();
        let copy: [_; MAX_WAIT_WORDS] = copy.map(|[place, expected]| Seen {
            place: Place(place.load(Relaxed)),
            expected: expected.load(Relaxed),
        });
        let words = copy.get(..count).ok_or(Error::Invalid)?;
        if words.is_empty() || waiting.slot != 0 {
            return Err(Error::Invalid);
        }
        let first = self.check_waiter(caller, 0)?;
        for &Seen { place, .. } in words {
            self.check_place(caller, place)?;
            self.check_kind(place.key(), false)?;
        }
        let deadline = self.deadline(caller, waiting.limit)?;
        if !words.iter().all(|&word| self.still_holds(word)) {
            return Err(Error::ValueChanged);
        }
        deadline.check_ahead()?;
        self.give_up_grant(first);
        // A wait on one word binds its client like any other.
        if let [Seen { place, .. }] = words
            && !deadline.allows_cycle()
            && let Some(inheritor) =
                self.state.find(place.key()).and_then(|at| self.state[at].inheritor())
        {
            self.refuse_cycle(caller, ClientSet::of(caller), inheritor)?;
        }

        for (number, word) in words.iter().enumerate() {
            self.wait_on_key(WaiterId::new(caller, number), word.place.key());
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
        // `serve` has already forgotten the wakes of a blocking call.
        if !waiter.is_blocking() {
            self.state[waiter.client()].woken.remove(waiter.alone());
        }
        self.state[waiter].mask = mask;
        self.state[waiter].kind = WaitKind::Plain;
        self.state.issue_ticket(waiter);
        self.state.enqueue(waiter, turnstile);
    }

    /// `Cancel`: ends the wait in `slot` with no answer, and passes on whatever it was given.
    pub(crate) fn cancel(&mut self, caller: ClientId, slot: u8) -> Handled {
        let waiter = self.check_slot(caller, slot)?;
        self.withdraw(caller, waiter.alone());
        self.pass_on_wakes(caller, waiter.alone());
        done(0)
    }

    /// Ends a client's waits, and passes on any lock that they were granted and did not claim.
    #[inline(never)]
    pub(crate) fn withdraw(&mut self, client: ClientId, waiters: WaiterSet) {
        // The words of one call leave together, so the set is read afresh.
        while let Some(waiter) = self.state[client].queued.within(waiters).of(client).next() {
            self.leave_queues(waiter);
            self.platform.trace(Trace::Leaves { client, slot: waiter.slot() as u8, answer: None });
        }
        // What is passed on must go to the best waiter as things now stand.
        self.settle_priorities();
        for waiter in self.state[client].grantees.within(waiters).of(client) {
            self.give_up_grant(waiter);
        }
    }
}
