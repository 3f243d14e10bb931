//! Protected calls as edges of the wait graph, from the caller to the callee.
//!
//! A caller that does not announce its calls has a permanent edge to each PD that it may call. Those
//! edges carry priority only: they do not show that the caller is waiting.
//!
//! An announcer writes each call into its mailbox, and makes no request for it unless it is
//! **watched**. The server watches it only while it could pass on a priority or be part of a cycle.
//! The announcer writes `call` and then reads `calls_watched`, and the server does the reverse, so a
//! call that begins or ends just as the watching begins is seen by one of them.

use microkit_futex_abi::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex_abi::atomic::fence;
use microkit_futex_abi::mailbox::call;
use microkit_futex_abi::{ClientId, ClientSet, Error};

use crate::graph::Graph;
use crate::ids::WaiterLink;
use crate::{Core, Handled, Platform, done};

impl Graph<'_> {
    /// Replaces the edges that leave `caller`.
    fn set_callees(&mut self, caller: ClientId, callees: ClientSet) {
        let former = core::mem::replace(&mut self[caller].callees, callees);
        for callee in former.difference(callees) {
            self[callee].callers.remove(caller);
            self.unsettled.insert(callee);
        }
        for callee in callees.difference(former) {
            self[callee].callers.insert(caller);
            self.unsettled.insert(callee);
        }
    }

    fn is_waited_for(&self, client: ClientId) -> bool {
        self.inherited(client).any(|turnstile| self[turnstile].first != WaiterLink::NONE) || {
            self[client].callers
        }
        .any(|caller| self[caller].announced.contains(client))
    }
}

impl<P: Platform> Core<'_, P> {
    /// `Call`: a watched caller has begun or ended a call. `NotPermitted` for a client that
    /// is not wired to announce its calls.
    pub(crate) fn report_call(&mut self, caller: ClientId) -> Handled {
        if !self.announcers.contains(caller) {
            return Err(Error::NotPermitted);
        }
        self.update_call_edges(caller);
        done(0)
    }

    /// Starts and stops the watching of announcers, as the settled priorities require. That can add
    /// and remove edges, and so unsettle the priorities again.
    #[inline(never)]
    pub(crate) fn update_watched(&mut self) {
        // Callers have higher numbers than their callees, so one pass finds a chain of nested calls.
        for client in self.announcers.rev() {
            let should_watch = self.should_watch(client);
            if should_watch != self.state.watched.contains(client) {
                self.state.watched.0 ^= ClientSet::of(client).0;
                self.platform.mailbox(client).calls_watched.store(should_watch.into(), Relaxed);
                fence(SeqCst);
                self.update_call_edges(client);
            }
        }
    }

    /// A callee is configured above its caller, so a call can raise it only if the caller has risen
    /// or it has lowered itself. And a cycle can pass only through a client that is waited for.
    fn should_watch(&self, client: ClientId) -> bool {
        self.state[client].effective_priority > self.config.client(client).priority
            || self.state.is_waited_for(client)
            || !self.state.lowered.intersection(self.state[client].may_call).is_empty()
    }

    /// Sets the edges that leave `caller` from its configuration and, if it is watched, its mailbox.
    pub(crate) fn update_call_edges(&mut self, caller: ClientId) {
        let calls = self.config.calls_of(caller);
        let is_watched = self.state.watched.contains(caller) && self.is_alive(caller);
        let word = is_watched.then(|| self.platform.mailbox(caller).call.load(Relaxed));
        let callee =
            word.filter(|&word| word != call::NONE).and_then(|it| calls.callee(channel(it)));
        let announced = callee.map_or(ClientSet::EMPTY, ClientSet::of);
        self.state[caller].announced = announced;
        self.state.set_callees(caller, calls.always_boosted.union(announced));
        self.state.needs_review |= !announced.is_empty();
    }

    /// Whether a caller with an announced edge is sure to wait for that callee.
    ///
    /// A callee is above its caller, so after replying it often runs on before the caller can end
    /// the announcement. Only the caller's registers tell that apart from a call in progress.
    pub(crate) fn awaits_reply(&mut self, caller: ClientId) -> bool {
        let word = self.platform.mailbox(caller).call.load(Relaxed);
        let callee = self.config.calls_of(caller).callee(channel(word));
        if word == call::NONE || callee != { self.state[caller].announced }.next() {
            return false;
        }
        // The registers mean something only if the word was the same before and after. The caller
        // is watched, so it cannot have ended this call and begun another without the server.
        word & call::ANNOUNCED != 0
            || (self.platform.call_in_progress(caller) == Some(channel(word))
                && self.platform.mailbox(caller).call.load(Relaxed) == word)
    }
}

fn channel(call: u32) -> u8 {
    (call % call::ANNOUNCED) as u8
}
