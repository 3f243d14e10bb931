//! The clock, and how long a call may wait.

use core::ops::{Add, Sub};
use core::time::Duration;

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed};
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, Error, Operation, Request};
use microkit_futex_kernel::counter::{self, Ratio};

use crate::connection::Connection;

/// A time on the futex server's clock, in nanoseconds. Its arithmetic saturates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(pub u64);

fn nanoseconds(span: Duration) -> u64 {
    span.as_secs().saturating_mul(1_000_000_000).saturating_add(span.subsec_nanos().into())
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(nanoseconds(span)))
    }
}

impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// How long a call may wait: a [`Duration`], an [`Instant`], or for ever.
///
/// A call never times out early. One that has to wait in a system without a timer fails with
/// [`Error::NoTimer`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeout {
    flags: u16,
    nanoseconds: u64,
}

impl Timeout {
    /// No limit.
    pub const NEVER: Self = Self { flags: 0, nanoseconds: 0 };

    /// The same limit, which also counts as reached once this PD has been
    /// [interrupted](crate::supervisor::interrupt). That needs no timer.
    #[inline]
    #[must_use]
    pub const fn interruptible(self) -> Self {
        Self { flags: self.flags | flag::INTERRUPTIBLE, ..self }
    }

    /// The same limit, for a wait that stays queued where it would fail with [`Error::Deadlock`].
    /// The wait then lasts until its limit, or until another member of the cycle is stopped.
    #[inline]
    #[must_use]
    pub const fn allowing_cycles(self) -> Self {
        Self { flags: self.flags | flag::ALLOW_CYCLE, ..self }
    }

    /// Whether it has a span or an instant.
    #[inline]
    pub fn has_limit(self) -> bool {
        self.flags & (flag::DEADLINE | flag::RELATIVE) != 0
    }

    #[inline]
    pub(crate) fn limit(self, request: Request) -> Request {
        Request { flags: request.flags | self.flags, deadline: self.nanoseconds, ..request }
    }

    /// After a request under this timeout: makes a span count from that one, not from the next.
    #[inline]
    pub(crate) fn pin(&mut self, connection: Connection) {
        if self.flags & flag::RELATIVE != 0 {
            self.flags ^= flag::RELATIVE | flag::DEADLINE;
            self.nanoseconds = connection.mailbox().time.load(Relaxed);
        }
    }
}

impl From<Duration> for Timeout {
    #[inline]
    fn from(span: Duration) -> Self {
        Self { flags: flag::RELATIVE, nanoseconds: nanoseconds(span) }
    }
}

impl From<Instant> for Timeout {
    #[inline]
    fn from(deadline: Instant) -> Self {
        Self { flags: flag::DEADLINE, nanoseconds: deadline.0 }
    }
}

/// The time now.
///
/// # Errors
/// [`Error::NoTimer`].
#[inline]
pub fn now() -> Result<Instant, Error> {
    now_without_request().map_or_else(ask_for_time, Ok)
}

/// [`now`] where the clock is the CPU's counter, which needs no system call. Otherwise `None`.
#[inline]
pub fn now_without_request() -> Option<Instant> {
    let [whole, fraction] = &Connection::if_wired()?.mailbox().private.nanoseconds_per_tick;
    // Pairs with the server's release, after it wrote the fraction.
    let whole = whole.load(Acquire).checked_sub(1)?;
    Some(Instant(Ratio { whole, fraction: fraction.load(Relaxed) }.times(counter::ticks())))
}

#[inline(never)]
fn ask_for_time() -> Result<Instant, Error> {
    let connection = Connection::get();
    connection.ask(&Request::of(Operation::Now)).result()?;
    Ok(Instant(connection.mailbox().time.load(Relaxed)))
}

/// Blocks for a span or until an instant.
///
/// # Errors
/// [`Error::NoTimer`], and [`Error::Invalid`] for [`Timeout::NEVER`].
pub fn sleep(until: impl Into<Timeout>) -> Result<(), Error> {
    slept(Connection::get().block(&until.into().limit(Request::of(Operation::Sleep))))
}

pub(crate) fn slept(answer: Answer) -> Result<(), Error> {
    match answer.result() {
        Ok(_) | Err(Error::TimedOut) => Ok(()),
        Err(error) => Err(error),
    }
}
