//! Death, exit, join and restart.
//!
//! A client's owner id holds a generation, which moves on at each death. So the server keeps no list
//! of held locks: whoever next wants one names its owner, and is told that this life is over.

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed};
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Ending, Error, Key, Place};

use crate::arguments::Waiting;
use crate::ids::{WaiterId, WaiterSet};
use crate::wake::ANY_MASK;
use crate::{Core, Decision, Effect, Handled, Platform, Trace, done};

fn join_key(client: ClientId) -> Key {
    Key::new(Key::JOIN_REGION, client.number().into())
}

impl<P: Platform> Core<'_, P> {
    /// A configured client, one of the server's children, has faulted.
    pub fn child_faulted(&mut self, child: ClientId, label: u32) {
        self.end_life(child, Ending::Faulted(label));
        self.finish_event();
    }

    /// Whether `client` is between its start and its death.
    #[inline]
    pub fn is_alive(&self, client: ClientId) -> bool {
        self.state[client].ending().is_none()
    }

    /// `Exit`: ends the caller's life. It gets no answer.
    pub(crate) fn exit(&mut self, caller: ClientId, code: i32) -> Handled {
        self.end_life(caller, Ending::Exited(code));
        Ok(Decision::Gone)
    }

    /// `Join`: answers with a peer's ending, at once if it is dead. Joining oneself is a deadlock.
    #[inline(never)]
    pub(crate) fn join(&mut self, caller: ClientId, client: ClientId, waiting: Waiting) -> Handled {
        if !self.config.client(caller).peers.contains(client) {
            return Err(Error::NotPermitted);
        }
        let waiter = self.check_waiter(caller, waiting.slot)?;
        if client == caller {
            self.refuse_cycle(caller, ClientSet::of(caller), caller)?;
        }
        let deadline = self.deadline(caller, waiting.limit)?;
        if let Some(ending) = self.state[client].ending() {
            return Ok(Decision::Answer(ending));
        }
        deadline.check_ahead()?;
        self.wait_on_key(waiter, join_key(client));
        self.start_timing(waiter, deadline);
        Ok(Decision::Queued)
    }

    /// `Stop`: ends the life of a client that the caller supervises. A dead one stays as it is.
    pub(crate) fn stop(&mut self, client: ClientId, ending: Ending) -> Handled {
        self.end_life(client, ending);
        done(0)
    }

    /// `Revive`: starts the next life of a dead client that the caller supervises, and runs it
    /// from any `entry`. It fails, and the client stays dead, if it would have no time to run on.
    #[inline(never)]
    pub(crate) fn revive(&mut self, client: ClientId, entry: Option<u64>) -> Handled {
        if entry.is_some() {
            self.check_can_run(client)?;
        }
        if self.is_alive(client) {
            return Err(Error::Busy);
        }
        if self.contexts.unbound.contains(client) {
            return Err(Error::InCall);
        }
        self.platform.reclaim_context(client)?;
        self.state[client].set_ending(None);
        self.clear_hint(client);
        self.platform.trace(Trace::Revives { client });
        let mailbox = self.platform.mailbox(client);
        // A request that its last life left behind must not be served in this one.
        mailbox.status.store(status::IDLE, Relaxed);
        mailbox.barges_left().store(0, Relaxed);
        mailbox.call.store(0, Relaxed);
        mailbox.is_interrupted.store(0, Relaxed);
        mailbox.private.ceiling_count.store(0, Relaxed);
        mailbox.generation.store(self.state[client].owner.generation(), Relaxed);
        if let Some(entry) = entry {
            self.platform.restart(client, entry);
        }
        done(0)
    }

    /// `Interrupt`: ends the interruptible waits of a living client that the caller
    /// supervises. With an `entry` it withdraws all its waits, and runs it from there in
    /// the same life, so that it keeps its locks.
    #[inline(never)]
    pub(crate) fn interrupt(&mut self, client: ClientId, entry: Option<u64>) -> Handled {
        if !self.is_alive(client) {
            return Err(Error::OwnerDead);
        }
        let Some(entry) = entry else {
            self.interrupt_waits(client);
            return done(0);
        };
        self.check_can_run(client)?;
        // Suspending it inside a call to a passive PD would leave its scheduling context there.
        if self.config.calls_of(client).passive_channels != 0 {
            return Err(Error::CannotRestart);
        }
        self.platform.apply(client, Effect::Suspend);
        let mailbox = self.platform.mailbox(client);
        mailbox.status.store(status::IDLE, Relaxed);
        mailbox.call.store(0, Relaxed);
        self.update_call_edges(client);
        let asleep_on = self.asleep_on(client);
        self.withdraw(client, WaiterSet::ALL);
        self.pass_on_all(client, asleep_on);
        self.platform.restart(client, entry);
        done(0)
    }

    /// Passes `client` if `supervisor` supervises it. Nobody supervises itself.
    pub(crate) fn supervised(
        &self,
        supervisor: ClientId,
        client: ClientId,
    ) -> Result<ClientId, Error> {
        let is_supervised = self.config.client(supervisor).supervises.contains(client);
        if is_supervised && client != supervisor { Ok(client) } else { Err(Error::NotPermitted) }
    }

    /// Fails unless the server can run `client` from an address. A passive PD has time only while
    /// it serves an event.
    fn check_can_run(&self, client: ClientId) -> Result<(), Error> {
        if self.config.client(client).has_tcb == 0 {
            Err(Error::NotPermitted)
        } else if self.config.passive().contains(client) {
            Err(Error::CannotRestart)
        } else {
            Ok(())
        }
    }

    /// Stops `client`, unless it is dead already, and sees that nobody goes on waiting for it: its
    /// locks are handed off, those that named it as an owner or joined it are told, and whatever it
    /// had been given or was about to give is passed on.
    #[inline(never)]
    fn end_life(&mut self, client: ClientId, ending: Ending) {
        if !self.is_alive(client) {
            return;
        }
        // It must have stopped before anybody is told that its locks are free.
        if self.config.client(client).has_tcb != 0 {
            self.platform.apply(client, Effect::Suspend);
        }
        self.platform.trace(Trace::Ends { client, ending: Answer::ended(ending) });
        let record = &mut self.state[client];
        record.set_ending(Some(Answer::ended(ending)));
        record.owner = record.owner.next();
        let generation = record.owner.generation();
        for peer in self.config.all_clients() {
            if self.config.client(peer).peers.contains(client) {
                self.platform.mailbox(peer).peer_generations[client.index()]
                    .store(generation, Relaxed);
            }
        }
        self.reset_priority(client);
        self.update_call_edges(client);

        let asleep_on = self.asleep_on(client);
        self.withdraw(client, WaiterSet::ALL);
        while let Some(turnstile) = self.state[client].inherited.get() {
            self.state.set_inheritor(turnstile, None);
            if self.state[turnstile].is_lock {
                self.hand_off(turnstile);
            } else {
                self.complete_all(turnstile, Answer::failed(Error::OwnerDead));
            }
        }
        // Wakes come after that, since one would take the place of an owner-dead answer.
        self.pass_on_all(client, asleep_on);
        if let Some(joiners) = self.state.find(join_key(client)) {
            self.complete_all(joiners, Answer::ended(ending));
        }
    }

    /// The first word of the blocking wait that `client` is in.
    fn asleep_on(&self, client: ClientId) -> Option<Key> {
        let turnstile = self.state[WaiterId::new(client, 0)].turnstile.get()?;
        self.state[client].queued.meets(WaiterSet::FIRST).then(|| self.state[turnstile].key)
    }

    /// Passes on every wake and permit that a client which has been stopped will now never use or
    /// send. The server cannot know how far it had got, so it may cause a spurious wake-up.
    fn pass_on_all(&mut self, client: ClientId, asleep_on: Option<Key>) {
        self.pass_on_wakes(client, WaiterSet::ALL);
        self.pass_on_permit(client);
        let mailbox = self.platform.mailbox(client);
        let pending = [&mailbox.unused_wake, &mailbox.unsent_wake].map(|pending| {
            // Pairs with the client's release of the count, after the place.
            let count = pending.count.load(Acquire);
            pending.count.store(0, Relaxed);
            (Place(pending.place.load(Relaxed)), count)
        });
        for (place, count) in pending {
            // One that was still asleep on the word had been given nothing.
            if count != 0
                && Some(place.key()) != asleep_on
                && self.check_place(client, place).is_ok()
            {
                // If the word has become a lock, the wake is of use to nobody.
                let _ = self.wake_key(None, place.key(), count.into(), ANY_MASK);
            }
        }
    }
}
