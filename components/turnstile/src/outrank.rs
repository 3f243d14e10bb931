//! What a reader-writer lock needs in order to admit its waiters by priority.
//!
//! A writer takes the lock's gate, a mutex, and then waits for the readers to leave. It has not got
//! the lock yet, so a client above it must not be kept waiting at the gate.

use microkit_futex_abi::{Answer, ClientId, ClientSet, Error, OwnerId, Place};

use crate::arguments::{Seen, Waiting};
use crate::ids::{WaiterId, WaiterSet};
use crate::records::WaitKind;
use crate::{Core, Handled, Platform, done};

impl<P: Platform> Core<'_, P> {
    /// `WaitUnlessOutranked`: waits as `Wait` does, and ends with `WouldBlock` as soon
    /// as a client above the caller is queued for the lock `gate`.
    #[inline(never)]
    pub(crate) fn wait_unless_outranked(
        &mut self,
        caller: ClientId,
        word: Seen,
        waiting: Waiting,
        gate: Place,
    ) -> Handled {
        self.check_lock(caller, gate)?;
        let decision = self.wait_as(WaitKind::Outrankable, caller, word, waiting)?;
        self.state[WaiterId::new(caller, 0)].lock = gate.key();
        self.state.outrankable.insert(caller);
        self.state.needs_review = true;
        Ok(decision)
    }

    /// `Outranks`: answers whether the caller is above a lock's holder and its waiters.
    #[inline(never)]
    pub(crate) fn outranks(&mut self, caller: ClientId, lock: Place, owner: OwnerId) -> Handled {
        let region = self.check_lock(caller, lock)?;
        let holder = self.check_owner(region, owner)?.alive();
        let turnstile = self.refresh_and_find(lock.key(), true)?;
        // The inheritor runs at the priority of the best waiter or above, so it stands for them all.
        let inheritor = turnstile.and_then(|turnstile| self.state[turnstile].inheritor());
        let priority = |client: ClientId| self.state[client].effective_priority;
        let mut rivals = holder.into_iter().chain(inheritor);
        done(rivals.all(|rival| priority(rival) < priority(caller)).into())
    }

    /// Ends the wait of each client that now holds up a client above itself.
    pub(crate) fn end_outranked_waits(&mut self) {
        for client in self.state.outrankable {
            let waiter = WaiterId::new(client, 0);
            let is_waiting = self.state[client].queued.meets(WaiterSet::FIRST)
                && self.state[waiter].kind == WaitKind::Outrankable;
            if !is_waiting {
                self.state.outrankable.remove(client);
            } else if self.is_outranked(waiter) {
                self.complete(waiter, Answer::failed(Error::WouldBlock));
            }
        }
    }

    fn is_outranked(&self, waiter: WaiterId) -> bool {
        let client = waiter.client();
        let Some(gate) = self.state.find(self.state[waiter].lock) else { return false };
        // What it inherits at this gate is the newcomer's own priority, so that does not count.
        let elsewhere = self.state.inherited(client).filter(|&turnstile| turnstile != gate);
        let priority = self.state.priority_from(client, elsewhere, ClientSet::EMPTY);
        self.state[gate].inheritor() == Some(client)
            && self
                .state
                .queue(gate)
                .take(1)
                .any(|best| self.state[best].rank.priority() > priority)
    }
}
