//! One timeout for each channel, on one alarm.

#![forbid(unsafe_code)]

use microkit_futex_kernel::counter::Clock;

/// The furthest that the alarm is set, in nanoseconds, because devices wrap on huge values.
const HORIZON: u64 = 3_600_000_000_000;

/// What wakes the timer.
pub trait Alarm {
    /// The CPU's counter. A test has a counter of its own.
    #[inline(always)]
    fn ticks(&self) -> u64 {
        microkit_futex_kernel::counter::ticks()
    }

    /// Interrupts when the counter reaches `ticks`, or else sooner. It need not if the counter is
    /// there by the time that this returns.
    fn arm(&mut self, ticks: u64, clock: &Clock);

    /// Cancels the alarm and withdraws its interrupt.
    fn disarm(&mut self);
}

/// The timeouts of all channels.
pub struct Timeouts<A> {
    alarm: A,
    clock: Clock,
    /// [`HORIZON`] in ticks.
    horizon: u64,
    /// A bit for each channel whose deadline counts.
    pending: u64,
    /// In ticks.
    deadlines: [u64; u64::BITS as usize],
}

impl<A: Alarm> Timeouts<A> {
    /// No timeouts, and no alarm.
    pub fn new(mut alarm: A, clock: Clock) -> Self {
        alarm.disarm();
        let horizon = clock.ticks(HORIZON);
        Self { alarm, clock, horizon, pending: 0, deadlines: [0; u64::BITS as usize] }
    }

    /// Nanoseconds since boot.
    pub fn now(&self) -> u64 {
        self.clock.nanoseconds(self.alarm.ticks())
    }

    /// Replaces a channel's timeout, and then does as [`expire`](Self::expire) does.
    pub fn set(&mut self, channel: u8, nanoseconds: u64, mut notify: impl FnMut(u8)) {
        let Some(deadline) = self.deadlines.get_mut(usize::from(channel)) else { return };
        let now = self.alarm.ticks();
        // A timeout that is due may be waiting for the next tick. If it were just replaced, a caller
        // that asks again before every tick would never be notified.
        if self.pending & 1 << channel != 0 && *deadline <= now {
            notify(channel);
        }
        // One more, because part of the counter's present tick has already passed.
        *deadline = now.saturating_add(self.clock.ticks(nanoseconds)).saturating_add(1);
        self.pending |= 1 << channel;
        self.expire(notify);
    }

    /// The alarm, so that its interrupt can be withdrawn and acknowledged. Follow that with
    /// [`expire`](Self::expire).
    pub fn alarm(&mut self) -> &mut A {
        &mut self.alarm
    }

    /// Notifies each channel whose time has come, and sets the alarm for the rest.
    pub fn expire(&mut self, mut notify: impl FnMut(u8)) {
        loop {
            let now = self.alarm.ticks();
            let mut next = now.saturating_add(self.horizon);
            let mut unseen = self.pending;
            while unseen != 0 {
                let channel = unseen.trailing_zeros() as u8;
                unseen &= unseen - 1;
                let deadline = self.deadlines[usize::from(channel)];
                if deadline <= now {
                    self.pending &= !(1 << channel);
                    notify(channel);
                } else {
                    next = next.min(deadline);
                }
            }
            if self.pending == 0 {
                return self.alarm.disarm();
            }
            self.alarm.arm(next, &self.clock);
            // If the counter passed the alarm while it was being set, no interrupt may come.
            if self.alarm.ticks() < next {
                return;
            }
        }
    }
}
