//! A timer driver in virtual time, which speaks sDDF's protocol.

use microkit_futex_abi::timer::{GET_TIME, SET_TIMEOUT};

use crate::run;

pub struct Timer {
    /// Each channel's one timeout.
    deadlines: [Option<u64>; 64],
}

impl Timer {
    fn notify_expired(&mut self) {
        let now = run::current().now();
        for (channel, deadline) in (0..).zip(&mut self.deadlines) {
            if deadline.take_if(|deadline| *deadline <= now).is_some() {
                pd::notify(channel);
            }
        }
        run::current().set_alarm(self.deadlines.iter().flatten().min().copied());
    }
}

impl pd::Program for Timer {
    fn init() -> Self {
        Self { deadlines: [None; 64] }
    }

    fn notified(&mut self, _irq: u8) {
        self.notify_expired();
    }

    fn protected(&mut self, channel: u8, label: u64, argument: u64) -> u64 {
        let now = run::current().now();
        match label {
            GET_TIME => now,
            SET_TIMEOUT => {
                // A huge timeout wraps, as it does in real drivers.
                self.deadlines[usize::from(channel)] = Some(now.wrapping_add(argument));
                self.notify_expired();
                0
            }
            _ => panic!("unknown timer request {label}"),
        }
    }
}
