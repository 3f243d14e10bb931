//! Clocks, sleeps and deadlines. Every clock is the futex server's.

use core::ffi::{c_int, c_long, c_ulong};
use core::mem::MaybeUninit;
use core::time::Duration;

use microkit_futex::sync::Patience;
use microkit_futex::{Instant, Timeout};

use crate::cancel;
use crate::errno::{EBUSY, EINVAL, EPERM, ETIMEDOUT, Result, in_errno, require, returned};

/// C's `clockid_t`.
pub type Clock = c_ulong;

pub const CLOCK_REALTIME: Clock = 1;
const CLOCK_MONOTONIC: Clock = 4;
const CLOCK_REALTIME_COARSE: Clock = 0;
const CLOCK_BOOTTIME: Clock = 7;
const TIMER_ABSTIME: c_int = 4;

const NANOSECONDS_PER_SECOND: c_long = 1_000_000_000;

/// Accepts the two clocks of POSIX and Linux's variants of them, but none that counts CPU time.
pub fn check_clock(clock: Clock) -> Result {
    let known =
        matches!(clock, CLOCK_REALTIME_COARSE | CLOCK_REALTIME | CLOCK_MONOTONIC..=CLOCK_BOOTTIME);
    require(known, EINVAL)
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Timespec {
    seconds: i64,
    nanoseconds: c_long,
}

impl Timespec {
    /// The time since the clock's zero. An earlier time counts as zero, since it has passed too.
    fn span(&self) -> Result<Duration> {
        require((0..NANOSECONDS_PER_SECOND).contains(&self.nanoseconds), EINVAL)?;
        Ok(u64::try_from(self.seconds)
            .map_or(Duration::ZERO, |seconds| Duration::new(seconds, self.nanoseconds as u32)))
    }

    pub fn deadline(&self, clock: Clock) -> Result<Instant> {
        check_clock(clock)?;
        Ok(Instant(0) + self.span()?)
    }
}

impl From<Duration> for Timespec {
    fn from(span: Duration) -> Self {
        Self { seconds: span.as_secs() as i64, nanoseconds: span.subsec_nanos().into() }
    }
}

/// How long a call that takes a lock will wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    Try,
    Until(Instant),
    Forever,
}

impl Limit {
    #[inline]
    pub fn patience(self) -> Patience {
        match self {
            Self::Try => Patience::Try,
            Self::Until(deadline) => Patience::Until(deadline.into()),
            Self::Forever => Patience::FOREVER,
        }
    }
}

/// Takes a lock by a deadline. POSIX makes a malformed one an error only if the lock is not free.
pub fn lock_by(clock: Clock, time: &Timespec, lock: impl FnOnce(Limit) -> Result) -> Result {
    check_clock(clock)?;
    match time.deadline(clock) {
        Ok(deadline) => lock(Limit::Until(deadline)),
        Err(invalid) => {
            lock(Limit::Try).map_err(|error| if error == EBUSY { invalid } else { error })
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn clock_gettime(clock: Clock, time: &mut MaybeUninit<Timespec>) -> c_int {
    in_errno(|| {
        check_clock(clock)?;
        let now = match microkit_futex::now_without_request() {
            Some(now) => now,
            None => cancel::deferred(microkit_futex::now)?,
        };
        time.write((now - Instant(0)).into());
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn clock_getres(clock: Clock, resolution: Option<&mut MaybeUninit<Timespec>>) -> c_int {
    in_errno(|| {
        check_clock(clock)?;
        if let Some(resolution) = resolution {
            resolution.write(Duration::from_nanos(1).into());
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn clock_settime(clock: Clock, time: &Timespec) -> c_int {
    in_errno(|| {
        time.span()?;
        Err(if clock == CLOCK_REALTIME { EPERM } else { EINVAL })
    })
}

fn sleep(clock: Clock, flags: c_int, time: Timespec) -> Result {
    let timeout: Timeout = if flags & TIMER_ABSTIME != 0 {
        time.deadline(clock)?.into()
    } else {
        check_clock(clock)?;
        require(time.seconds >= 0, EINVAL)?;
        time.span()?.into()
    };
    // A sleep that was cut short returns as one that was not, so have every one count as a timeout.
    let slept = cancel::point(timeout, |timeout| {
        microkit_futex::sleep(timeout)?;
        Err(ETIMEDOUT)
    });
    if slept == Err(ETIMEDOUT) { Ok(()) } else { slept }
}

// There are no signals, so a sleep never leaves a remainder to report.

#[unsafe(no_mangle)]
extern "C" fn clock_nanosleep(
    clock: Clock,
    flags: c_int,
    time: &Timespec,
    _: *mut Timespec,
) -> c_int {
    returned(|| sleep(clock, flags, *time))
}

#[unsafe(no_mangle)]
extern "C" fn nanosleep(span: &Timespec, _: *mut Timespec) -> c_int {
    in_errno(|| sleep(CLOCK_MONOTONIC, 0, *span))
}
