//! Deadlines, sleeps, and the interruption of a wait, which looks like its deadline passing.

use microkit_futex_abi::atomic::Ordering::{Relaxed, Release};
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, ClientId, Error, Key};

use crate::alarm::NEVER;
use crate::arguments::Waiting;
use crate::ids::WaiterId;
use crate::records::WaitKind;
use crate::{Core, Decision, Handled, Platform, done};

/// What a request says may end its wait early.
#[derive(Clone, Copy)]
pub struct Limit {
    flags: u16,
    /// A moment or a span, if `flags` says that there is one.
    time: u64,
}

impl Limit {
    #[inline]
    pub fn new(flags: u16, time: u64) -> Self {
        let limits = flag::DEADLINE | flag::RELATIVE | flag::INTERRUPTIBLE | flag::ALLOW_CYCLE;
        Self { flags: flags & limits, time }
    }

    #[inline]
    fn has(self, flags: u16) -> bool {
        self.flags & flags != 0
    }
}

/// A [`Limit`] once the clock has been read.
#[derive(Clone, Copy)]
pub struct Deadline {
    at: u64,
    /// The clock when the request was read, if it has a time limit.
    now: u64,
    /// The request's `INTERRUPTIBLE` and `ALLOW_CYCLE`.
    flags: u16,
}

impl Deadline {
    pub const NONE: Self = Self { at: NEVER, now: 0, flags: 0 };
    pub const INTERRUPT: Self = Self { flags: flag::INTERRUPTIBLE, ..Self::NONE };

    #[inline]
    pub fn allows_cycle(self) -> bool {
        self.flags & flag::ALLOW_CYCLE != 0
    }

    /// Fails if there is no time left to wait.
    #[inline]
    pub fn check_ahead(self) -> Result<(), Error> {
        if self.at > self.now { Ok(()) } else { Err(Error::TimedOut) }
    }
}

impl<P: Platform> Core<'_, P> {
    /// The request's deadline. Only a timed request touches the timer, and its caller is told the
    /// moment that its timeout came to, so that it can repeat the request without extending it.
    #[inline]
    pub(crate) fn deadline(&mut self, caller: ClientId, limit: Limit) -> Result<Deadline, Error> {
        let mut deadline = Deadline::NONE;
        if limit.flags == 0 {
            return Ok(deadline);
        }
        if limit.has(flag::DEADLINE | flag::RELATIVE) {
            deadline.now = self.read_clock()?;
            let origin = if limit.has(flag::RELATIVE) { deadline.now } else { 0 };
            deadline.at = limit.time.saturating_add(origin);
            self.platform.mailbox(caller).time.store(deadline.at, Relaxed);
        }
        deadline.flags = limit.flags & (flag::INTERRUPTIBLE | flag::ALLOW_CYCLE);
        if limit.has(flag::INTERRUPTIBLE) && self.is_interrupted(caller) {
            deadline.at = 0;
        }
        Ok(deadline)
    }

    /// Gives its deadline to a waiter that has just been queued. Leaving the queue cancels it.
    #[inline]
    pub(crate) fn start_timing(&mut self, waiter: WaiterId, deadline: Deadline) {
        if deadline.at != NEVER || deadline.flags != 0 {
            self.state[waiter].deadline = deadline.at;
            self.state[waiter].is_interruptible = deadline.flags & flag::INTERRUPTIBLE != 0;
            self.state[waiter].allows_cycle = deadline.allows_cycle();
            self.state[waiter].keeps_limit = false;
            self.state[waiter.client()].timed.insert(waiter.alone());
            if deadline.at != NEVER {
                let earliest = self.state.deadlines.of(waiter.client()).min(deadline.at);
                self.state.deadlines.set(waiter.client(), earliest);
                self.alarm.set(&mut self.platform, deadline.at, deadline.now);
            }
        }
    }

    /// `Now`: puts the time in the caller's mailbox, or fails with `NoTimer`.
    pub(crate) fn now(&mut self, caller: ClientId) -> Handled {
        let now = self.read_clock()?;
        self.platform.mailbox(caller).time.store(now, Relaxed);
        done(0)
    }

    /// `Sleep`: waits on a key of the waiter's own, which nothing wakes. It always ends with
    /// `TimedOut`, and a sleep with no deadline is `Invalid`.
    #[inline(never)]
    pub(crate) fn sleep(&mut self, caller: ClientId, Waiting { slot, limit }: Waiting) -> Handled {
        let waiter = self.check_waiter(caller, slot)?;
        if !limit.has(flag::DEADLINE | flag::RELATIVE) {
            return Err(Error::Invalid);
        }
        let deadline = self.deadline(caller, limit)?;
        deadline.check_ahead()?;
        self.wait_on_key(waiter, Key::new(Key::SLEEP_REGION, waiter.index() as u64));
        self.start_timing(waiter, deadline);
        Ok(Decision::Queued)
    }

    pub(crate) fn is_interrupted(&self, client: ClientId) -> bool {
        self.platform.mailbox(client).is_interrupted.load(Relaxed) != 0
    }

    /// Ends the interruptible waits of `client`, and all that it begins until it clears the flag.
    pub(crate) fn interrupt_waits(&mut self, client: ClientId) {
        self.platform.mailbox(client).is_interrupted.store(1, Release);
        for waiter in self.state[client].timed.of(client) {
            if self.state[waiter].is_interruptible {
                self.complete(waiter, self.answer_at_limit(waiter));
            }
        }
    }

    /// Ends the waits and the time slices whose time has come, and sets the timer for the next.
    /// The timer cannot cancel, so there may be none.
    #[inline(never)]
    pub fn timer_fired(&mut self) {
        let Ok(mut now) = self.read_clock() else { return };
        let (mut earliest, mut clients_seen) = (NEVER, 0);
        while let Some((client, recorded)) = self.state.deadlines.first() {
            // Waking many clients takes a while. The next may be due by now, and the timer takes a span,
            // which an old reading would make too long.
            if recorded > now && core::mem::take(&mut clients_seen) > 1 {
                now = self.platform.now();
            }
            clients_seen += 1;
            let next = self.end_due_waits(client, now);
            if next == recorded {
                earliest = next;
                break;
            }
            self.state.deadlines.set(client, next);
        }
        self.end_due_turns(now);
        self.finish_event();
        let earliest = earliest.min(self.next_turn_end()).min(self.next_retry(now));
        self.alarm.reset(&mut self.platform, earliest, now);
    }

    /// Returns the earliest deadline that `client` has left.
    #[inline]
    fn end_due_waits(&mut self, client: ClientId, now: u64) -> u64 {
        let mut earliest = NEVER;
        for waiter in self.state[client].timed.of(client) {
            match self.state[waiter].deadline {
                deadline if deadline <= now => {
                    self.complete_inline(waiter, self.answer_at_limit(waiter))
                }
                deadline => earliest = earliest.min(deadline),
            }
        }
        earliest
    }

    /// A waiter that has been moved to its lock has had its wake, and must be told of that.
    #[inline]
    fn answer_at_limit(&self, waiter: WaiterId) -> Answer {
        let was_woken =
            self.state[waiter].keeps_limit && self.state[waiter].kind != WaitKind::Relock;
        if was_woken { Answer::done(0) } else { Answer::failed(Error::TimedOut) }
    }

    #[inline(never)]
    fn read_clock(&mut self) -> Result<u64, Error> {
        if self.config.has_timer() { Ok(self.platform.now()) } else { Err(Error::NoTimer) }
    }
}
