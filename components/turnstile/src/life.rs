//! Death, exit, join and restart.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Ending, Error, Key, Request};

use crate::records::{TurnstileId, WaiterSet};
use crate::{Core, Decision, Effect, Handled, Platform, Trace, done};

fn join_key(client: ClientId) -> Key {
    Key::new(Key::JOIN_REGION, client.number().into())
}

/// The client that the request names, if it is among `allowed`.
fn named_client(request: &Request, allowed: ClientSet) -> Result<ClientId, Error> {
    let client = ClientId::new(request.count as u8);
    let is_allowed = u32::from(client.number()) == request.count && allowed.contains(client);
    if is_allowed { Ok(client) } else { Err(Error::NotPermitted) }
}

impl<P: Platform> Core<'_, P> {
    /// A configured client, one of the server's children, has faulted.
    pub fn child_faulted(&mut self, child: ClientId, label: u32) {
        self.end_life(child, Ending::Faulted(label));
        self.settle_priorities();
    }

    pub(crate) fn exit(&mut self, caller: ClientId, request: &Request) -> Handled {
        self.end_life(caller, Ending::Exited(request.count as i32));
        Ok(Decision::Gone)
    }

    #[inline(never)]
    pub(crate) fn join(&mut self, caller: ClientId, request: &Request) -> Handled {
        let client = named_client(request, self.config.client(caller).peers)?;
        let waiter = self.check_waiter(caller, request)?;
        if client == caller {
            self.refuse_cycle(caller, ClientSet::of(caller), caller)?;
        }
        let deadline = self.deadline(caller, request)?;
        if let Some(ending) = self.state[client].ending() {
            return Ok(Decision::Answer(ending));
        }
        deadline.check_ahead()?;
        self.wait_on_key(waiter, join_key(client));
        self.start_timing(waiter, deadline);
        Ok(Decision::Queued)
    }

    pub(crate) fn stop(&mut self, caller: ClientId, request: &Request) -> Handled {
        let client = named_client(request, self.supervised_by(caller))?;
        self.end_life(client, Answer(request.expected).ending().ok_or(Error::Invalid)?);
        done(0)
    }

    #[inline(never)]
    pub(crate) fn revive(&mut self, caller: ClientId, request: &Request) -> Handled {
        let client = named_client(request, self.supervised_by(caller))?;
        if request.has(flag::RUN) && self.config.client(client).has_tcb == 0 {
            return Err(Error::NotPermitted);
        }
        if self.state[client].ending().is_none() {
            return Err(Error::Busy);
        }
        self.state[client].set_ending(None);
        self.clear_hint(client);
        self.platform.trace(Trace::Revives { client });
        let mailbox = self.platform.mailbox(client);
        // A request that its last life left behind must not be served in this one.
        mailbox.status.store(status::IDLE, Relaxed);
        mailbox.loan.store(0, Relaxed);
        mailbox.generation.store(self.state[client].owner.generation(), Relaxed);
        if request.has(flag::RUN) {
            self.platform.restart(client, request.expected);
        }
        done(0)
    }

    fn supervised_by(&self, supervisor: ClientId) -> ClientSet {
        let mut clients = self.config.client(supervisor).supervises;
        clients.remove(supervisor);
        clients
    }

    #[inline(never)]
    fn end_life(&mut self, client: ClientId, ending: Ending) {
        if self.state[client].ending().is_some() {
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
        record.base_priority = self.config.client(client).priority;
        let generation = record.owner.generation();
        self.state.unsettled.insert(client);
        for peer in self.config.all_clients() {
            if self.config.client(peer).peers.contains(client) {
                self.platform.mailbox(peer).peer_generations[client.index()]
                    .store(generation, Relaxed);
            }
        }

        self.withdraw(client, WaiterSet::ALL);
        while let Some(turnstile) = self.state[client].inherited.get() {
            self.state.set_inheritor(turnstile, None);
            if self.state[turnstile].is_lock {
                self.hand_on(turnstile);
            } else {
                self.complete_all(turnstile, Answer::failed(Error::OwnerDead));
            }
        }
        if let Some(joiners) = self.state.find(join_key(client)) {
            self.complete_all(joiners, Answer::ended(ending));
        }
    }

    fn complete_all(&mut self, turnstile: TurnstileId, answer: Answer) {
        while let Some(waiter) = self.state[turnstile].first.get() {
            self.complete(waiter, answer);
        }
    }
}
