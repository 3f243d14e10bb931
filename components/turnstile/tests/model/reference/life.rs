//! Withdrawals and deaths. Nothing that a client was given, or owed to others, may vanish with it.

use std::mem::take;
use std::ops::RangeInclusive;

use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, ClientId, Ending, Error, Key, Request};
use microkit_futex_turnstile::Effect;

use super::{ANY, Outcome, Reference, done, require};

impl Reference<'_> {
    /// Ends the waits in some of a client's slots, and passes on the locks that they were granted.
    pub(super) fn withdraw(&mut self, client: ClientId, slots: RangeInclusive<u8>) {
        let calls = slots.map(|slot| (client, slot));
        for call in calls.clone() {
            if self.is_waiting(call) {
                self.remove_waits(|wait| wait.call() == call);
                self.log.ended.push((call, None));
            }
        }
        self.settle();
        calls.for_each(|call| self.give_up_grant(call));
    }

    /// Repeats each unused wake as it was made, so that it reaches whom it would have reached.
    pub(super) fn pass_on_wakes(&mut self, client: ClientId, slots: RangeInclusive<u8>) {
        for slot in slots {
            let unused = self.unused_wakes.extract_if(.., |it| it.call() == (client, slot)).next();
            let Some(wake) = unused else { continue };
            let woken = if wake.made_owner && self.inheritor(wake.key) == Some(client) {
                self.wake_and_hand_off(client, wake.key, 1, wake.mask)
            } else {
                self.wake(None, wake.key, 1, wake.mask)
            };
            if woken == Ok(1) {
                self.reach("an unused wake is passed on");
            }
        }
    }

    pub fn end_life(&mut self, id: ClientId, ending: Ending) {
        if self.client(id).ending.is_some() {
            return;
        }
        if self.setting(id).has_tcb != 0 {
            self.log.effects.push((id, Effect::Suspend));
        }
        let client = &mut self.clients[id.index()];
        client.ending = Some(Answer::ended(ending));
        client.owner = client.owner.next();
        (client.ceiling, client.mail.ceiling) = (0, 0);
        let generation = client.owner.generation();
        self.set_base(id, self.setting(id).priority);
        for peer in self.config.all_clients() {
            if self.setting(peer).peers.contains(id) {
                self.mail(peer).peer_generations[id.index()] = generation;
            }
        }

        let asleep_on = self.asleep_on(id);
        self.withdraw(id, 0..=self.setting(id).async_slots);
        // Everybody that named it as an owner hears of its death, whatever wakes it left unused.
        while let Some((&key, word)) = (self.words.iter_mut())
            .filter(|(_, word)| word.inheritor == Some(id))
            .max_by_key(|(_, word)| word.inherited_since)
        {
            word.inheritor = None;
            if word.is_lock {
                self.reach("a dead owner's lock is handed on");
                self.hand_off(key);
            } else {
                self.reach("waiters hear of their owner's death");
                self.complete_all(key, Answer::failed(Error::OwnerDead));
            }
        }
        self.pass_on_all(id, asleep_on);
        self.complete_all(Key::new(Key::JOIN_REGION, id.number().into()), Answer::ended(ending));
    }

    fn asleep_on(&self, id: ClientId) -> Option<Key> {
        Some(self.waits.iter().find(|wait| wait.call() == (id, 0) && wait.index == 0)?.key)
    }

    fn pass_on_all(&mut self, id: ClientId, asleep_on: Option<Key>) {
        self.pass_on_wakes(id, 0..=self.setting(id).async_slots);
        self.pass_on_permit(id);
        for (place, count) in take(&mut self.clients[id.index()].pending_wakes) {
            if count != 0
                && Some(place.key()) != asleep_on
                && self.check_place(id, place).is_ok()
                && self.wake(None, place.key(), count.into(), ANY).is_ok_and(|woken| woken > 0)
            {
                self.reach("a wake that a dead client had noted is made");
            }
        }
    }

    pub(super) fn revive(&mut self, id: ClientId, request: &Request) -> Outcome {
        let run = request.has(flag::RUN);
        if run {
            self.check_can_run(id)?;
        }
        let client = &mut self.clients[id.index()];
        client.ending.take().ok_or(Error::Busy)?;
        client.mail.is_interrupted = false;
        (client.mail.status, client.mail.barges_left, client.mail.call) = (status::IDLE, 0, 0);
        client.mail.generation = client.owner.generation();
        self.log.restarts.extend(run.then_some((id, request.expected)));
        self.reach("a client is revived");
        done(0)
    }

    pub(super) fn interrupt(&mut self, id: ClientId, request: &Request) -> Outcome {
        require(self.client(id).ending.is_none(), Error::OwnerDead)?;
        if request.has(flag::RUN) {
            self.check_can_run(id)?;
            self.log.effects.push((id, Effect::Suspend));
            (self.mail(id).status, self.mail(id).call) = (status::IDLE, 0);
            let asleep_on = self.asleep_on(id);
            self.withdraw(id, 0..=self.setting(id).async_slots);
            self.pass_on_all(id, asleep_on);
            self.log.restarts.push((id, request.expected));
            return done(0);
        }
        self.clients[id.index()].mail.is_interrupted = true;
        while let Some(wait) =
            self.waits.iter().find(|wait| wait.client == id && wait.limit.is_interruptible)
        {
            self.end_at_limit(*wait);
            self.reach("a wait is interrupted");
        }
        done(0)
    }

    fn check_can_run(&self, id: ClientId) -> Result<(), Error> {
        require(self.setting(id).has_tcb != 0, Error::NotPermitted)?;
        require(self.extension.is_none_or(|it| !it.passive.contains(id)), Error::CannotRestart)
    }
}
