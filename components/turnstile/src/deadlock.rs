//! Deadlock detection.
//!
//! Two things bind a client to another: a blocking wait on one word that has an inheritor, and an
//! announced call. A client that waits asynchronously still runs, and one that waits on several
//! words has other ways out. So each client is bound to at most one other, and a cycle is found by
//! following a chain.
//!
//! A cycle is no deadlock if a wait in it has a deadline, since that client will go on and may release
//! what the others want. So a wait fails only if no *other* wait in its cycle has one. A wait with
//! `flag::ALLOW_CYCLE` never fails. The graph can therefore hold cycles, and every walk is bounded.
//!
//! A deadlock of waits is refused by the request that would close it. One through a call is found
//! once it has closed, because the server learns of calls only when they matter. A call cannot be
//! refused or ended, so in both cases it is a wait that fails.

use core::iter::{once, successors};

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::mailbox::STRANGER;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Error};

use crate::alarm::NEVER;
use crate::graph::Graph;
use crate::ids::{TurnstileId, WaiterId, WaiterSet};
use crate::records::Waiter;
use crate::{Core, Platform};

impl Graph<'_> {
    /// The turnstile that `client` cannot get past.
    #[inline]
    pub(crate) fn stuck_at(&self, client: ClientId) -> Option<TurnstileId> {
        let on_one_word = self[client].queued.within(WaiterSet::BLOCKING) == WaiterSet::FIRST;
        self[WaiterId::new(client, 0)].turnstile.get().filter(|_| on_one_word)
    }

    /// `start`, the client that it is stuck behind, and so on.
    #[inline]
    fn chain(&self, start: ClientId) -> impl Iterator<Item = ClientId> {
        successors(Some(start), |&client| self[self.stuck_at(client)?].inheritor())
            .take(ClientId::TABLE)
    }

    /// The last of the clients that `waiter` is stuck behind, unless they lead into a cycle.
    #[inline]
    pub(crate) fn end_of_chain(&self, waiter: ClientId) -> Option<ClientId> {
        let chain = self.chain(self[self.stuck_at(waiter)?].inheritor()?);
        // There are fewer clients than a walk has steps, so only a cycle uses them all.
        chain.enumerate().last().filter(|&(steps, _)| steps < ClientId::TABLE - 1).map(|it| it.1)
    }

    /// The blocking wait of `client`, if that has a deadline or a flag for how it ends.
    fn limited_wait(&self, client: ClientId) -> Option<&Waiter> {
        self[client].timed.meets(WaiterSet::FIRST).then(|| &self[WaiterId::new(client, 0)])
    }

    pub(crate) fn allows_cycle(&self, client: ClientId) -> bool {
        self.limited_wait(client).is_some_and(|wait| wait.allows_cycle)
    }

    pub(crate) fn will_time_out(&self, client: ClientId) -> bool {
        self.limited_wait(client).is_some_and(|wait| wait.deadline != NEVER)
    }

    /// The other members of the cycle in which `closer` waits for `inheritor`.
    fn rest_of_cycle(
        &self,
        closer: ClientId,
        inheritor: ClientId,
    ) -> impl Iterator<Item = ClientId> {
        once(inheritor).chain(self.chain_after(inheritor)).take_while(move |&it| it != closer)
    }

    /// Whether no other member of that cycle will ever stop waiting.
    #[inline(never)]
    fn is_deadlock(&self, closer: ClientId, inheritor: ClientId) -> bool {
        !self.rest_of_cycle(closer, inheritor).any(|member| self.will_time_out(member))
    }

    /// Whether the queued wait of `member`, which is in a cycle, has to fail.
    fn must_fail(&self, member: ClientId, inheritor: ClientId) -> bool {
        !self.allows_cycle(member) && self.is_deadlock(member, inheritor)
    }

    /// The clients that `start` waits for, one after another, through announced calls too.
    fn chain_after(&self, start: ClientId) -> impl Iterator<Item = ClientId> {
        let next = |&client: &ClientId| match self.stuck_at(client) {
            Some(turnstile) => self[turnstile].inheritor(),
            None => { self[client].announced }.next(),
        };
        successors(next(&start), next).take(ClientId::TABLE)
    }
}

impl<P: Platform> Core<'_, P> {
    /// Fails, and tells `caller` the cycle, if making `waiting` wait for `inheritor` would deadlock.
    pub(crate) fn refuse_cycle(
        &self,
        caller: ClientId,
        waiting: ClientSet,
        inheritor: ClientId,
    ) -> Result<(), Error> {
        // A chain reaches a client only through a turnstile that it inherits from.
        let is_reachable =
            |client: ClientId| client == inheritor || self.state[client].inherited.get().is_some();
        if !{ waiting }.any(is_reachable) {
            return Ok(());
        }
        match self.state.chain(inheritor).find(|&client| waiting.contains(client)) {
            Some(closer) if self.state.is_deadlock(closer, inheritor) => {
                Err(self.report_cycle(caller, closer, inheritor))
            }
            _ => Ok(()),
        }
    }

    /// Sets a turnstile's inheritor. If that one is stuck behind a waiter of this very turnstile,
    /// there is a cycle that no request of its members closed; that waiter gets the error.
    pub(crate) fn appoint_inheritor(&mut self, turnstile: TurnstileId, inheritor: ClientId) {
        if self.state[turnstile].inheritor() != Some(inheritor) {
            self.state.set_inheritor(turnstile, Some(inheritor));
            if self.state.stuck_at(inheritor).is_some() {
                self.break_cycle(turnstile);
            }
        }
    }

    /// Fails the waiter of `turnstile` that its inheritor is stuck behind, if that is a deadlock.
    #[inline(never)]
    pub(crate) fn break_cycle(&mut self, turnstile: TurnstileId) {
        let Some(inheritor) = self.state[turnstile].inheritor() else { return };
        let victim = self
            .state
            .chain(inheritor)
            .find(|&client| self.state.stuck_at(client) == Some(turnstile));
        if let Some(victim) = victim.filter(|&it| self.state.must_fail(it, inheritor)) {
            self.fail_with_deadlock(victim, inheritor);
        }
    }

    /// Fails the youngest wait of each deadlock that passes through a call.
    pub(crate) fn break_call_cycles(&mut self) {
        // Each client is bound to at most one other, so no chain need be followed twice.
        let mut seen = ClientSet::EMPTY;
        for caller in self.state.watched {
            let earlier = seen;
            let mut chain = once(caller).chain(self.state.chain_after(caller));
            let repeated = chain.find(|&client| {
                let was_seen = seen.contains(client);
                seen.insert(client);
                was_seen
            });
            drop(chain);
            let Some(member) = repeated.filter(|&it| !earlier.contains(it)) else { continue };
            self.fail_youngest_wait(member);
        }
    }

    /// Calls only go upwards, so the cycle through `member` has at least one wait.
    fn fail_youngest_wait(&mut self, member: ClientId) {
        let others = self.state.chain_after(member).take_while(|&client| client != member);
        let mut callers = ClientSet::EMPTY;
        let waits = once(member).chain(others).filter_map(|client| {
            let Some(turnstile) = self.state.stuck_at(client) else {
                callers.insert(client);
                return None;
            };
            let ticket = self.state[WaiterId::new(client, 0)].rank.ticket();
            Some((ticket, client, self.state[turnstile].inheritor()?))
        });
        // A cycle without a call was judged when it closed, and was allowed to stand.
        if let Some((_, victim, inheritor)) = waits.max()
            && !callers.is_empty()
            && self.state.must_fail(victim, inheritor)
            && callers.all(|caller| self.awaits_reply(caller))
        {
            self.fail_with_deadlock(victim, inheritor);
        }
    }

    fn fail_with_deadlock(&mut self, victim: ClientId, inheritor: ClientId) {
        let error = self.report_cycle(victim, victim, inheritor);
        self.complete(WaiterId::new(victim, 0), Answer::failed(error));
    }

    /// Writes into the mailbox of `reader` the cycle in which `closer` waits for `inheritor`. The
    /// reader learns only the numbers of its own peers.
    #[cold]
    fn report_cycle(&self, reader: ClientId, closer: ClientId, inheritor: ClientId) -> Error {
        let peers = self.config.client(reader).peers;
        let entries = once(closer)
            .chain(self.state.rest_of_cycle(closer, inheritor))
            .map(|client| if peers.contains(client) { client.number() + 1 } else { STRANGER })
            .chain([0]);
        for (cell, entry) in self.platform.mailbox(reader).cycle.iter().zip(entries) {
            cell.store(entry, Relaxed);
        }
        Error::Deadlock
    }
}
