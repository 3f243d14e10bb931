//! One timeout for each channel, on one alarm.

#![forbid(unsafe_code)]

const SECOND: u64 = 1_000_000_000;
/// The furthest that the alarm is set, because devices wrap on huge values.
const HORIZON_SECONDS: u64 = 3600;

/// A counter with an alarm.
pub trait Device {
    /// Ticks in a second, at most 2^34.
    fn frequency(&self) -> u64;
    /// Ticks since boot.
    fn ticks(&self) -> u64;
    /// Interrupts when the counter reaches `ticks`. It need not if the counter is already there.
    fn arm(&mut self, ticks: u64);
    /// Cancels the alarm and withdraws its interrupt.
    fn disarm(&mut self);
}

/// The timeouts of all channels.
pub struct Timeouts<D> {
    device: D,
    /// A bit for each channel whose deadline counts.
    pending: u64,
    /// In ticks.
    deadlines: [u64; u64::BITS as usize],
}

impl<D: Device> Timeouts<D> {
    /// No timeouts, and no alarm.
    pub fn new(mut device: D) -> Self {
        device.disarm();
        Self { device, pending: 0, deadlines: [0; u64::BITS as usize] }
    }

    /// Nanoseconds since boot.
    pub fn now(&self) -> u64 {
        let (ticks, frequency) = (self.device.ticks(), self.device.frequency());
        ticks / frequency * SECOND + ticks % frequency * SECOND / frequency
    }

    /// Replaces a channel's timeout. It takes effect at the next [`expire`](Self::expire).
    pub fn set(&mut self, channel: u8, nanoseconds: u64) {
        let Some(deadline) = self.deadlines.get_mut(usize::from(channel)) else { return };
        let frequency = self.device.frequency();
        // One more, because part of the present tick has already passed.
        let fraction = (nanoseconds % SECOND * frequency).div_ceil(SECOND) + 1;
        let ticks = (nanoseconds / SECOND).saturating_mul(frequency).saturating_add(fraction);
        *deadline = self.device.ticks().saturating_add(ticks);
        self.pending |= 1 << channel;
    }

    /// Withdraws the interrupt, so that it can be acknowledged. Follow it with
    /// [`expire`](Self::expire).
    pub fn silence(&mut self) {
        self.device.disarm();
    }

    /// Notifies each channel whose time has come, and sets the alarm for the rest.
    pub fn expire(&mut self, mut notify: impl FnMut(u8)) {
        loop {
            let now = self.device.ticks();
            let mut alarm = now + HORIZON_SECONDS * self.device.frequency();
            let mut unseen = self.pending;
            while unseen != 0 {
                let channel = unseen.trailing_zeros() as u8;
                unseen &= unseen - 1;
                let deadline = self.deadlines[usize::from(channel)];
                if deadline <= now {
                    self.pending &= !(1 << channel);
                    notify(channel);
                } else {
                    alarm = alarm.min(deadline);
                }
            }
            if self.pending == 0 {
                return self.device.disarm();
            }
            self.device.arm(alarm);
            // If the counter passed the alarm while it was being set, no interrupt may come.
            if self.device.ticks() < alarm {
                return;
            }
        }
    }
}
