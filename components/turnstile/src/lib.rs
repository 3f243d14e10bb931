//! The futex server's logic: requests in, effects out.
//!
//! # The structure
//!
//! A **waiter** is the record of one wait on one word. Each client has a fixed set of them: some for
//! its one blocking call, which may name several words, and one for each asynchronous slot.
//!
//! A **turnstile** is the queue of one word, highest effective priority first and oldest first among
//! equals. The first waiter on a word takes a turnstile from the pool and the last gives it back. A
//! waiter uses at most one and there are as many turnstiles as waiters, so the pool cannot run dry.
//!
//! A turnstile may have an **inheritor**, the client that its waiters are waiting for. That makes a
//! graph, client → waiter → turnstile → client, along which priority flows. After every event, a
//! client's effective priority is the highest priority of its own among the clients that lead to it.
//! A protected call is an edge too, straight from the caller to the callee.
//!
//! A lock's turnstile may also have a **grantee**: a waiter that has been told to take the lock and has
//! not yet done so. `handoff.rs` explains why the server must remember it.
//!
//! Sleeping and joining are waits too, on keys of regions that do not exist.
//!
//! # An event
//!
//! [`Core::serve`] copies a request and hands its arguments to a handler. That validates them all
//! before it changes anything, edits the graph, notes whose priority may have moved, and returns a
//! decision. The core then settles the priorities, and answers or parks the caller. Last it reviews
//! the few waits that the new graph can make pointless, and ends those. In a system that lends time,
//! it then moves the scheduling contexts to match the graph.
//!
//! All links are indexes whose types keep them in range, so nothing here can panic.
//!
//! # The files
//!
//! | Files | Job |
//! | --- | --- |
//! | `ids`, `records`, `table`, `graph` | The data. |
//! | `pool`, `queue`, `reorder` | Finding a word's turnstile, and keeping its waiters in order. |
//! | `arguments`, `validate`, `parking` | What every request goes through: its meaning, its checks and its answer. |
//! | `wait`, `wake`, `requeue` | The futex calls. |
//! | `handoff`, `barging` | Mutexes. |
//! | `permits`, `outrank` | What semaphores and reader-writer locks need beyond those. |
//! | `priority`, `inherit`, `calls`, `deadlock` | Priorities and cycles. |
//! | `timeout`, `deadlines`, `alarm`, `slices`, `lending` | Time. |
//! | `life`, `query` | Deaths and restarts, and statistics. |

#![no_std]
#![forbid(unsafe_code)]
#![cfg_attr(
    not(feature = "check"),
    deny(clippy::panic, clippy::unwrap_used, clippy::expect_used, clippy::unreachable)
)]

mod alarm;
mod arguments;
mod barging;
mod calls;
mod deadlines;
mod deadlock;
mod graph;
mod handoff;
mod ids;
mod inherit;
#[cfg(feature = "check")]
mod invariants;
mod lending;
mod life;
mod outrank;
mod parking;
mod permits;
mod platform;
mod pool;
mod priority;
mod query;
mod queue;
mod records;
mod reorder;
mod requeue;
mod slices;
mod table;
mod timeout;
mod validate;
mod wait;
mod wake;

use microkit_futex_abi::atomic::Ordering::Acquire;
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Configuration, Error, OwnerId, Request};

use alarm::Alarm;
use graph::Graph;
pub use graph::State;
use ids::{WaiterId, WaiterSet};
use lending::Contexts;
pub use platform::{Effect, Platform, Trace};
pub use table::bucket_of;

/// What becomes of the caller.
#[must_use]
enum Decision {
    Answer(Answer),
    /// It waits in a queue.
    Queued,
    /// It has exited.
    Gone,
}

type Handled = Result<Decision, Error>;

fn done(value: u32) -> Handled {
    Ok(Decision::Answer(Answer::done(value)))
}

/// The server, less the PD around it.
pub struct Core<'a, P> {
    config: Configuration<'a>,
    state: Graph<'a>,
    alarm: Alarm,
    contexts: Contexts,
    /// The clients that announce their protected calls.
    announcers: ClientSet,
    /// The clients and callees whose priority the server can set.
    adjustable: ClientSet,
    /// The world outside.
    pub platform: P,
}

impl<'a, P: Platform> Core<'a, P> {
    /// `config` has passed [`Configuration::parse`], and `state` is zeroed.
    pub fn new(config: impl Into<Configuration<'a>>, state: &'a mut State, platform: P) -> Self {
        let (config, none) = (config.into(), ClientSet::EMPTY);
        let mut core = Self {
            config,
            state: Graph::new(state),
            alarm: Alarm::OFF,
            contexts: Contexts::new(config.lending()),
            announcers: config.announcers(),
            adjustable: none,
            platform,
        };
        core.state.lenders = config.lending().lenders();
        for id in config.all_clients().union(config.callees()) {
            let configured = config.client(id);
            let client = &mut core.state[id];
            client.owner = OwnerId::first(id);
            client.base_priority = configured.priority;
            client.effective_priority = configured.priority;
            let channels = (0..64).filter_map(|it| config.calls_of(id).callee(it));
            client.may_call = channels.map(ClientSet::of).fold(none, ClientSet::union);
            // On x86-64, seL4 changes the priority of a thread that is running a virtual machine
            // without moving it to the new priority's queue, which corrupts the scheduler.
            let is_unsafe = cfg!(target_arch = "x86_64") && config.virtual_machines().contains(id);
            if configured.has_tcb != 0 && !is_unsafe {
                core.adjustable.insert(id);
            }
            core.update_call_edges(id);
        }
        core.start_round_robins();
        core.finish_event();
        core
    }

    /// Serves the request in the mailbox of `caller`, a configured client, if there is one.
    #[inline]
    pub fn serve(&mut self, caller: ClientId) {
        // A client on another core should not wait for its signal while this one is served.
        self.platform.flush();

        let mailbox = self.platform.mailbox(caller);
        // Pairs with the client's release of the status, after it wrote the request and its words.
        let posted = mailbox.status.load(Acquire);
        let client = &mut self.state[caller];
        if !matches!(posted, status::POSTED | status::POSTED_ASLEEP) || client.ending().is_some() {
            return;
        }
        let request = mailbox.read_request();
        client.requests = client.requests.wrapping_add(1);
        // It has run since its last blocking call, so it has used any wake that the call was given.
        client.woken.remove(WaiterSet::BLOCKING);

        let asleep = posted == status::POSTED_ASLEEP;
        // An honest client that is parked makes no request.
        let is_parked = client.queued.meets(WaiterSet::BLOCKING);
        // The two usual requests have paths of their own, on which the request stays in registers.
        if !is_parked && let Some(handled) = self.handle_usual_wait(caller, &request) {
            return self.conclude(caller, 0, asleep, handled);
        }
        if !is_parked && let Some(handled) = self.handle_usual_wake(caller, &request) {
            return self.conclude(caller, 0, asleep, handled);
        }
        // The other handlers need it in memory. They get a copy, so that only they pay for that.
        let handled =
            if is_parked { Err(Error::Busy) } else { self.handle(caller, &Request { ..request }) };
        self.conclude(caller, request.slot, asleep, handled);
    }

    /// Settles what a handler has changed, and answers or parks the caller. `slot` is that of the
    /// wait, if one was queued, and `asleep` says whether the caller waits for a signal.
    ///
    /// It is inlined so that each of the two usual requests has a copy without the other cases.
    #[inline(always)]
    fn conclude(&mut self, caller: ClientId, slot: u8, asleep: bool, handled: Handled) {
        let decision = handled.unwrap_or_else(|error| Decision::Answer(Answer::failed(error)));
        if matches!(decision, Decision::Queued) {
            self.trace_wait(WaiterId::of_slot(caller, slot));
        }
        if !self.state.unsettled.union(self.state.unsignalled).is_empty() {
            self.settle_priorities();
            self.send_signals();
        }

        match decision {
            Decision::Answer(answer) => self.reply(caller, answer, asleep),
            Decision::Queued if slot == 0 => self.park(caller),
            Decision::Queued => self.reply(caller, Answer::PENDING, asleep),
            Decision::Gone => {}
        }
        // This comes last because it may end the very wait that the caller has just begun.
        if self.state.needs_review {
            self.finish_event();
        }
    }

    /// Settles the priorities, ends the waits that are outranked or in a cycle through a call, and
    /// settles the scheduling contexts.
    #[inline(never)]
    fn finish_event(&mut self) {
        self.settle_priorities();
        // Each further round follows the end of a wait, so there are at most as many as clients.
        while core::mem::take(&mut self.state.needs_review) {
            if !self.state.watched.union(self.state.outrankable).is_empty() {
                self.review_waits();
            }
        }
        self.send_signals();
        if !self.state.lenders.is_empty() {
            self.settle_contexts(self.config.lending());
        }
    }

    #[inline(never)]
    fn review_waits(&mut self) {
        self.break_call_cycles();
        self.settle_priorities();
        self.end_outranked_waits();
        self.settle_priorities();
    }
}
