//! Grantees, hand-offs and barging.

use microkit_futex_abi::mailbox::MAX_BARGES;
use microkit_futex_abi::{Answer, ClientId, Error, Key};

use super::{Call, Limit, Reference, Wait, Word};

impl Reference<'_> {
    pub fn grantee(&self, key: Key) -> Option<Wait> {
        self.words.get(&key)?.grantee
    }

    /// Catches up with the word's grantee, and fails if the word is in use as the other kind.
    pub(super) fn look_at(&mut self, key: Key, is_lock: bool) -> Result<(), Error> {
        self.notice_claim(key);
        match self.words.get(&key) {
            Some(word) if word.is_lock != is_lock => Err(Error::MixedUse),
            _ => Ok(()),
        }
    }

    pub(super) fn notice_claim(&mut self, key: Key) -> bool {
        let claimer =
            self.grantee(key).filter(|grantee| self.slot_mail(grantee.call()).claimed != 0);
        let Some(claimer) = claimer else { return false };
        self.reach("a grantee's claim is noticed");
        self.log.noticed_claim = true;
        self.appoint(key, claimer.client);
        self.words.get_mut(&key).unwrap().grantee = None;
        self.forget_if_idle(key);
        true
    }

    /// The lock that `call` is grantee to.
    pub(super) fn granted_to(&self, call: Call) -> Option<Key> {
        let mut grantees = self.words.values().filter_map(|word| word.grantee);
        grantees.find(|grantee| grantee.call() == call).map(|grantee| grantee.key)
    }

    pub(super) fn give_up_grant(&mut self, call: Call) {
        if let Some(key) = self.granted_to(call)
            && !self.notice_claim(key)
        {
            self.reach("a grantee gives up without claiming");
            self.words.get_mut(&key).unwrap().grantee = None;
            self.hand_off(key);
        }
    }

    pub(super) fn unlock(&mut self, former: ClientId, key: Key) {
        self.move_counter(key);
        if self.look_at(key, true).is_ok() && self.inheritor(key) == Some(former) {
            self.hand_off(key);
        }
    }

    pub(super) fn hand_off(&mut self, key: Key) {
        if let Some(grantee) = self.grantee(key) {
            self.appoint(key, grantee.client);
        } else if let Some(&best) = self.queue(key).first() {
            self.waits.retain(|wait| *wait != best);
            let grant = self.grant(best);
            self.complete(best.call(), grant);
        } else {
            self.forget_if_idle(key);
        }
    }

    fn grant(&mut self, grantee: Wait) -> Answer {
        for client in self.config.all_clients() {
            let mail = self.mail(client);
            if mail.barges_at == grantee.key.0 && std::mem::take(&mut mail.barges_left) != 0 {
                self.reach("a grant ends the barging");
            }
        }
        self.words.get_mut(&grantee.key).unwrap().grantee = Some(grantee);
        self.appoint(grantee.key, grantee.client);
        let contended = !self.queue(grantee.key).is_empty();
        let slot = self.slot_mail(grantee.call());
        (slot.contended, slot.claimed) = (contended.into(), 0);
        Answer::granted(grantee.dead_owner)
    }

    pub(super) fn allow_barging(&mut self, barger: ClientId, key: Key) -> bool {
        let Some(grantee) = self.grantee(key) else { return false };
        let priority = self.client(grantee.client).effective;
        if grantee.passed_over
            || grantee.client == barger
            || self.inheritor(key) != Some(grantee.client)
            || self.client(barger).base.max(self.client(barger).ceiling) != priority
            || self.client(barger).effective != priority
        {
            return false;
        }
        self.words.get_mut(&key).unwrap().grantee = Some(Wait { passed_over: true, ..grantee });
        let mail = self.mail(barger);
        (mail.barges_at, mail.barges_left) = (key.0, MAX_BARGES);
        true
    }

    /// A wait for the lock at `key` that is younger than all others.
    pub(super) fn new_contender(&mut self, call @ (client, slot): Call, key: Key) -> Wait {
        self.unused_wakes.retain(|woken| woken.call() != call);
        Wait { client, slot, key, ticket: self.ticket(), ..Wait::default() }
    }

    pub(super) fn move_to_lock(&mut self, woken: Wait, holder: Option<ClientId>) {
        self.remove_waits(|wait| *wait == woken);
        let mut wait = self.new_contender(woken.call(), woken.relock.unwrap());
        if woken.keeps_limit {
            (wait.limit, wait.has_had_wake) = (Limit { allows_cycle: false, ..woken.limit }, true);
        }
        // Joining the queue of a grantee that has been warned is no look at the word, so a claim
        // that the grantee has made meanwhile stays unnoticed.
        let is_warned = !self.queue(wait.key).is_empty()
            && self.grantee(wait.key).is_some_and(|it| Some(it.client) == self.inheritor(wait.key));
        let inherits = self.words.values().any(|word| word.inheritor == Some(wait.client));
        if holder.is_none() && is_warned && !inherits {
            return self.waits.push(wait);
        }
        match self.contend(wait, holder, Ok(())) {
            Ok(Some(grant)) => self.complete(wait.call(), grant),
            Ok(None) => self.reach("a woken waiter queues for its lock"),
            Err(_) => {
                self.reach("a woken waiter cannot queue for its lock");
                self.complete(wait.call(), Answer::done(0));
            }
        }
    }

    /// Grants the lock, or queues `wait` and has no answer.
    pub(super) fn contend(
        &mut self,
        wait: Wait,
        holder: Option<ClientId>,
        mut may_wait: Result<(), Error>,
    ) -> Result<Option<Answer>, Error> {
        let key = wait.key;
        if let Some(grantee) = self.grantee(key).filter(|grantee| grantee.call() != wait.call())
            && may_wait.is_ok()
        {
            self.slot_mail(grantee.call()).contended = 1;
        }
        self.look_at(key, true)?;
        let is_grantee = self.grantee(key).is_some_and(|grantee| grantee.call() == wait.call());
        let is_next = is_grantee || !self.words.contains_key(&key);
        self.words.entry(key).or_insert(Word { is_lock: true, ..Word::default() });
        if is_next && holder.is_none() {
            return Ok(Some(self.grant(wait)));
        }

        if may_wait.is_ok() && wait.slot == 0 && !wait.limit.allows_cycle {
            may_wait =
                self.refuse_cycle(wait.client, &[wait.client], holder.or(self.inheritor(key)));
        }
        if is_grantee {
            self.reach("a grantee finds its lock taken");
            self.words.get_mut(&key).unwrap().grantee = None;
        }
        if may_wait.is_err() && is_next {
            self.hand_off(key);
        }
        may_wait?;
        self.waits.push(wait);
        if let Some(holder) = holder {
            self.appoint(key, holder);
        }
        Ok(None)
    }
}
