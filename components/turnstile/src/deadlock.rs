//! Deadlock detection.
//!
//! Only a blocking wait on one word binds a client to an inheritor. A client that waits
//! asynchronously still runs, and one that waits on several words has other ways out.

use core::iter::successors;

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::mailbox::STRANGER;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Error};

use crate::records::{Graph, TurnstileId, WaiterId, WaiterSet};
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
}

impl<P: Platform> Core<'_, P> {
    /// Fails, and tells `caller` the cycle, if making `waiting` wait for `inheritor` would close one.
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
            Some(closer) => Err(self.report_cycle(caller, closer, inheritor)),
            None => Ok(()),
        }
    }

    /// Sets a turnstile's inheritor. If that one is stuck behind a waiter of this very turnstile,
    /// there is a cycle that no request of its members closed; that waiter gets the error.
    pub(crate) fn appoint_inheritor(&mut self, turnstile: TurnstileId, inheritor: ClientId) {
        if self.state[turnstile].inheritor() != Some(inheritor) {
            self.state.set_inheritor(turnstile, Some(inheritor));
            self.break_cycle(turnstile);
        }
    }

    pub(crate) fn break_cycle(&mut self, turnstile: TurnstileId) {
        let Some(inheritor) = self.state[turnstile].inheritor() else { return };
        let victim = self
            .state
            .chain(inheritor)
            .find(|&client| self.state.stuck_at(client) == Some(turnstile));
        if let Some(victim) = victim {
            let error = self.report_cycle(victim, victim, inheritor);
            self.complete(WaiterId::new(victim, 0), Answer::failed(error));
        }
    }

    #[cold]
    fn report_cycle(&self, reader: ClientId, closer: ClientId, inheritor: ClientId) -> Error {
        let peers = self.config.client(reader).peers;
        let others = self.state.chain(inheritor).take_while(|&client| client != closer);
        let entries = core::iter::once(closer)
            .chain(others)
            .map(|client| if peers.contains(client) { client.number() + 1 } else { STRANGER })
            .chain([0]);
        for (cell, entry) in self.platform.mailbox(reader).cycle.iter().zip(entries) {
            cell.store(entry, Relaxed);
        }
        Error::Deadlock
    }
}
