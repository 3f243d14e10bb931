//! Whose scheduling context each client must have, by the rule in docs/lending.md.

use std::cmp::Reverse;

use microkit_futex_abi::ClientId;

use super::Reference;

impl Reference<'_> {
    /// By client. A lender has none.
    pub fn contexts(&mut self) -> Vec<Option<ClientId>> {
        let mut contexts: Vec<_> = self.config.all_clients().map(Some).collect();
        for owner in self.config.all_clients() {
            let Some(lender) = self.lender_of(owner) else { continue };
            (contexts[owner.index()], contexts[lender.index()]) = (Some(lender), None);
            self.reach(match self.chain(lender).len() {
                2 => "an owner borrows from its waiter",
                _ => "an owner borrows through a chain",
            });
        }
        contexts
    }

    fn lender_of(&self, owner: ClientId) -> Option<ClientId> {
        let allowed = self.extension?.lending.lenders_of[owner.index()];
        // A member of a cycle is not the end of any chain.
        if self.stuck_on(owner).and_then(|key| self.inheritor(key)).is_some() {
            return None;
        }
        let base = |client| self.client(client).base;
        let waits = self.waits.iter().filter(|wait| {
            wait.slot == 0
                && allowed.contains(wait.client)
                && self.chain(wait.client).last() == Some(&owner)
                && base(wait.client) >= base(owner)
        });
        waits.max_by_key(|wait| (base(wait.client), Reverse(wait.ticket))).map(|wait| wait.client)
    }
}
