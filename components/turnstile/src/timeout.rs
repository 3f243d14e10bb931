//! Deadlines, all multiplexed on the one timeout that the timer keeps for the server.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, ClientId, Error, Key, Request};

use crate::records::{WaiterId, WaiterSet};
use crate::{Core, Decision, Handled, Platform, done};

pub const NEVER: u64 = u64::MAX;

/// The longest timeout that the timer is asked for, since drivers wrap on huge ones: one minute.
const LONGEST_SPAN: u64 = 60_000_000_000;

#[derive(Clone, Copy)]
pub struct Deadline {
    at: u64,
    now: u64,
}

impl Deadline {
    #[inline]
    pub fn check_ahead(self) -> Result<(), Error> {
        if self.at > self.now { Ok(()) } else { Err(Error::TimedOut) }
    }
}

impl<P: Platform> Core<'_, P> {
    /// The request's deadline. Only a timed request touches the timer.
    #[inline]
    pub(crate) fn deadline(
        &mut self,
        caller: ClientId,
        request: &Request,
    ) -> Result<Deadline, Error> {
        if !request.has(flag::DEADLINE | flag::RELATIVE) {
            return Ok(Deadline { at: NEVER, now: 0 });
        }
        let now = self.read_clock()?;
        let at = request.deadline.saturating_add(if request.has(flag::RELATIVE) { now } else { 0 });
        self.platform.mailbox(caller).time.store(at, Relaxed);
        Ok(Deadline { at, now })
    }

    #[inline]
    pub(crate) fn start_timing(&mut self, waiter: WaiterId, Deadline { at, now }: Deadline) {
        if at != NEVER {
            self.state[waiter].deadline = at;
            self.state[waiter.client()].timed.insert(waiter.alone());
            self.state.timed.insert(waiter.client());
            self.set_alarm(at, now);
        }
    }

    pub(crate) fn now(&mut self, caller: ClientId) -> Handled {
        let now = self.read_clock()?;
        self.platform.mailbox(caller).time.store(now, Relaxed);
        done(0)
    }

    #[inline(never)]
    pub(crate) fn sleep(&mut self, caller: ClientId, request: &Request) -> Handled {
        let waiter = self.check_waiter(caller, request)?;
        if !request.has(flag::DEADLINE | flag::RELATIVE) {
            return Err(Error::Invalid);
        }
        let deadline = self.deadline(caller, request)?;
        deadline.check_ahead()?;
        self.wait_on_key(waiter, Key::new(Key::SLEEP_REGION, waiter.index() as u64));
        self.start_timing(waiter, deadline);
        Ok(Decision::Queued)
    }

    /// Ends the waits whose time has come. The timer cannot cancel, so there may be none.
    #[inline(never)]
    pub fn timer_fired(&mut self) {
        let Ok(now) = self.read_clock() else { return };
        let mut earliest = NEVER;
        for client in self.state.timed {
            for waiter in self.state[client].timed.of(client) {
                match self.state[waiter].deadline {
                    deadline if deadline <= now => {
                        self.complete(waiter, Answer::failed(Error::TimedOut))
                    }
                    deadline => earliest = earliest.min(deadline),
                }
            }
            if self.state[client].timed == WaiterSet::EMPTY {
                self.state.timed.remove(client);
            }
        }
        earliest = earliest.min(self.check_turns(now));
        self.settle_priorities();
        self.state.alarm = NEVER;
        self.set_alarm(earliest, now);
    }

    #[inline(never)]
    pub(crate) fn set_alarm(&mut self, at: u64, now: u64) {
        if at < self.state.alarm {
            let span = at.saturating_sub(now).min(LONGEST_SPAN);
            self.state.alarm = now.saturating_add(span);
            self.platform.set_timeout(span);
        }
    }

    #[inline(never)]
    fn read_clock(&mut self) -> Result<u64, Error> {
        if self.config.has_timer == 0 { Err(Error::NoTimer) } else { Ok(self.platform.now()) }
    }
}
