//! A schedule drawn from a seed.
//!
//! Every step takes a random span of virtual time, and the cores run side by side in it, so the
//! spans decide which core steps next. An occasional long stall opens narrow races wide.

use crate::description::{Budget, PdId};
use crate::kernel::{Kernel, State};
use crate::schedule::{Effect, HANG_SPINS, Next, Schedule, Step};

// In nanoseconds.
const LONGEST_ACCESS: u64 = 16;
const KERNEL_CALL: u64 = 150;
const LONGEST_STALL: u64 = 4_000;
const LONGEST_SPIN: u64 = 50_000;

/// A thread's progress towards its next step.
#[derive(Clone, Copy)]
struct Progress {
    step: Step,
    left: u64,
}

/// A scheduling context's budget. It has one refill, a period after it first draws on it.
#[derive(Clone, Copy, Default)]
struct Account {
    left: u64,
    refill: u64,
}

pub struct Seeded {
    random: fastrand::Rng,
    /// A step stalls if its random bits have none in common with this.
    stall_mask: u64,
    /// Halves, this many times, the slices of PDs that state no budget.
    slice_shift: u32,
    progress: Vec<Progress>,
    accounts: Vec<Account>,
    /// When each paused thread wakes.
    pause_ends: Vec<u64>,
    /// The first refill of a throttled context, or end of a pause.
    next_release: u64,
    /// Spins since anything changed.
    idle_spins: u64,
}

impl Seeded {
    pub fn new(seed: u64, pds: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let progress =
            (0..pds).map(|_| Progress { step: Step::Access, left: random.u64(1..2_000) });
        Self {
            progress: progress.collect(),
            stall_mask: (1 << random.u32(3..9)) - 1,
            slice_shift: random.u32(0..11),
            random,
            accounts: vec![Account::default(); pds],
            pause_ends: vec![0; pds],
            next_release: u64::MAX,
            idle_spins: 0,
        }
    }

    /// The budget that a context can use from now on without a break.
    fn draw(&mut self, context: PdId, budget: Budget, now: u64) -> u64 {
        let account = &mut self.accounts[context];
        if budget.amount < budget.period {
            if now >= account.refill {
                *account = Account { left: budget.amount, refill: now + budget.period };
            }
        } else if account.left == 0 {
            account.left = match budget.stated {
                true => budget.amount,
                false => self.random.u64(1..=budget.amount >> self.slice_shift),
            };
        }
        account.left
    }

    fn end_slice(&mut self, kernel: &mut Kernel, core: usize, context: PdId) {
        let budget = kernel.system.pds[context].budget;
        self.accounts[context].left = 0;
        if budget.amount < budget.period {
            kernel.throttled[context] = true;
            self.next_release = self.next_release.min(self.accounts[context].refill);
        }
        kernel.end_slice(core);
    }

    fn release_due(&mut self, kernel: &mut Kernel) {
        self.next_release = u64::MAX;
        for (throttled, account) in kernel.throttled.iter_mut().zip(&self.accounts) {
            *throttled &= account.refill > kernel.now;
            if *throttled {
                self.next_release = self.next_release.min(account.refill);
            }
        }
        for (pd, &end) in self.pause_ends.iter().enumerate() {
            match kernel.threads[pd].state {
                State::Paused if end <= kernel.now => kernel.release(pd),
                State::Paused => self.next_release = self.next_release.min(end),
                _ => {}
            }
        }
        kernel.reschedule();
    }

    /// Spins grow longer while nothing changes, so that waiting for a far deadline takes few steps.
    /// A change cuts them short again.
    fn note_change(&mut self) {
        if std::mem::take(&mut self.idle_spins) > LONGEST_ACCESS {
            for spinner in self.progress.iter_mut().filter(|it| it.step == Step::Spin) {
                spinner.left = spinner.left.min(LONGEST_ACCESS);
            }
        }
    }
}

/// The thread on a core, and the context that it runs on.
fn occupant(kernel: &Kernel, core: usize) -> Option<(PdId, PdId)> {
    let pd = kernel.running[core]?;
    Some((pd, kernel.threads[pd].context?))
}

impl Schedule for Seeded {
    fn announce(&mut self, kernel: &mut Kernel, pd: PdId, step: Step) {
        let bits = self.random.u64(..);
        let stall = if bits & self.stall_mask == 0 { (bits >> 32) % LONGEST_STALL } else { 0 };
        let jitter = 1 + (bits >> 16) % LONGEST_ACCESS;
        let left = match step {
            Step::Access => jitter + stall,
            Step::KernelCall => KERNEL_CALL + jitter + stall,
            Step::Spin | Step::Yield => {
                self.idle_spins += 1;
                jitter + (self.idle_spins.saturating_pow(2) / 1024).min(LONGEST_SPIN)
            }
            Step::Work(span) => {
                self.note_change();
                jitter + span
            }
        };
        self.progress[pd] = Progress { step, left };
        if kernel.threads[pd].state == State::Paused {
            let longest = 1 << self.random.u32(8..=16);
            self.pause_ends[pd] = kernel.now + self.random.u64(..longest);
            self.next_release = self.next_release.min(self.pause_ends[pd]);
        }
        if let (Step::Yield, Some(context)) = (step, kernel.threads[pd].context) {
            self.end_slice(kernel, kernel.system.pds[context].core, context);
        }
    }

    fn next(&mut self, kernel: &mut Kernel) -> Next {
        let cores = 0..kernel.running.len();
        if self.idle_spins > HANG_SPINS && kernel.alarm.is_none() {
            let working = |&pd: &PdId| matches!(self.progress[pd].step, Step::Work(_));
            if !kernel.running.iter().flatten().any(working) {
                return Next::Hang;
            }
        }
        loop {
            let alarm = kernel.alarm.map_or(u64::MAX, |(time, _)| time);
            let mut until = alarm.min(self.next_release);
            for core in cores.clone() {
                let Some((pd, context)) = occupant(kernel, core) else { continue };
                if self.progress[pd].left == 0 {
                    return Next::Run(pd);
                }
                let budget = self.draw(context, kernel.system.pds[context].budget, kernel.now);
                until = until.min(kernel.now.saturating_add(self.progress[pd].left.min(budget)));
            }
            if until == u64::MAX {
                return Next::Hang;
            }

            let span = until.saturating_sub(kernel.now);
            kernel.now += span;
            for core in cores.clone() {
                let Some((pd, context)) = occupant(kernel, core) else { continue };
                self.progress[pd].left -= span;
                self.accounts[context].left -= span;
                if self.accounts[context].left == 0 {
                    self.end_slice(kernel, core, context);
                }
            }
            if kernel.now >= self.next_release {
                self.release_due(kernel);
            }
            if kernel.now >= alarm {
                kernel.ring_alarm();
                self.note_change();
            }
        }
    }

    fn record(&mut self, _: PdId, effect: Effect) {
        if matches!(effect, Effect::Kernel | Effect::Access { changed: true, .. }) {
            self.note_change();
        }
    }
}
