//! Priority inheritance.
//!
//! Blocking waits on one word never form a cycle, but asynchronous waits may, and harmlessly: task
//! A1 holds a lock that B2 wants while B1 holds one that A2 wants. Updating each client from its
//! neighbours would let such a cycle keep alive a boost whose source has left. So the priorities
//! downstream of a change are worked out afresh, from what flows into that part of the graph.

use core::iter::successors;

use heapless::binary_heap::{BinaryHeap, Max};
use microkit_futex_abi::{ClientId, ClientSet, Error, Request};

use crate::records::{Graph, TurnstileId, TurnstileLink, WaiterSet};
use crate::{Core, Effect, Handled, Platform, Trace, done};

impl Graph<'_> {
    pub(crate) fn inherited(&self, client: ClientId) -> impl Iterator<Item = TurnstileId> {
        successors(self[client].inherited.get(), |&turnstile| self[turnstile].next_inherited.get())
    }

    pub(crate) fn set_inheritor(&mut self, turnstile: TurnstileId, client: Option<ClientId>) {
        let mut moved = ClientSet::EMPTY;
        if let Some(former) = self[turnstile].replace_inheritor(client) {
            let (previous, next) =
                (self[turnstile].previous_inherited, self[turnstile].next_inherited);
            match previous.get() {
                Some(previous) => self[previous].next_inherited = next,
                None => self[former].inherited = next,
            }
            if let Some(next) = next.get() {
                self[next].previous_inherited = previous;
            }
            moved.insert(former);
        }
        if let Some(client) = client {
            let next = core::mem::replace(&mut self[client].inherited, turnstile.into());
            self[turnstile].previous_inherited = TurnstileLink::NONE;
            self[turnstile].next_inherited = next;
            if let Some(next) = next.get() {
                self[next].previous_inherited = turnstile.into();
            }
            moved.insert(client);
        }
        if self[turnstile].first.get().is_some() {
            self.unsettled.0 |= moved.0;
        }
    }

    /// `sources` and all that they wait for, directly or not, without going outside `within`.
    fn downstream(&self, sources: ClientSet, within: ClientSet) -> ClientSet {
        let mut found = ClientSet(sources.0 & within.0);
        let mut unvisited = found;
        while let Some(client) = unvisited.next() {
            for waiter in self[client].queued.of(client) {
                let inheritor = self[waiter].turnstile.get().and_then(|at| self[at].inheritor());
                if let Some(next) =
                    inheritor.filter(|&next| within.contains(next) && !found.contains(next))
                {
                    found.insert(next);
                    unvisited.insert(next);
                }
            }
        }
        found
    }

    /// The priority that `client` would have if the clients in `ignored` gave it none.
    fn priority_without(&self, client: ClientId, ignored: ClientSet) -> u8 {
        self.inherited(client)
            .filter_map(|turnstile| {
                self.queue(turnstile).find(|waiter| !ignored.contains(waiter.client()))
            })
            .map(|waiter| self[waiter].rank.priority())
            .fold(self.own_priority(client), u8::max)
    }

    /// The priority that `client` has without inheriting.
    pub(crate) fn own_priority(&self, client: ClientId) -> u8 {
        self[client].base_priority.saturating_add(self.turns.contains(client).into())
    }
}

impl<P: Platform> Core<'_, P> {
    pub(crate) fn set_base_priority(&mut self, caller: ClientId, request: &Request) -> Handled {
        let config = self.config.client(caller);
        let priority = u8::try_from(request.count)
            .ok()
            .filter(|&priority| config.has_tcb != 0 && priority <= config.priority_limit)
            .ok_or(Error::NotPermitted)?;
        self.state[caller].base_priority = priority;
        self.state.unsettled.insert(caller);
        done(0)
    }

    /// Restores the priority invariant.
    #[inline]
    pub(crate) fn settle_priorities(&mut self) {
        if !self.state.unsettled.is_empty() {
            self.recompute_priorities();
        }
    }

    #[inline(never)]
    fn recompute_priorities(&mut self) {
        let unsettled = core::mem::take(&mut self.state.unsettled);
        // Most often nobody concerned is waiting, so each priority goes no further.
        if { unsettled }.all(|client| self.state[client].queued == WaiterSet::EMPTY) {
            for client in unsettled {
                self.set_effective_priority(
                    client,
                    self.state.priority_without(client, ClientSet::EMPTY),
                );
            }
            return;
        }

        let mut affected = self.state.downstream(unsettled, self.config.all_clients());
        let mut sources = BinaryHeap::<u16, Max, { ClientId::TABLE }>::new();
        for client in affected {
            let priority = self.state.priority_without(client, affected);
            // There is room for every client.
            let _ = sources.push(u16::from_be_bytes([priority, client.number()]));
        }

        // The highest source goes first, so the first priority to reach a client is its last.
        let mut changed = ClientSet::EMPTY;
        while !affected.is_empty()
            && let Some([priority, source]) = sources.pop().map(u16::to_be_bytes)
        {
            for client in self.state.downstream(ClientSet::of(ClientId::new(source)), affected) {
                affected.remove(client);
                if self.set_effective_priority(client, priority) {
                    changed.insert(client);
                }
            }
        }
        self.state.reorder(changed);
    }

    /// Returns whether that is a change.
    #[inline]
    fn set_effective_priority(&mut self, client: ClientId, priority: u8) -> bool {
        if core::mem::replace(&mut self.state[client].effective_priority, priority) == priority {
            return false;
        }
        self.platform.trace(Trace::Priority { client, priority });
        // Loans are made between equals, and these two may no longer be.
        self.call_in_loans(|_| true);
        if self.config.client(client).has_tcb != 0 {
            self.platform.apply(client, Effect::SetPriority(priority));
        }
        true
    }
}
