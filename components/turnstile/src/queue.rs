//! A turnstile's queue: a doubly linked list in the order of its waiters' ranks.

use core::iter::successors;

use microkit_futex_abi::ClientId;

use crate::graph::Graph;
use crate::ids::{Rank, TurnstileId, TurnstileLink, WaiterId, WaiterLink, WaiterSet};

impl Graph<'_> {
    /// The waiters of a turnstile, if there is one, best first.
    #[inline]
    pub(crate) fn queue(
        &self,
        of: impl Into<Option<TurnstileId>>,
    ) -> impl Iterator<Item = WaiterId> {
        let first = of.into().and_then(|turnstile| self[turnstile].first.get());
        successors(first, |&waiter| self[waiter].next.get())
    }

    /// Makes `waiter` the youngest of all.
    #[inline]
    pub(crate) fn issue_ticket(&mut self, waiter: WaiterId) {
        self.next_ticket += 1;
        self[waiter].rank = Rank::new(0, self.next_ticket);
    }

    /// Queues `waiter`, which has a ticket, at its client's effective priority.
    #[inline]
    pub(crate) fn enqueue(&mut self, waiter: WaiterId, turnstile: TurnstileId) {
        self[waiter].turnstile = turnstile.into();
        self[waiter.client()].queued.insert(waiter.alone());
        self.link(waiter, turnstile);
        self.unsettle_inheritor(turnstile);
    }

    /// Takes `waiter` out of its queue, and gives the turnstile back if that empties it.
    #[inline(always)]
    pub(crate) fn dequeue(&mut self, waiter: WaiterId) {
        if let Some(turnstile) = self[waiter].turnstile.get() {
            self[waiter].turnstile = TurnstileLink::NONE;
            self[waiter.client()].queued.remove(waiter.alone());
            self.unlink(waiter, turnstile);
            self.unsettle_inheritor(turnstile);
            self.release_if_unused(turnstile);
        }
    }

    #[inline(never)]
    pub(crate) fn dequeue_all(&mut self, client: ClientId, waiters: WaiterSet) {
        for waiter in self[client].queued.within(waiters).of(client) {
            self.dequeue(waiter);
        }
    }

    #[inline]
    fn unsettle_inheritor(&mut self, turnstile: TurnstileId) {
        if let Some(inheritor) = self[turnstile].inheritor() {
            self.unsettled.insert(inheritor);
        }
    }

    /// Inserts `waiter` by its rank, searching in either direction from the last insertion.
    #[inline]
    fn link(&mut self, waiter: WaiterId, turnstile: TurnstileId) {
        let rank = self[waiter].rank.with_priority(self[waiter.client()].effective_priority);

        let mut previous = self[turnstile].last_inserted;
        while let Some(other) = previous.get().filter(|&other| self[other].rank > rank) {
            previous = self[other].previous;
        }
        let mut next = previous.get().map_or(self[turnstile].first, |other| self[other].next);
        while let Some(other) = next.get().filter(|&other| self[other].rank < rank) {
            (previous, next) = (next, self[other].next);
        }

        self[waiter].rank = rank;
        self.connect(turnstile, previous, waiter.into());
        self.connect(turnstile, waiter.into(), next);
        self[turnstile].last_inserted = waiter.into();
    }

    #[inline]
    fn unlink(&mut self, waiter: WaiterId, turnstile: TurnstileId) {
        let (previous, next) = (self[waiter].previous, self[waiter].next);
        // Most words have one waiter.
        if previous == WaiterLink::NONE && next == WaiterLink::NONE {
            self[turnstile].first = WaiterLink::NONE;
            self[turnstile].last_inserted = WaiterLink::NONE;
            return;
        }
        self.connect(turnstile, previous, next);
        if self[turnstile].last_inserted == waiter.into() {
            self[turnstile].last_inserted = previous;
        }
    }

    #[inline]
    fn connect(&mut self, turnstile: TurnstileId, previous: WaiterLink, next: WaiterLink) {
        match previous.get() {
            Some(previous) => self[previous].next = next,
            None => self[turnstile].first = next,
        }
        if let Some(next) = next.get() {
            self[next].previous = previous;
        }
    }
}
