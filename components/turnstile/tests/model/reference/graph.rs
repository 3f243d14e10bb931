//! Queues, priorities, cycles, and the ways in which a wait ends.

use std::cmp::Reverse;

use microkit_futex_abi::mailbox::STRANGER;
use microkit_futex_abi::{Answer, ClientId, Error, Key, Parking};
use microkit_futex_turnstile::Effect;

use super::{Call, Limit, Reference, Wait};

impl Reference<'_> {
    pub fn queue(&self, key: Key) -> Vec<Wait> {
        let mut queue: Vec<_> = self.waits.iter().filter(|wait| wait.key == key).copied().collect();
        queue.sort_by_key(|wait| (Reverse(self.client(wait.client).effective), wait.ticket));
        queue
    }

    pub fn inheritor(&self, key: Key) -> Option<ClientId> {
        self.words.get(&key)?.inheritor
    }

    /// Starts a wait for a wake.
    pub(super) fn enqueue(&mut self, wait: Wait) {
        self.unused_wakes.retain(|woken| woken.call() != wait.call());
        self.words.entry(wait.key).or_default();
        let ticket = self.ticket();
        self.waits.push(Wait { ticket, ..wait });
    }

    pub(super) fn forget_if_idle(&mut self, key: Key) {
        if self.words.get(&key).is_some_and(|word| word.grantee.is_none())
            && self.waits.iter().all(|wait| wait.key != key)
        {
            self.words.remove(&key);
        }
    }

    pub(super) fn remove_waits(&mut self, unwanted: impl Fn(&Wait) -> bool) {
        let gone: Vec<_> = self.waits.extract_if(.., |wait| unwanted(wait)).collect();
        gone.iter().for_each(|wait| self.forget_if_idle(wait.key));
    }

    pub(super) fn complete(&mut self, call @ (client, slot): Call, answer: Answer) {
        self.remove_waits(|wait| wait.call() == call);
        match slot {
            0 => self.mail(client).status = answer.0,
            _ => self.slot_mail(call).answer = answer.0,
        }
        let suspended = slot == 0 && self.setting(client).parking == Parking::SUSPENSION;
        // One signal serves all the asynchronous waits of a client that end in one event.
        if slot == 0 || !self.log.signalled.contains(&client) {
            self.log
                .effects
                .push((client, if suspended { Effect::Resume } else { Effect::Signal }));
        }
        self.log.signalled.extend((slot != 0).then_some(client));
        self.log.ended.push((call, Some(answer)));
    }

    pub(super) fn complete_all(&mut self, key: Key, answer: Answer) {
        while let Some(wait) = self.queue(key).first() {
            self.complete(wait.call(), answer);
        }
    }

    pub(super) fn wake(
        &mut self,
        waker: Option<ClientId>,
        key: Key,
        count: u64,
        mask: u32,
    ) -> Result<u32, Error> {
        self.look_at(key, false)?;
        self.move_counter(key);
        if count > 0 && waker.is_some() && self.inheritor(key) == waker {
            self.words.get_mut(&key).unwrap().inheritor = None;
        }
        let mut woken = 0;
        for wait in self.queue(key) {
            if u64::from(woken) < count && wait.mask & mask != 0 && self.waits.contains(&wait) {
                woken += 1;
                if wait.relock.is_some() {
                    self.move_to_lock(wait, None);
                } else {
                    self.unused_wakes.push(Wait { mask, ..wait });
                    self.complete(wait.call(), Answer::done(wait.index));
                }
            }
        }
        Ok(woken)
    }

    pub(super) fn wake_and_hand_off(
        &mut self,
        waker: ClientId,
        key: Key,
        count: u64,
        mask: u32,
    ) -> Result<u32, Error> {
        let first = self.queue(key).into_iter().find(|wait| wait.mask & mask != 0);
        let woken = self.wake(Some(waker), key, count, mask)?;
        if let Some(first) = first.filter(|first| woken > 0 && self.can_write(first.client, key))
            && self.words.get(&key).is_some_and(|word| !word.is_lock)
        {
            self.reach("a wake hands ownership off");
            for wake in &mut self.unused_wakes {
                wake.made_owner |= wake.call() == first.call();
            }
            self.appoint(key, first.client);
        }
        Ok(woken)
    }

    pub(super) fn move_counter(&mut self, key: Key) {
        if self.config.is_unmapped(key) {
            *self.counters.entry((key.region(), key.counter())).or_default() += 1;
        }
    }

    pub fn expire_deadlines(&mut self) {
        while let Some(wait) =
            self.waits.iter().find(|wait| wait.limit.deadline.is_some_and(|at| at <= self.clock))
        {
            self.end_at_limit(*wait);
            self.reach("a wait times out");
        }
    }

    /// Gives each client the highest base priority or ceiling among those that lead to it.
    pub fn settle(&mut self) {
        let mut priorities: Vec<_> =
            self.clients.iter().map(|client| client.base.max(client.ceiling)).collect();
        for round in 0.. {
            let before = priorities.clone();
            for wait in &self.waits {
                if let Some(inheritor) = self.inheritor(wait.key) {
                    let priority = &mut priorities[inheritor.index()];
                    *priority = before[wait.client.index()].max(*priority);
                }
            }
            for caller in self.config.all_clients() {
                for callee in self.callees(caller) {
                    let priority = &mut priorities[callee.index()];
                    *priority = before[caller.index()].max(*priority);
                }
            }
            if priorities == before {
                break;
            }
            if round == 2 {
                self.reach("a boost passes along three owners");
            }
        }
        for (id, priority) in self.config.all_clients().zip(priorities) {
            if std::mem::replace(&mut self.clients[id.index()].effective, priority) != priority {
                self.clients.iter_mut().for_each(|client| client.mail.barges_left = 0);
                if self.setting(id).has_tcb != 0 {
                    self.log.effects.push((id, Effect::SetPriority(priority)));
                }
            }
        }
    }

    /// The word of a blocking wait on just one.
    pub(super) fn stuck_on(&self, client: ClientId) -> Option<Key> {
        let mut waits = self.waits.iter().filter(|wait| wait.call() == (client, 0));
        waits.next().filter(|_| waits.next().is_none()).map(|wait| wait.key)
    }

    /// `start`, the client that it is stuck behind, and so on.
    pub(super) fn chain(&self, start: ClientId) -> Vec<ClientId> {
        std::iter::successors(Some(start), |&client| self.inheritor(self.stuck_on(client)?))
            .take(self.clients.len())
            .collect()
    }

    /// Fails, and tells `reader` the cycle, if one of `waiting` is on the chain from `inheritor`,
    /// and nobody before it on that chain will time out.
    pub(super) fn refuse_cycle(
        &mut self,
        reader: ClientId,
        waiting: &[ClientId],
        inheritor: Option<ClientId>,
    ) -> Result<(), Error> {
        let mut cycle = inheritor.map_or(Vec::new(), |inheritor| self.chain(inheritor));
        let Some(closer) = cycle.iter().position(|client| waiting.contains(client)) else {
            return Ok(());
        };
        cycle.truncate(closer + 1);
        cycle.rotate_right(1);
        if self.any_times_out(&cycle[1..]) {
            self.reach("a cycle stands because a member will time out");
            return Ok(());
        }
        self.report_cycle(reader, &cycle);
        Err(Error::Deadlock)
    }

    pub(super) fn any_times_out(&self, clients: &[ClientId]) -> bool {
        clients.iter().any(|&client| self.limit_of(client).deadline.is_some())
    }

    pub(super) fn end_at_limit(&mut self, wait: Wait) {
        if wait.has_had_wake {
            self.reach("a limit ends a wait that was moved to its lock");
            self.complete(wait.call(), Answer::done(0));
        } else {
            self.complete(wait.call(), Answer::failed(Error::TimedOut));
        }
    }

    /// The limit of a client's blocking wait.
    pub(super) fn limit_of(&self, client: ClientId) -> Limit {
        let wait = self.waits.iter().find(|wait| wait.call() == (client, 0));
        wait.map(|wait| wait.limit).unwrap_or_default()
    }

    pub(super) fn report_cycle(&mut self, reader: ClientId, cycle: &[ClientId]) {
        let peers = self.setting(reader).peers;
        let entry = |&id: &ClientId| if peers.contains(id) { id.number() + 1 } else { STRANGER };
        self.mail(reader).cycle = cycle.iter().map(entry).collect();
        if cycle.len() >= 3 {
            self.reach("a cycle has three members");
        }
        if self.mail(reader).cycle.contains(&STRANGER) {
            self.reach("a cycle has a stranger in it");
        }
    }

    pub(super) fn appoint(&mut self, key: Key, inheritor: ClientId) {
        let now = self.ticket();
        let word = self.words.get_mut(&key).unwrap();
        if word.inheritor.replace(inheritor) != Some(inheritor) {
            word.inherited_since = now;
            self.break_cycle(key);
        }
    }

    /// Fails the waiter on `key` that the word's inheritor is stuck behind, if there is one.
    pub(super) fn break_cycle(&mut self, key: Key) {
        let Some(inheritor) = self.inheritor(key) else { return };
        let victim = self.chain(inheritor).into_iter().find(|&id| self.stuck_on(id) == Some(key));
        let Some(victim) = victim else { return };
        if self.limit_of(victim).allows_cycle {
            self.reach("a cycle stands because its closer allows it");
        } else if let Err(error) = self.refuse_cycle(victim, &[victim], Some(inheritor)) {
            self.reach("a cycle that no member closed is broken");
            self.complete((victim, 0), Answer::failed(error));
        }
    }
}
