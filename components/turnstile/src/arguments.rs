//! What a request means: its fields as the typed arguments of a handler.
//!
//! A [`Request`] has one layout for every operation, so `count` is a number of waiters in one and a
//! priority in another. Only this file knows which. It checks nothing against the caller's rights.

use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, ClientId, Error, Operation, OwnerId, Place, Request};

use crate::ids::WaiterId;
use crate::timeout::{Deadline, Limit};
use crate::wake::ANY_MASK;
use crate::{Core, Handled, Platform, Trace, done};

/// A word, and the value or the wake counter that the caller saw there.
#[derive(Clone, Copy)]
pub struct Seen {
    pub place: Place,
    pub expected: u64,
}

/// How the caller would wait: in which slot, zero being a blocking call, and until when.
#[derive(Clone, Copy)]
pub struct Waiting {
    pub slot: u8,
    pub limit: Limit,
}

/// Up to `count` of the waiters on a word.
#[derive(Clone, Copy)]
pub struct Waiters {
    pub place: Place,
    pub count: u64,
}

#[derive(Clone, Copy)]
pub struct Wait {
    pub word: Seen,
    pub waiting: Waiting,
    pub mask: u32,
    /// Who inherits from the word's waiters.
    pub owner: OwnerId,
    pub also_wake: Option<Waiters>,
    /// A lock that the caller has released, and one whose queue a wake moves the caller to.
    pub unlock: Option<Place>,
    pub relock: Option<Relock>,
}

#[derive(Clone, Copy)]
pub struct Relock {
    pub lock: Place,
    /// Whether the wait's limit still counts in the lock's queue.
    pub keeps_limit: bool,
}

impl Wait {
    /// A wait with no owner, mask or second word.
    #[inline]
    pub fn plain(word: Seen, waiting: Waiting) -> Self {
        let (mask, owner) = (ANY_MASK, OwnerId::NONE);
        Self { word, waiting, mask, owner, also_wake: None, unlock: None, relock: None }
    }
}

pub struct Lock {
    pub word: Seen,
    pub waiting: Waiting,
    /// Who held the lock when the caller looked, or nobody if it was released.
    pub owner: OwnerId,
    pub is_try: bool,
    pub may_barge: bool,
    /// Whether the caller has released the lock for a waiter, and wants it back ahead of its equals.
    pub yields: bool,
}

pub struct Requeue {
    pub source: Seen,
    pub target: Seen,
    pub wake_count: u32,
    pub move_count: u64,
    /// Whether the target is a lock, and who held it when the caller looked.
    pub to_lock: bool,
    pub owner: OwnerId,
}

#[inline]
fn seen(request: &Request) -> Seen {
    Seen { place: request.place, expected: request.expected }
}

#[inline]
fn waiting(request: &Request) -> Waiting {
    Waiting { slot: request.slot, limit: Limit::new(request.flags, request.deadline) }
}

#[inline]
fn waiters(request: &Request) -> Waiters {
    Waiters { place: request.place, count: request.count.into() }
}

fn also_wake(request: &Request) -> Option<Waiters> {
    let waiters = Waiters { place: request.other, count: request.other_count };
    request.has(flag::WAKE_OTHER).then_some(waiters)
}

/// Whether the request is `operation` with no slot, no owner and no flags but `allowed`. All four
/// are in its first word, so one comparison tells.
fn is_plain(request: &Request, operation: Operation, allowed: u16) -> bool {
    let requests =
        [*request, Request { flags: allowed, ..Request::default() }, Request::of(operation)];
    let [[found, ..], [ignored, ..], [wanted, ..]]: [[u64; Request::WORDS]; 3] =
        zerocopy::transmute!(requests);
    found & !ignored == wanted
}

/// The client that the request is about. A number that no client can have is refused as a stranger's is.
fn named(request: &Request) -> Result<ClientId, Error> {
    let client = ClientId::new(request.count as u8);
    if u32::from(client.number()) == request.count { Ok(client) } else { Err(Error::NotPermitted) }
}

impl<P: Platform> Core<'_, P> {
    /// Handles a blocking wait that has no deadline, owner or lock, and returns `None` for any other
    /// request. It inlines [`wait`](Self::wait), so the compiler leaves out what such a wait never needs.
    #[inline]
    pub(crate) fn handle_usual_wait(
        &mut self,
        caller: ClientId,
        request: &Request,
    ) -> Option<Handled> {
        let is_usual = is_plain(request, Operation::Wait, flag::WAKE_OTHER | flag::INTERRUPTIBLE);
        let is_interruptible = request.has(flag::INTERRUPTIBLE);
        if !is_usual || (is_interruptible && self.is_interrupted(caller)) {
            return None;
        }
        // The limit is added afterwards, since one that is not constant would slow every step.
        let plain = Wait::plain(seen(request), Waiting { slot: 0, limit: Limit::new(0, 0) });
        let handled =
            self.wait(caller, Wait { mask: request.mask, also_wake: also_wake(request), ..plain });
        if is_interruptible && handled.is_ok() {
            self.start_timing(WaiterId::new(caller, 0), Deadline::INTERRUPT);
        }
        Some(handled)
    }

    /// The same for a wake with no flags.
    #[inline]
    pub(crate) fn handle_usual_wake(
        &mut self,
        caller: ClientId,
        request: &Request,
    ) -> Option<Handled> {
        is_plain(request, Operation::Wake, 0)
            .then(|| self.wake(caller, waiters(request), request.mask, false, None))
    }

    /// Handles any request.
    #[inline]
    pub(crate) fn handle(&mut self, caller: ClientId, request: &Request) -> Handled {
        let &Request { place, other, owner, mask, count, other_count, .. } = request;
        let (word, waiting) = (seen(request), waiting(request));
        let is_try = request.has(flag::NO_WAIT);
        let entry = request.has(flag::RUN).then_some(request.expected);
        match request.operation() {
            Some(Operation::Wait) => {
                let unlock = request.has(flag::UNLOCK_OTHER).then_some(other);
                let relock = Relock { lock: other, keeps_limit: request.has(flag::KEEP_LIMIT) };
                let relock = request.has(flag::RELOCK_OTHER).then_some(relock);
                let also_wake = also_wake(request);
                self.wait(caller, Wait { word, waiting, mask, owner, also_wake, unlock, relock })
            }
            Some(Operation::WaitAny) => self.wait_any(caller, count as usize, waiting),
            Some(Operation::Wake) => {
                let (hands_off, others) = (request.has(flag::HAND_OFF), also_wake(request));
                self.wake(caller, waiters(request), mask, hands_off, others)
            }
            Some(Operation::Requeue) => {
                let (source, target) =
                    (word, Seen { place: other, expected: request.other_expected });
                let (wake_count, move_count) = (count, other_count);
                let to_lock = request.has(flag::RELOCK_OTHER);
                self.requeue(
                    caller,
                    Requeue { source, target, wake_count, move_count, to_lock, owner },
                )
            }
            Some(Operation::Lock) => {
                let (may_barge, yields) = (request.has(flag::MAY_BARGE), request.has(flag::YIELD));
                self.lock(caller, Lock { word, waiting, owner, is_try, may_barge, yields })
            }
            Some(Operation::Unlock) => self.unlock(caller, place, request.has(flag::SEALED)),
            Some(Operation::Cancel) => self.cancel(caller, waiting.slot),
            Some(Operation::Now) => self.now(caller),
            Some(Operation::Sleep) => self.sleep(caller, waiting),
            Some(Operation::SetPriority) => self.set_base_priority(caller, count.into()),
            Some(Operation::Exit) => self.exit(caller, count as i32),
            Some(Operation::Join) => self.join(caller, named(request)?, waiting),
            Some(Operation::Stop) => {
                let client = self.supervised(caller, named(request)?)?;
                self.stop(client, Answer(request.expected).ending().ok_or(Error::Invalid)?)
            }
            Some(Operation::Revive) => {
                self.revive(self.supervised(caller, named(request)?)?, entry)
            }
            Some(Operation::Query) => {
                let figure = zerocopy::try_transmute!(count).map_err(|_| Error::Invalid)?;
                self.query(caller, figure, place)
            }
            Some(Operation::PrintTrace) => {
                self.platform.trace(Trace::Print);
                done(0)
            }
            Some(Operation::Yield) => self.yield_turn(caller, request.has(flag::IF_WANTED)),
            Some(Operation::Call) => self.report_call(caller),
            Some(Operation::Acquire) => {
                self.acquire(caller, word, waiting, request.has(flag::FIRST_SLEEPER), is_try)
            }
            Some(Operation::Post) => self.post(caller, place, count, other_count),
            Some(Operation::WaitUnlessOutranked) => {
                self.wait_unless_outranked(caller, word, waiting, other)
            }
            Some(Operation::Outranks) => self.outranks(caller, place, owner),
            Some(Operation::SetCeiling) => self.set_ceiling(caller, count.into()),
            Some(Operation::SetPriorityOf) => {
                self.set_base_priority(self.supervised(caller, named(request)?)?, other_count)
            }
            Some(Operation::Interrupt) => {
                self.interrupt(self.supervised(caller, named(request)?)?, entry)
            }
            _ => Err(Error::Invalid),
        }
    }
}
