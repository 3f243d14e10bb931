//! Beginning a wait, and withdrawing one.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{
    ClientId, ClientSet, Error, Key, MAX_WAIT_WORDS, OwnerId, Place, Request,
};

use crate::ids::{TurnstileId, TurnstileLink, WaiterId, WaiterSet};
use crate::records::WaitKind;
use crate::timeout::LIMIT_FLAGS;
use crate::validate::Owner;
use crate::wake::ANY_MASK;
use crate::{Core, Decision, Handled, Platform, Trace, done};

impl<P: Platform> Core<'_, P> {
    /// A short cut for the usual wait: a blocking one that is sure to sleep, with no deadline, on a
    /// word that nobody owns. For any other it changes nothing and returns `None`.
    #[inline(always)]
    pub(crate) fn wait_fast(&mut self, caller: ClientId, request: &Request) -> Option<Handled> {
        let (waiter, key) = (WaiterId::new(caller, 0), request.place.key());
        let is_usual = (request.slot, request.owner) == (0, OwnerId::NONE)
            && !request.has(!flag::WAKE_OTHER)
            && request.mask != 0
            && self.check_place(caller, request.place).is_ok()
            && self.check_waiter(caller, request).is_ok()
            && self.still_holds(request.place, request.expected);
        if !is_usual {
            return None;
        }

        let wakes = request.has(flag::WAKE_OTHER);
        if wakes || self.state[waiter].turnstile != TurnstileLink::NONE {
            // These steps cannot be undone, so the word must be known to have no owner first.
            if self.state.find(key).is_some() {
                return None;
            }
            if wakes {
                self.check_place(caller, request.other).ok()?;
                let (other, count) = (request.other.key(), request.other_count);
                if let Err(error) = self.wake_key(Some(caller), other, count, ANY_MASK) {
                    return Some(Err(error));
                }
                // The wake may have moved waiters to a lock at this very word.
                if self.state.find(key).is_some() {
                    return Some(Err(Error::MixedUse));
                }
            }
            self.give_up_grant(waiter);
        }

        // A turnstile that this takes from the pool passes the test below.
        let turnstile = self.state.find_or_take(key, false);
        if self.state[turnstile].is_lock || self.state[turnstile].inheritor().is_some() {
            return None;
        }
        self.start_waiting(waiter, turnstile, request.mask);
        Some(Ok(Decision::Queued))
    }

    /// `Op::Wait`: queues the caller on `place` if that still holds `expected`.
    ///
    /// A wake or an unlock of `other` that the flags ask for takes place unless the request is
    /// malformed, whether or not the caller then waits. The wait fails with `ValueChanged`,
    /// `OwnerDead`, `TimedOut` or `Deadlock`, or because the caller is not wired for it.
    #[inline(always)]
    pub(crate) fn wait(&mut self, caller: ClientId, request: &Request) -> Handled {
        let region = self.check_place(caller, request.place)?;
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
            if request.slot != 0 || request.has(flag::WAKE_OTHER) {
                return Err(Error::Invalid);
            }
        } else if request.has(flag::WAKE_OTHER) {
            self.check_place(caller, request.other)?;
        }
        self.check_kind(key, false)?;
        // These errors are held back until the other word has been seen to.
        let waiter = self.check_waiter(caller, request);
        let deadline = self.deadline(caller, request);

        // Compare first: the wake below may move a counter that the two words share.
        let unchanged = self.still_holds(request.place, request.expected);
        if request.has(flag::WAKE_OTHER) {
            self.wake_key(Some(caller), other, request.other_count, ANY_MASK)?;
        } else if request.has(flag::UNLOCK_OTHER) {
            self.hand_off_from(caller, other);
        }

        let (waiter, deadline) = (waiter?, deadline?);
        if !unchanged {
            return Err(Error::ValueChanged);
        }
        if owner == Owner::Dead {
            return Err(Error::OwnerDead);
        }
        deadline.check_ahead()?;
        let turnstile = self.refresh_and_find(key, false)?;
        // This can change who waits for whom, so it comes before the search for a cycle.
        self.give_up_grant(waiter);
        let inheritor = owner.alive().or_else(|| self.state[turnstile?].inheritor());
        if let Some(inheritor) =
            inheritor.filter(|_| waiter.is_blocking() && !deadline.allows_cycle())
        {
            self.refuse_cycle(caller, ClientSet::of(caller), inheritor)?;
        }

        let turnstile = turnstile.unwrap_or_else(|| self.state.find_or_take(key, false));
        self.start_waiting(waiter, turnstile, request.mask);
        if request.has(flag::RELOCK_OTHER) {
            self.state[waiter].kind = WaitKind::Relock;
            self.state[waiter].lock = other;
        }
        self.start_timing(waiter, deadline);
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
        request: &Request,
    ) -> Handled {
        if request.slot != 0 {
            return Err(Error::Invalid);
        }
        let plain = Request {
            flags: request.flags & LIMIT_FLAGS,
            place: request.place,
            expected: request.expected,
            deadline: request.deadline,
            mask: ANY_MASK,
            ..Request::default()
        };
        let decision = self.wait(caller, &plain)?;
        self.state[WaiterId::new(caller, 0)].kind = kind;
        Ok(decision)
    }

    /// `Op::WaitAny`: queues the caller on each of the mailbox's words, if all still hold their
    /// values. A wake on any ends the whole wait, and the answer is that word's index.
    #[inline(never)]
    pub(crate) fn wait_any(&mut self, caller: ClientId, request: &Request) -> Handled {
        // The words are copied first, so that the client cannot change what has been validated.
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
            && !deadline.allows_cycle()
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

    #[inline(always)]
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

    /// `Op::Cancel`: ends the wait in `slot` with no answer, and passes on whatever it was given.
    pub(crate) fn cancel(&mut self, caller: ClientId, request: &Request) -> Handled {
        let waiter = self.check_slot(caller, request.slot)?;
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
