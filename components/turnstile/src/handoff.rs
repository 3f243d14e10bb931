//! Queues for locks, and the hand-off from one owner to the next.
//!
//! The server never writes a lock word. An owner that has waiters leaves the word *released*, a
//! state that no client takes without leave, and asks the server to hand it on. The server grants it
//! to the best waiter, the **heir**, which inherits from the rest and writes its own id. A grant is
//! only leave to try: the heir claims by compare-and-swap, so mutual exclusion never rests on the
//! server's records.
//!
//! The heir makes no request when it claims. It raises `claimed` in its mailbox, and the server
//! drops its record of the heir when it next comes by.
//!
//! No wake-up is lost, because while a lock has waiters one of these holds:
//! - there is an heir, which will claim the word or come back and say who has it;
//! - the inheritor holds the word with the waiters bit set, or is about to set that bit or to ask
//!   for a hand-off. If it dies first, the server hands on for it.

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use microkit_futex_abi::atomic::fence;
use microkit_futex_abi::mailbox::Slot;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Error, Key, OwnerId, Request};

use crate::records::{TurnstileId, TurnstileLink, WaiterId, WaiterLink};
use crate::validate::Owner;
use crate::{Core, Decision, Handled, Platform, done};

impl<P: Platform> Core<'_, P> {
    #[inline(never)]
    pub(crate) fn lock(&mut self, caller: ClientId, request: &Request) -> Handled {
        let region = self.check_lock(caller, request.place)?;
        let owner = self.check_owner(region, request.owner)?;
        let waiter = match request.slot {
            0 if request.has(flag::NO_WAIT) => WaiterId::of_slot(caller, 0),
            _ => self.check_waiter(caller, request)?,
        };
        let key = request.place.key();
        let turnstile = self.turnstile_of_kind(key, true)?;
        let deadline = self.deadline(caller, request)?;

        // An heir that found the lock taken keeps its place in the queue.
        if turnstile.is_none_or(|turnstile| self.state[turnstile].heir != waiter.into()) {
            if request.has(flag::MAY_BORROW)
                && owner == Owner::Nobody
                && turnstile.is_some_and(|turnstile| self.lend(caller, turnstile))
            {
                return Ok(Decision::Answer(Answer::LOAN));
            }
            self.give_up_grant(waiter);
            self.start_contending(waiter);
        }
        if owner == Owner::Dead {
            self.state[waiter].dead_owner = request.owner;
        }

        // A stale view is no error here. Sending the caller round again would let a lower client on
        // another core keep it out of the queue for ever.
        let holder = owner.alive().filter(|_| self.still_holds(request.place, request.expected));
        let may_wait = if request.has(flag::NO_WAIT) {
            Err(Error::WouldBlock)
        } else {
            deadline.check_ahead()
        };
        let decision = self.contend(waiter, key, holder, may_wait)?;
        if matches!(decision, Decision::Queued) {
            self.start_timing(waiter, deadline);
        }
        Ok(decision)
    }

    /// Moves a woken waiter to the queue of the lock that it named, so that a broadcast wakes only
    /// the one that can go on. The waiter has had its wake, so its deadline no longer counts.
    #[inline(never)]
    pub(crate) fn move_to_lock(&mut self, waiter: WaiterId, holder: Option<ClientId>) {
        self.leave_queues(waiter);
        self.start_contending(waiter);
        match self.contend(waiter, self.state[waiter].lock, holder, Ok(())) {
            Ok(Decision::Answer(grant)) => self.deliver(waiter, grant),
            Ok(Decision::Queued | Decision::Gone) => self.trace_wait(waiter),
            // It will meet the same error when it asks for the lock itself.
            Err(_) => self.deliver(waiter, Answer::done(0)),
        }
    }

    fn start_contending(&mut self, waiter: WaiterId) {
        self.state[waiter.client()].woken.remove(waiter.alone());
        self.state[waiter].passed_over = false;
        self.state[waiter].dead_owner = OwnerId::NONE;
        self.state.issue_ticket(waiter);
    }

    /// Grants `waiter` the lock or queues it. `holder` is known to hold it with the waiters bit set.
    fn contend(
        &mut self,
        waiter: WaiterId,
        key: Key,
        holder: Option<ClientId>,
        may_wait: Result<(), Error>,
    ) -> Handled {
        if may_wait.is_ok() {
            self.warn_heir(key, waiter);
        }
        let turnstile = self.turnstile_of_kind(key, true)?;
        let turnstile = turnstile.unwrap_or_else(|| self.state.find_or_take(key, true));
        let record = &self.state[turnstile];
        let is_next = record.heir == waiter.into() || record.is_unused();
        if is_next && holder.is_none() {
            return Ok(Decision::Answer(self.grant(waiter, turnstile)));
        }

        let client = waiter.client();
        let may_queue = may_wait.and_then(|()| match holder.or(record.inheritor()) {
            Some(inheritor) if waiter.is_blocking() => {
                self.refuse_cycle(client, ClientSet::of(client), inheritor)
            }
            _ => Ok(()),
        });
        if is_next {
            self.forget_heir(turnstile);
        }
        if let Err(error) = may_queue {
            if is_next {
                self.hand_on(turnstile);
            }
            return Err(error);
        }
        self.state.enqueue(waiter, turnstile);
        if let Some(holder) = holder {
            self.appoint_inheritor(turnstile, holder);
        }
        Ok(Decision::Queued)
    }

    #[inline(never)]
    pub(crate) fn unlock(&mut self, caller: ClientId, request: &Request) -> Handled {
        self.check_lock(caller, request.place)?;
        self.hand_on_from(caller, request.place.key());
        done(0)
    }

    /// Does nothing unless `former` is the inheritor. A late request is then harmless, even if the
    /// memory has found another use.
    pub(crate) fn hand_on_from(&mut self, former: ClientId, key: Key) {
        self.move_counter(key);
        if let Ok(Some(turnstile)) = self.turnstile_of_kind(key, true)
            && self.state[turnstile].inheritor() == Some(former)
        {
            self.hand_on(turnstile);
        }
    }

    /// Makes the lock's heir its inheritor, choosing an heir if there is none.
    pub(crate) fn hand_on(&mut self, turnstile: TurnstileId) {
        if let Some(heir) = self.state[turnstile].heir.get() {
            self.appoint_inheritor(turnstile, heir.client());
        } else if let Some(best) = self.state[turnstile].first.get() {
            // Naming the heir first keeps the turnstile out of the pool when its queue empties.
            self.state[turnstile].heir = best.into();
            self.leave_queues(best);
            let grant = self.grant(best, turnstile);
            self.deliver(best, grant);
        } else {
            self.state.release_if_unused(turnstile);
        }
    }

    fn grant(&mut self, waiter: WaiterId, turnstile: TurnstileId) -> Answer {
        let key = self.state[turnstile].key;
        self.call_in_loans(|borrowed| borrowed == key);
        self.state[turnstile].heir = waiter.into();
        self.state[waiter].turnstile = turnstile.into();
        self.state[waiter.client()].heirs.insert(waiter.alone());
        self.appoint_inheritor(turnstile, waiter.client());

        let contended = self.state[turnstile].first != WaiterLink::NONE;
        self.slot(waiter).contended.store(contended.into(), Relaxed);
        self.slot(waiter).claimed.store(0, Relaxed);
        Answer::granted(self.state[waiter].dead_owner)
    }

    /// Frees `waiter` for another use. If it was an heir and did not claim, the next waiter is.
    #[inline]
    pub(crate) fn give_up_grant(&mut self, waiter: WaiterId) {
        if let Some(turnstile) = self.state[waiter].turnstile.get()
            && !self.retire_heir_if_claimed(turnstile)
        {
            self.forget_heir(turnstile);
            self.hand_on(turnstile);
        }
    }

    /// The turnstile of `key`, up to date with its heir's claim.
    #[inline]
    pub(crate) fn turnstile_of_kind(
        &mut self,
        key: Key,
        is_lock: bool,
    ) -> Result<Option<TurnstileId>, Error> {
        let Some(turnstile) = self.state.find(key) else { return Ok(None) };
        if self.state[turnstile].heir != WaiterLink::NONE
            && self.retire_heir_if_claimed(turnstile)
            && self.state[turnstile].is_unused()
        {
            return Ok(None);
        }
        if self.state[turnstile].is_lock == is_lock {
            Ok(Some(turnstile))
        } else {
            Err(Error::MixedUse)
        }
    }

    #[inline(never)]
    pub(crate) fn retire_heir_if_claimed(&mut self, turnstile: TurnstileId) -> bool {
        // Pairs with the heir's release of `claimed`, after its write to the word.
        let heir = self.state[turnstile]
            .heir
            .get()
            .filter(|&heir| self.slot(heir).claimed.load(Acquire) != 0);
        let Some(heir) = heir else { return false };
        // The heir is the owner now, whoever held the word in between.
        self.appoint_inheritor(turnstile, heir.client());
        self.forget_heir(turnstile);
        self.state.release_if_unused(turnstile);
        true
    }

    fn forget_heir(&mut self, turnstile: TurnstileId) {
        if let Some(heir) =
            core::mem::replace(&mut self.state[turnstile].heir, WaiterLink::NONE).get()
        {
            self.state[heir].turnstile = TurnstileLink::NONE;
            self.state[heir.client()].heirs.remove(heir.alone());
        }
    }

    /// Tells the heir that it must set the waiters bit. The heir raises `claimed` and then reads
    /// `contended`, and the server does the reverse, so at least one of them sees the other.
    fn warn_heir(&self, key: Key, newcomer: WaiterId) {
        let heir = self.state.find(key).and_then(|turnstile| self.state[turnstile].heir.get());
        if let Some(heir) = heir.filter(|&heir| heir != newcomer) {
            self.slot(heir).contended.store(1, Relaxed);
            fence(SeqCst);
        }
    }

    fn slot(&self, waiter: WaiterId) -> &Slot {
        &self.platform.mailbox(waiter.client()).slots[waiter.slot()]
    }
}
