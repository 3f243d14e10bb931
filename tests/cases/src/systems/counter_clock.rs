//! The CPU's counter as the clock, beside a user's driver that has no clock and fires at once.

use core::time::Duration;

use microkit_futex::{now, now_without_request, sleep};
use pd::Program;
use pd::cases::report;

/// sDDF's label.
const SET_TIMEOUT: u64 = 1;

pub struct Driver;

impl Program for Driver {
    fn init() -> Self {
        Self
    }

    fn protected(&mut self, channel: u8, label: u64, _span: u64) -> u64 {
        assert_eq!(label, SET_TIMEOUT, "the server asked the driver for the time");
        pd::notify(channel);
        0
    }
}

pub struct Client;

impl Program for Client {
    fn init() -> Self {
        for span in [1, 40, 3000].map(Duration::from_micros) {
            let start = now().unwrap();
            sleep(span).unwrap();
            assert!(now_without_request().unwrap() - start >= span);
        }
        report("timeout", "by_the_counter_no_timeout_is_early_whatever_the_driver_does");
        pd::pass();
        Self
    }
}
