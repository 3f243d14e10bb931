//! Putting clients to sleep, and getting answers to them.

use microkit_futex_abi::atomic::Ordering::{Relaxed, Release};
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{Answer, ClientId, Parking};

use crate::ids::{TurnstileId, WaiterId, WaiterSet};
use crate::{Core, Effect, Platform, Trace};

impl<P: Platform> Core<'_, P> {
    /// Answers the request that is being served.
    #[inline]
    pub(crate) fn reply(&mut self, caller: ClientId, answer: Answer, asleep: bool) {
        // A caller on another core runs on as soon as it sees the answer. By then those that it woke
        // must be able to run.
        if self.config.client(caller).remote != 0 {
            self.platform.flush();
        }
        // Pairs with the client's acquire of the status.
        self.platform.mailbox(caller).status.store(answer.0, Release);
        if asleep {
            self.platform.apply(caller, Effect::Signal);
        }
    }

    /// Puts the caller to sleep. One that parks by notification has seen to that itself.
    #[inline]
    pub(crate) fn park(&mut self, caller: ClientId) {
        let client = &mut self.state[caller];
        client.times_blocked = client.times_blocked.wrapping_add(1);
        self.platform.mailbox(caller).status.store(status::PARKED, Relaxed);
        if self.config.client(caller).parking != Parking::SUSPENSION {
            return;
        }
        if self.state.needs_review && self.contexts.need_no_suspension.contains(caller) {
            // It may be about to lend its time. If it does not, it is suspended in this event.
            self.contexts.unsuspended.insert(caller);
        } else {
            self.platform.apply(caller, Effect::Suspend);
        }
    }

    /// Records that `waiter` has joined a queue.
    #[inline]
    pub(crate) fn trace_wait(&mut self, waiter: WaiterId) {
        if let Some(turnstile) = self.state[waiter].turnstile.get() {
            let (key, inheritor) = (self.state[turnstile].key, self.state[turnstile].inheritor());
            self.platform.trace(Trace::Waits {
                client: waiter.client(),
                slot: waiter.slot() as u8,
                key,
                inheritor,
            });
        }
    }

    /// Ends the wait that `waiter` is part of, without telling its client.
    #[inline(never)]
    pub(crate) fn leave_queues(&mut self, waiter: WaiterId) {
        self.leave_queues_inline(waiter);
    }

    /// A call here, or to `dequeue`, would make ending every wait at once 5% to 8% slower.
    #[inline(always)]
    fn leave_queues_inline(&mut self, waiter: WaiterId) {
        let client = waiter.client();
        self.state[client].timed.remove(if waiter.is_blocking() {
            WaiterSet::FIRST
        } else {
            waiter.alone()
        });
        self.state.dequeue(waiter);
        if waiter.is_blocking() && self.state[client].queued.meets(WaiterSet::BLOCKING) {
            self.state.dequeue_all(client, WaiterSet::BLOCKING);
        }
    }

    /// Ends the wait that `waiter` is part of, with `answer`.
    #[inline(never)]
    pub(crate) fn complete(&mut self, waiter: WaiterId, answer: Answer) {
        self.complete_inline(waiter, answer);
    }

    /// The same, for the loops that can end every wait there is.
    #[inline]
    pub(crate) fn complete_inline(&mut self, waiter: WaiterId, answer: Answer) {
        self.leave_queues_inline(waiter);
        self.deliver(waiter, answer);
    }

    /// Ends every wait on `turnstile` with `answer`.
    pub(crate) fn complete_all(&mut self, turnstile: TurnstileId, answer: Answer) {
        while let Some(waiter) = self.state[turnstile].first.get() {
            self.complete(waiter, answer);
        }
    }

    /// Gives `answer` to a waiter that has left its queues, and lets its client know.
    #[inline]
    pub(crate) fn deliver(&mut self, waiter: WaiterId, answer: Answer) {
        let client = waiter.client();
        self.platform.trace(Trace::Leaves {
            client,
            slot: waiter.slot() as u8,
            answer: Some(answer),
        });
        let mailbox = self.platform.mailbox(client);
        // Each store pairs with the client's acquire of its status or its slot's answer.
        if waiter.is_blocking() {
            mailbox.status.store(answer.0, Release);
            if self.config.client(client).parking != Parking::SUSPENSION {
                self.platform.apply(client, Effect::Signal);
            } else if self.contexts.unsuspended.contains(client) {
                self.contexts.unsuspended.remove(client);
            } else {
                self.platform.apply(client, Effect::Resume);
            }
        } else {
            mailbox.slots[waiter.slot()].answer.store(answer.0, Release);
            self.state.unsignalled.insert(client);
        }
    }

    /// Signals each client once for all of its asynchronous waits that have ended.
    #[inline]
    pub(crate) fn send_signals(&mut self) {
        if !self.state.unsignalled.is_empty() {
            self.signal_now();
        }
    }

    #[inline(never)]
    fn signal_now(&mut self) {
        for client in core::mem::take(&mut self.state.unsignalled) {
            self.platform.apply(client, Effect::Signal);
        }
    }
}
