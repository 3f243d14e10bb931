//! Queues for locks, and the hand-off from one owner to the next.
//!
//! The server never writes a lock word. An owner that has waiters leaves the word *released*, a
//! state that no client takes without permission, and asks the server to hand it off. The server
//! grants it to the best waiter, the **grantee**, which inherits from the rest and writes its own
//! id. A grant is only permission to try: the grantee claims the word by compare-and-swap, so mutual
//! exclusion never rests on the server's records.
//!
//! The grantee makes no request when it claims. It raises `claimed` in its mailbox, and the server
//! drops its record of the grantee when it next comes by.
//!
//! No wake-up is lost, because while a lock has waiters one of these holds:
//! - there is a grantee, which will claim the word or come back and say who has it;
//! - the inheritor holds the word with the waiters bit set, or is about to set that bit or to ask
//!   for a hand-off. If it dies first, the server hands off for it.

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use microkit_futex_abi::atomic::fence;
use microkit_futex_abi::mailbox::Slot;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Error, Key, OwnerId, Place};

use crate::arguments::Lock;
use crate::graph::Graph;
use crate::ids::{Rank, TurnstileId, TurnstileLink, WaiterId, WaiterLink};
use crate::records::WaitKind;
use crate::timeout::Deadline;
use crate::validate::Owner;
use crate::{Core, Decision, Handled, Platform, done};

impl<P: Platform> Core<'_, P> {
    /// `Lock`: grants the caller a lock, allows it to barge, or queues it behind
    /// the owner that it names. A grant confirms that the named owner is dead, if it is.
    ///
    /// Only a caller that would have to wait gets `WouldBlock`, `TimedOut` or `Deadlock`.
    #[inline(never)]
    pub(crate) fn lock(&mut self, caller: ClientId, lock: Lock) -> Handled {
        let region = self.check_lock(caller, lock.word.place)?;
        let owner = self.check_owner(region, lock.owner)?;
        let waiter = match lock.waiting.slot {
            0 if lock.is_try => WaiterId::of_slot(caller, 0),
            slot => self.check_waiter(caller, slot)?,
        };
        let key = lock.word.place.key();
        let mut turnstile = self.refresh_and_find(key, true)?;
        let deadline = self.deadline(caller, lock.waiting.limit)?;

        let yields = lock.yields
            && turnstile.is_some_and(|turnstile| self.state[turnstile].inheritor() == Some(caller));
        if yields {
            self.hand_off_from(caller, key);
            // It must queue at its own priority, and not at that of the waiter which it gave way to.
            self.settle_priorities();
            turnstile = self.state.find(key);
        }

        // A grantee that found the lock taken keeps its place in the queue.
        if turnstile.is_none_or(|turnstile| self.state[turnstile].grantee != waiter.into()) {
            if lock.may_barge
                && owner == Owner::Nobody
                && turnstile.is_some_and(|turnstile| self.allow_barging(caller, turnstile))
            {
                return Ok(Decision::Answer(Answer::MAY_BARGE));
            }
            self.give_up_grant(waiter);
            self.start_contending(waiter);
            if yields {
                // These tickets come before all that are issued, and no two clients' are the same.
                self.state[waiter].rank = Rank::new(0, caller.number().into());
            }
        }
        if owner == Owner::Dead {
            self.state[waiter].dead_owner = lock.owner;
        }

        // A stale view is no error here. Sending the caller round again would let a lower client on
        // another core keep it out of the queue for ever.
        let holder = owner.alive().filter(|_| self.still_holds(lock.word));
        let may_wait = if lock.is_try { Err(Error::WouldBlock) } else { deadline.check_ahead() };
        self.contend(waiter, key, holder, may_wait.map(|()| deadline))
    }

    /// Moves a woken waiter to the queue of the lock that it named, so that a broadcast wakes only
    /// the one that can go on. The waiter has had its wake, so its limit no longer counts unless it
    /// asked to keep that.
    #[inline(never)]
    pub(crate) fn move_to_lock(&mut self, waiter: WaiterId, holder: Option<ClientId>) {
        if self.state[waiter].keeps_limit {
            // It stays among the timed waiters, and the timer is still set for its deadline.
            self.state.dequeue_all(waiter.client(), waiter.alone());
            self.state[waiter].allows_cycle = false;
        } else {
            self.leave_queues(waiter);
        }
        self.start_contending(waiter);
        if holder.is_none() && self.join_queue(waiter) {
            return self.trace_wait(waiter);
        }
        let answer = match self.contend(waiter, self.state[waiter].lock, holder, Ok(Deadline::NONE))
        {
            Ok(Decision::Answer(grant)) => grant,
            Ok(Decision::Queued | Decision::Gone) => return self.trace_wait(waiter),
            // It will meet the same error when it asks for the lock itself.
            Err(_) => Answer::done(0),
        };
        self.state[waiter.client()].timed.remove(waiter.alone());
        self.deliver(waiter, answer);
    }

    /// What [`contend`](Self::contend) comes to for all but the first two waiters of a broadcast.
    /// Returns false, having changed nothing, in any other case.
    ///
    /// A lock that has a queue has warned its grantee already, and nobody can be stuck behind a
    /// waiter that inherits from no turnstile, so there is no cycle to look for.
    #[inline]
    fn join_queue(&mut self, waiter: WaiterId) -> bool {
        let Some(turnstile) = self.state.find(self.state[waiter].lock) else { return false };
        let (record, client) = (&self.state[turnstile], waiter.client());
        let is_usual = record.is_lock
            && record.first != WaiterLink::NONE
            && record.grantee.get().map(WaiterId::client) == record.inheritor()
            && self.state[client].inherited == TurnstileLink::NONE;
        if is_usual {
            self.state.enqueue(waiter, turnstile);
        }
        is_usual
    }

    /// Readies `waiter` for a new wait at a lock, behind its equals.
    fn start_contending(&mut self, waiter: WaiterId) {
        self.state[waiter.client()].woken.remove(waiter.alone());
        self.state[waiter].kind = WaitKind::Plain;
        self.state[waiter].passed_over = false;
        self.state[waiter].dead_owner = OwnerId::NONE;
        self.state.issue_ticket(waiter);
    }

    /// Grants `waiter` the lock or queues it. `holder` is known to hold it with the waiters bit set.
    /// `may_wait` is how long the waiter may wait, or why it may not.
    fn contend(
        &mut self,
        waiter: WaiterId,
        key: Key,
        holder: Option<ClientId>,
        may_wait: Result<Deadline, Error>,
    ) -> Handled {
        if may_wait.is_ok() {
            self.warn_grantee(key, waiter);
        }
        let turnstile = self.refresh_and_find(key, true)?;
        let turnstile = turnstile.unwrap_or_else(|| self.state.find_or_take(key, true));
        let record = &self.state[turnstile];
        let is_next = record.grantee == waiter.into() || record.is_unused();
        if is_next && holder.is_none() {
            return Ok(Decision::Answer(self.grant(waiter, turnstile)));
        }

        let client = waiter.client();
        let may_queue = may_wait.and_then(|deadline| match holder.or(record.inheritor()) {
            Some(inheritor) if waiter.is_blocking() && !deadline.allows_cycle() => {
                self.refuse_cycle(client, ClientSet::of(client), inheritor).map(|()| deadline)
            }
            _ => Ok(deadline),
        });
        if is_next {
            self.forget_grantee(turnstile);
        }
        if may_queue.is_err() && is_next {
            self.hand_off(turnstile);
        }
        let deadline = may_queue?;
        self.state.enqueue(waiter, turnstile);
        self.start_timing(waiter, deadline);
        if let Some(holder) = holder {
            self.appoint_inheritor(turnstile, holder);
        }
        Ok(Decision::Queued)
    }

    /// `Unlock`: hands the lock that the caller has released to its best waiter.
    ///
    /// Nobody will ever hold a sealed lock, so all its waiters are told at once. None of them then
    /// reads the word, and the memory is free when this returns.
    #[inline(never)]
    pub(crate) fn unlock(&mut self, caller: ClientId, place: Place, is_sealed: bool) -> Handled {
        self.check_lock(caller, place)?;
        let key = place.key();
        if is_sealed && let Some(turnstile) = self.held_by(caller, key) {
            self.complete_all(turnstile, Answer::failed(Error::NotRecoverable));
        }
        self.hand_off_from(caller, key);
        done(0)
    }

    /// Does nothing unless `former` is the inheritor. A late request is then harmless, even if the
    /// memory has found another use.
    pub(crate) fn hand_off_from(&mut self, former: ClientId, key: Key) {
        self.move_counter(key);
        if let Some(turnstile) = self.held_by(former, key) {
            self.hand_off(turnstile);
        }
    }

    /// The turnstile of the lock at `key`, if `client` is its inheritor.
    #[inline]
    fn held_by(&mut self, client: ClientId, key: Key) -> Option<TurnstileId> {
        let turnstile = self.refresh_and_find(key, true).ok()??;
        (self.state[turnstile].inheritor() == Some(client)).then_some(turnstile)
    }

    /// Makes the lock's grantee its inheritor, choosing a grantee if there is none.
    pub(crate) fn hand_off(&mut self, turnstile: TurnstileId) {
        if let Some(grantee) = self.state[turnstile].grantee.get() {
            self.appoint_inheritor(turnstile, grantee.client());
        } else if let Some(best) = self.state[turnstile].first.get() {
            let stays_settled = self.hand_off_moves_no_priority(turnstile, best);
            // Naming the grantee first keeps the turnstile out of the pool when its queue empties.
            self.state[turnstile].grantee = best.into();
            self.leave_queues(best);
            let grant = self.grant(best, turnstile);
            self.deliver(best, grant);
            if stays_settled {
                self.state.unsettled = ClientSet::EMPTY;
            }
        } else {
            self.state.release_if_unused(turnstile);
        }
    }

    /// The best waiter gains nothing from the rest, and an owner that had no boost loses nothing. So
    /// such a hand-off needs no settling, unless calls, readers or loans also depend on the graph.
    #[inline]
    fn hand_off_moves_no_priority(&self, turnstile: TurnstileId, best: WaiterId) -> bool {
        let Graph { unsettled, outrankable, lenders, .. } = self.state;
        let owner = self.state[turnstile].inheritor().map(|owner| &self.state[owner]);
        owner.is_some_and(|owner| owner.effective_priority == owner.base_priority)
            && unsettled.union(outrankable).union(lenders).union(self.announcers).is_empty()
            && best.is_blocking()
    }

    /// Makes `waiter`, which is in no queue, the grantee, and returns the answer that tells it so.
    fn grant(&mut self, waiter: WaiterId, turnstile: TurnstileId) -> Answer {
        let key = self.state[turnstile].key;
        self.revoke_barging(|lock| lock == key);
        self.state[turnstile].grantee = waiter.into();
        self.state[waiter].turnstile = turnstile.into();
        self.state[waiter.client()].grantees.insert(waiter.alone());
        self.appoint_inheritor(turnstile, waiter.client());

        let contended = self.state[turnstile].first != WaiterLink::NONE;
        self.slot(waiter).contended.store(contended.into(), Relaxed);
        self.slot(waiter).claimed.store(0, Relaxed);
        Answer::granted(self.state[waiter].dead_owner)
    }

    /// Frees `waiter` for another use. If it was a grantee and did not claim, the next waiter is.
    #[inline]
    pub(crate) fn give_up_grant(&mut self, waiter: WaiterId) {
        if let Some(turnstile) = self.state[waiter].turnstile.get()
            && !self.retire_grant_if_claimed(turnstile)
        {
            self.forget_grantee(turnstile);
            self.hand_off(turnstile);
        }
    }

    /// The turnstile of `key`, after catching up with its grantee's claim, which may free it.
    /// `MixedUse` if its waiters are not of the kind that `is_lock` asks for.
    #[inline]
    pub(crate) fn refresh_and_find(
        &mut self,
        key: Key,
        is_lock: bool,
    ) -> Result<Option<TurnstileId>, Error> {
        let Some(turnstile) = self.state.find(key) else { return Ok(None) };
        if self.state[turnstile].grantee != WaiterLink::NONE
            && self.retire_grant_if_claimed(turnstile)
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

    /// Drops the record of the grantee if it has claimed the lock, and returns whether it had.
    #[inline(never)]
    pub(crate) fn retire_grant_if_claimed(&mut self, turnstile: TurnstileId) -> bool {
        // Pairs with the grantee's release of `claimed`, after its write to the word.
        let grantee = self.state[turnstile]
            .grantee
            .get()
            .filter(|&grantee| self.slot(grantee).claimed.load(Acquire) != 0);
        let Some(grantee) = grantee else { return false };
        // The grantee is the owner now, whoever held the word in between.
        self.appoint_inheritor(turnstile, grantee.client());
        self.forget_grantee(turnstile);
        self.state.release_if_unused(turnstile);
        true
    }

    fn forget_grantee(&mut self, turnstile: TurnstileId) {
        if let Some(grantee) =
            core::mem::replace(&mut self.state[turnstile].grantee, WaiterLink::NONE).get()
        {
            self.state[grantee].turnstile = TurnstileLink::NONE;
            self.state[grantee.client()].grantees.remove(grantee.alone());
        }
    }

    /// Tells the grantee that it must set the waiters bit. The grantee raises `claimed` and then reads
    /// `contended`, and the server does the reverse, so at least one of them sees the other.
    fn warn_grantee(&self, key: Key, newcomer: WaiterId) {
        let grantee =
            self.state.find(key).and_then(|turnstile| self.state[turnstile].grantee.get());
        if let Some(grantee) = grantee.filter(|&grantee| grantee != newcomer) {
            self.slot(grantee).contended.store(1, Relaxed);
            fence(SeqCst);
        }
    }

    fn slot(&self, waiter: WaiterId) -> &Slot {
        &self.platform.mailbox(waiter.client()).slots[waiter.slot()]
    }
}
