//! Calls, and the waits that must not outlast an event: those in a cycle through a call, and those
//! of a writer that holds up a client above itself.
//!
//! Every announced call counts here at all times. That the server looks at only some of them must
//! make no difference.

use microkit_futex_abi::mailbox::call;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Error, Key};

use super::{Kind, Reference};

impl Reference<'_> {
    /// The PD that `caller` has announced a call to.
    pub fn callee(&self, caller: ClientId) -> Option<ClientId> {
        let (extension, client) = (self.extension?, self.client(caller));
        let counts = client.mail.call != call::NONE
            && client.ending.is_none()
            && extension.announcers.contains(caller);
        extension
            .calls_of(caller)
            .callee((client.mail.call % call::ANNOUNCED) as u8)
            .filter(|_| counts)
    }

    /// The PDs that inherit from `caller`.
    pub(super) fn callees(&self, caller: ClientId) -> ClientSet {
        let always =
            self.extension.map_or(ClientSet::EMPTY, |it| it.calls_of(caller).always_boosted);
        always.union(self.callee(caller).map_or(ClientSet::EMPTY, ClientSet::of))
    }

    pub fn review(&mut self) {
        self.settle();
        loop {
            let before = self.waits.len();
            self.config.all_clients().for_each(|member| self.break_call_cycle(member));
            self.settle();
            self.config.all_clients().for_each(|writer| self.end_wait_if_outranked(writer));
            self.settle();
            if self.waits.len() == before {
                return;
            }
            self.log.ended_in_review = true;
        }
    }

    /// The client that `client` is sure to be waiting for. In the model, a call that is not marked
    /// as announced has had its reply.
    fn waits_for(&self, client: ClientId) -> Option<ClientId> {
        match self.stuck_on(client) {
            Some(key) => self.inheritor(key),
            None => {
                self.callee(client).filter(|_| self.client(client).mail.call & call::ANNOUNCED != 0)
            }
        }
    }

    fn break_call_cycle(&mut self, member: ClientId) {
        let chain = std::iter::successors(Some(member), |&client| self.waits_for(client));
        let mut cycle: Vec<_> = chain.take(self.clients.len() + 1).collect();
        let Some(length) = cycle.iter().skip(1).position(|&client| client == member) else {
            return;
        };
        cycle.truncate(length + 1);
        let waits = self.waits.iter().filter(|wait| wait.slot == 0 && cycle.contains(&wait.client));
        let stuck = waits.filter(|wait| self.stuck_on(wait.client).is_some());
        let victim = stuck.max_by_key(|wait| (wait.ticket, wait.client)).unwrap().client;
        let start = cycle.iter().position(|&client| client == victim).unwrap();
        cycle.rotate_left(start);
        let has_call = cycle.iter().any(|&client| self.stuck_on(client).is_none());
        if !has_call || self.limit_of(victim).allows_cycle || self.any_times_out(&cycle[1..]) {
            return;
        }
        self.report_cycle(victim, &cycle);
        self.complete((victim, 0), Answer::failed(Error::Deadlock));
        self.reach("a cycle through a call is broken");
    }

    fn end_wait_if_outranked(&mut self, writer: ClientId) {
        let wait = self.waits.iter().find(|wait| wait.call() == (writer, 0));
        if let Some(Kind::Outrankable(gate)) = wait.map(|wait| wait.kind)
            && self.inheritor(gate) == Some(writer)
            && self.best_priority(gate) > Some(self.priority_apart_from(gate, writer))
        {
            self.complete((writer, 0), Answer::failed(Error::WouldBlock));
            self.reach("a writer gives way to a higher client");
        }
    }

    fn best_priority(&self, key: Key) -> Option<u8> {
        Some(self.client(self.queue(key).first()?.client).effective)
    }

    fn priority_apart_from(&self, gate: Key, id: ClientId) -> u8 {
        let owned =
            self.words.keys().filter(|&&key| key != gate && self.inheritor(key) == Some(id));
        let callers = self.config.all_clients().filter(|&it| self.callees(it).contains(id));
        (owned.filter_map(|&key| self.best_priority(key)))
            .chain(callers.map(|caller| self.client(caller).effective))
            .fold(self.client(id).base.max(self.client(id).ceiling), u8::max)
    }
}
