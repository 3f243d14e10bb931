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
//! client's effective priority is the highest base priority among the clients that lead to it.
//!
//! A lock's turnstile may also have an **heir**: a waiter that has been told to take the lock and has
//! not yet done so. `handoff.rs` explains why the server must remember it.
//!
//! Sleeping and joining are waits too, on keys of regions that do not exist.
//!
//! # An event
//!
//! [`Core::serve`] copies a request and hands it to a handler. The handler validates all of it
//! before it changes anything, edits the graph, notes whose priority may have moved, and returns a
//! decision. The core then settles the priorities, and answers or parks the caller.
//!
//! All links are indexes whose types keep them in range, so nothing here can panic.

#![no_std]
#![forbid(unsafe_code)]
#![cfg_attr(
    not(feature = "check"),
    deny(clippy::panic, clippy::unwrap_used, clippy::expect_used, clippy::unreachable)
)]

mod deadlock;
mod handoff;
mod inherit;
#[cfg(feature = "check")]
mod invariants;
mod life;
mod loan;
mod parking;
mod platform;
mod pool;
mod query;
mod queue;
mod records;
mod requeue;
mod slices;
mod timeout;
mod validate;
mod wait;
mod wake;

use microkit_futex_abi::atomic::Ordering::Acquire;
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, ClientId, Config, Error, Op, OwnerId, Request};

pub use platform::{Effect, Platform, Trace};
pub use pool::bucket_of;
pub use records::State;
use records::{Graph, WaiterId, WaiterSet};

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
    config: &'a Config,
    state: Graph<'a>,
    /// The world outside.
    pub platform: P,
}

impl<'a, P: Platform> Core<'a, P> {
    /// `config` has passed [`Config::parse`], and `state` is zeroed.
    pub fn new(config: &'a Config, state: &'a mut State, platform: P) -> Self {
        let mut state = Graph::new(state);
        for id in config.all_clients() {
            let priority = config.client(id).priority;
            let client = &mut state[id];
            client.owner = OwnerId::first(id);
            client.base_priority = priority;
            client.effective_priority = priority;
        }
        let mut core = Self { config, state, platform };
        core.start_rotas();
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

        let decision = self
            .handle(caller, &request)
            .unwrap_or_else(|error| Decision::Answer(Answer::failed(error)));
        if matches!(decision, Decision::Queued) {
            self.trace_wait(WaiterId::of_slot(caller, request.slot));
        }
        self.settle_priorities();

        let asleep = posted == status::POSTED_ASLEEP;
        match decision {
            Decision::Answer(answer) => self.reply(caller, answer, asleep),
            Decision::Queued if request.slot == 0 => self.park(caller),
            Decision::Queued => self.reply(caller, Answer::PENDING, asleep),
            Decision::Gone => {}
        }
    }

    #[inline]
    fn handle(&mut self, caller: ClientId, request: &Request) -> Handled {
        if request.has(!flag::ALL) {
            return Err(Error::Invalid);
        }
        if self.state[caller].queued.meets(WaiterSet::BLOCKING) {
            return Err(Error::Busy);
        }
        match request.op().ok_or(Error::Invalid)? {
            Op::Wait => self.wait(caller, request),
            Op::WaitAny => self.wait_any(caller, request),
            Op::Wake => self.wake(caller, request),
            Op::Requeue => self.requeue(caller, request),
            Op::Lock => self.lock(caller, request),
            Op::Unlock => self.unlock(caller, request),
            Op::Cancel => self.cancel(caller, request),
            Op::Now => self.now(caller),
            Op::Sleep => self.sleep(caller, request),
            Op::SetPriority => self.set_base_priority(caller, request),
            Op::Exit => self.exit(caller, request),
            Op::Join => self.join(caller, request),
            Op::Stop => self.stop(caller, request),
            Op::Revive => self.revive(caller, request),
            Op::Query => self.query(caller, request),
            Op::Yield => self.yield_turn(caller, request),
            Op::PrintTrace => {
                self.platform.trace(Trace::Print);
                done(0)
            }
        }
    }
}
