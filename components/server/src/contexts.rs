//! Moving scheduling contexts, which calls to passive PDs move too, unseen by the server.
//!
//! A call to a passive PD carries the caller's context, and the reply brings it back. If the server
//! needs the context sooner, the callee gets its own in exchange and finishes the call on that. The
//! kernel takes that one back when the callee next waits, which makes it passive again.
//!
//! When a thread on another core is bound or resumed with its budget spent, seL4 queues it for its
//! refill and does not tell that core. The core would notice only when it next entered the kernel, so
//! the server makes it do that at once, by signalling a PD there.

use microkit_futex_abi::config::tcb_slot;
use microkit_futex_abi::{ClientId, Configuration, Error};
use microkit_futex_kernel::{self as kernel, Invocation, Kernel};

/// The channel of the call to a passive PD that `caller` is in, or is queued for.
#[inline]
fn passive_call(config: Configuration, caller: ClientId) -> Option<u8> {
    let channels = config.calls_of(caller).passive_channels;
    if channels == 0 {
        return None;
    }
    kernel::current().call_in_progress(tcb_slot(caller)).filter(|it| channels >> (it % 64) & 1 != 0)
}

/// That passive PD, if the server holds its context.
#[inline(never)]
fn passive_callee(config: Configuration, caller: ClientId) -> Option<ClientId> {
    let callee = config.calls_of(caller).callee(passive_call(config, caller)?)?;
    (config.calls_of(callee).context_slot != 0).then_some(callee)
}

/// Makes the core of the context of the client `context` reschedule, if it needs to be told of a refill.
#[inline]
pub(crate) fn announce_refill(config: Configuration, context: ClientId) {
    if let Some(channel) = config.client(context).rescheduler() {
        kernel::current().invoke(Invocation::Signal { channel });
    }
}

/// The scheduling contexts that the server holds. Each is named by the client that it belongs to.
#[derive(Clone, Copy)]
pub(crate) struct Contexts(pub Configuration<'static>);

impl Contexts {
    #[inline]
    fn slot(self, context: ClientId) -> u8 {
        self.0.calls_of(context).context_slot
    }

    #[inline(never)]
    fn give(self, context: ClientId, thread: ClientId) -> bool {
        let is_bound = kernel::current().bind_context(self.slot(context), tcb_slot(thread));
        announce_refill(self.0, context);
        is_bound
    }

    #[inline]
    fn take(self, context: ClientId, thread: ClientId) -> bool {
        kernel::current().unbind_context(self.slot(context), tcb_slot(thread))
    }

    /// Takes `context` from `thread`, or from the passive PD that it calls.
    ///
    /// It fails if a call begins or ends on another core between the steps. `wire` lets no client
    /// borrow whose callee could pass the context further on, or be refused its own.
    #[inline]
    pub fn unbind(self, context: ClientId, thread: ClientId) -> bool {
        // No call tells who has a context, but unbinding works only for the thread that does.
        self.take(context, thread)
            || passive_callee(self.0, thread).is_some_and(|callee| {
                let was_there = self.take(context, callee);
                if was_there {
                    // The reply would otherwise take the context from whoever has it by then.
                    kernel::current().detach_context(self.slot(context));
                    self.give(callee, callee);
                }
                was_there
            })
    }

    /// Gives `context` to `thread`, which has none.
    #[inline]
    pub fn bind(self, context: ClientId, thread: ClientId) -> bool {
        let is_bound = self.give(context, thread);
        // A passive PD that received this thread's call in the meantime got no time with it, and would
        // never run again. The kernel refuses this if the PD has a context.
        if self.0.calls_of(thread).passive_channels != 0
            && let Some(callee) = passive_callee(self.0, thread)
        {
            self.give(callee, callee);
        }
        is_bound
    }

    /// Sees that the suspended `client` has its own context, and that its callee can still run.
    /// Suspending a caller cancels the reply, so the callee would keep the context for ever.
    pub fn reclaim(self, client: ClientId) -> Result<(), Error> {
        let Some(channel) = passive_call(self.0, client) else { return Ok(()) };
        let callee = self.0.calls_of(client).callee(channel).ok_or(Error::CannotRestart)?;
        if self.slot(client) == 0 || self.slot(callee) == 0 {
            return Err(Error::CannotRestart);
        }

        // The client still has its context if the callee had not yet received the call.
        let is_free =
            self.take(client, client) || (self.take(client, callee) && self.give(callee, callee));
        if is_free && self.give(client, client) {
            return Ok(());
        }
        // Either the callee has passed the context on to another passive PD, and this fails, or its own
        // context is out of budget, and this undoes the unbinding. Both mend themselves in time.
        self.give(client, callee);
        Err(Error::InCall)
    }
}
