//! What must hold between events, checked the slow and plain way, for test tools.

use microkit_futex_abi::{ClientId, ClientSet};

use crate::ids::{RECORDS, TurnstileId, WaiterId, WaiterSet};
use crate::{Core, Platform};

impl<P: Platform> Core<'_, P> {
    pub fn effective_priority(&self, client: ClientId) -> u8 {
        self.state[client].effective_priority
    }

    /// The client whose scheduling context the server has left with `client`, if it has left it one.
    pub fn context_of(&self, client: ClientId) -> Option<ClientId> {
        if self.contexts.borrowers.contains(client) {
            return Some(ClientId::new(self.state[client].lender));
        }
        (!self.contexts.unbound.contains(client)).then_some(client)
    }

    pub fn turnstiles_in_use(&self) -> usize {
        self.state.pool.in_use
    }

    /// # Panics
    /// If an invariant does not hold.
    pub fn check_invariants(&self) {
        assert!(self.state.unsettled.is_empty(), "a priority was left unsettled");
        assert!(self.state.unsignalled.is_empty(), "a client was left unsignalled");
        let may_retry = !self.state.lenders.is_empty();
        assert!(!self.state.needs_review || may_retry, "the waits were left unreviewed");
        self.check_pool();
        self.check_priorities();
        self.check_contexts();
        for client in self.config.all_clients() {
            self.check_client(client);
        }
    }

    fn queued(&self) -> impl Iterator<Item = (WaiterId, TurnstileId)> {
        let waiters =
            self.config.all_clients().flat_map(|client| self.state[client].queued.of(client));
        waiters.map(|waiter| {
            (waiter, self.state[waiter].turnstile.get().expect("a queued waiter has a turnstile"))
        })
    }

    fn check_pool(&self) {
        let state = &self.state;
        let grantees =
            self.config.all_clients().flat_map(|client| state[client].grantees.of(client));
        let mut seen = [false; RECORDS];
        let mut in_use = 0;
        for waiter in self.queued().map(|(waiter, _)| waiter).chain(grantees) {
            let turnstile = state[waiter].turnstile.get().expect("a grantee has a turnstile");
            let record = &state[turnstile];
            let is_grantee = state[waiter.client()].grantees.meets(waiter.alone());
            assert_eq!(
                is_grantee,
                record.grantee == waiter.into(),
                "a grantee and its turnstile disagree"
            );
            assert_ne!(
                is_grantee,
                state.queue(turnstile).any(|other| other == waiter),
                "a waiter is misplaced"
            );
            if core::mem::replace(&mut seen[turnstile.index()], true) {
                continue;
            }
            in_use += 1;
            assert_eq!(state.find(record.key), Some(turnstile), "a turnstile cannot be found");
            assert!(
                state.queue(turnstile).map(|waiter| state[waiter].rank).is_sorted(),
                "a queue is out of order"
            );
            match record.inheritor() {
                Some(client) => assert!(state.inherited(client).any(|other| other == turnstile)),
                None => assert!(!record.is_lock, "a lock's waiters wait for nobody"),
            }
        }
        assert_eq!(state.pool.in_use, in_use, "the pool has leaked");
        let next_free = state.pool.free[in_use];
        assert!(!seen[usize::from(next_free)], "the pool offers a turnstile that is in use");
    }

    fn check_priorities(&self) {
        let mut expected = [0; ClientId::TABLE];
        let everybody = self.config.all_clients().union(self.config.callees());
        for client in everybody {
            expected[client.index()] = self.state.own_priority(client);
        }
        let mut changed = true;
        while core::mem::take(&mut changed) {
            let waits = self.queued().filter_map(|(waiter, turnstile)| {
                Some((waiter.client(), self.state[turnstile].inheritor()?))
            });
            let calls =
                everybody.flat_map(|from| self.state[from].callees.map(move |to| (from, to)));
            for (from, to) in waits.chain(calls) {
                if expected[to.index()] < expected[from.index()] {
                    expected[to.index()] = expected[from.index()];
                    changed = true;
                }
            }
        }
        for client in everybody {
            assert_eq!(
                self.effective_priority(client),
                expected[client.index()],
                "{client:?} has the wrong priority"
            );
        }
        for (waiter, _) in self.queued() {
            assert_eq!(
                self.state[waiter].rank.priority(),
                self.effective_priority(waiter.client())
            );
        }
    }

    fn check_contexts(&self) {
        let mut bound = ClientSet::EMPTY;
        for client in self.config.all_clients() {
            let context = self.context_of(client);
            assert!(context.is_none_or(|it| !bound.contains(it)), "a context is bound twice");
            bound = bound.union(context.map_or(ClientSet::EMPTY, ClientSet::of));
            let is_settled = match context {
                None => self.contexts.lent.contains(client),
                Some(own) if own == client => true,
                Some(lender) => self.state.end_of_chain(lender) == Some(client),
            };
            assert!(is_settled || self.state.needs_review, "{client:?} has the wrong context");
        }
    }

    fn check_client(&self, client: ClientId) {
        let record = &self.state[client];
        assert_eq!(
            record.timed.within(record.queued),
            record.timed,
            "a deadline outlived its wait"
        );
        assert!(
            record
                .timed
                .of(client)
                .all(|it| self.state[it].deadline >= self.state.deadlines.of(client)),
            "the timer would overlook a deadline"
        );
        if record.ending().is_some() {
            assert!(
                record.queued == WaiterSet::EMPTY && record.grantees == WaiterSet::EMPTY,
                "a dead client waits"
            );
            assert_eq!(record.inherited.get(), None, "a dead client inherits");
        }
        let behind = |&client: &ClientId| self.state[self.state.stuck_at(client)?].inheritor();
        // After that many steps, a chain that has not ended is going round a cycle.
        let chain = core::iter::successors(Some(client), behind).skip(ClientId::TABLE);
        let mut cycle = chain.take(ClientId::TABLE).peekable();
        let excuses = |it| self.state.will_time_out(it) || self.state.allows_cycle(it);
        assert!(cycle.peek().is_none() || cycle.any(excuses), "{client:?} is deadlocked");
    }
}
