//! Inheritance lends priority, but no budget. The owner has 2 ms in every 50.

use microkit_futex::{Mutex, Semaphore, priority, region, shared};
use pd::Program;

use crate::selection::report;

/// Under `icount`, an instruction is a nanosecond.
const MILLISECOND: u64 = 1_000_000;

shared! {
    struct Shared {
        mutex: Mutex<u8>,
        held: Semaphore,
    }
}

pub struct Owner;

impl Program for Owner {
    fn init() -> Self {
        let shared = region::<Shared>("shared").unwrap();
        for section in [MILLISECOND / 2, 3 * MILLISECOND] {
            // This waits for a whole new budget.
            pd::yield_now();
            let mut priority_inside = shared.mutex.lock().unwrap();
            shared.held.release(1).unwrap();
            pd::work(section);
            *priority_inside = priority::effective();
        }
        Self
    }
}

pub struct Waiter;

impl Program for Waiter {
    fn init() -> Self {
        let shared = region::<Shared>("shared").unwrap();
        let [within_budget, past_budget] = [(); 2].map(|()| {
            shared.held.acquire().unwrap();
            let start = pd::clock();
            assert_eq!(*shared.mutex.lock().unwrap(), priority::base());
            (pd::clock() - start) / MILLISECOND
        });
        assert!(
            within_budget < 2 && past_budget >= 48,
            "waited {within_budget} and {past_budget} ms"
        );
        report(
            "inherit",
            "a_boosted_owner_whose_budget_runs_out_delays_the_waiter_until_its_refill",
        );
        pd::pass();
        Self
    }
}
