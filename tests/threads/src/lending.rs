//! Threads of one program lend each other their budgets.

use core::sync::atomic::{AtomicBool, Ordering::SeqCst};
use core::time::Duration;

use microkit_futex_std::sync::Mutex;
use microkit_futex_std::thread::Builder;
use microkit_futex_thread::{self as native, Error};

use crate::wait_until;

static MUTEX: Mutex<()> = Mutex::new(());
static IS_HELD: AtomicBool = AtomicBool::new(false);

pub struct Lender;

impl pd::Program for Lender {
    fn init() -> Self {
        let [budget, period] = [10, 1000].map(Duration::from_secs);
        let unknown = Builder::new().budget(period, period).spawn(|| ());
        assert_eq!(unknown.err(), Some(Error::NoSuchBudget));
        let owner = Builder::new().budget(budget, period).spawn(|| {
            assert_eq!(native::Thread::current().index(), 2);
            let _guard = MUTEX.lock().unwrap();
            IS_HELD.store(true, SeqCst);
            pd::yield_now();
        });
        drop(owner.unwrap());
        wait_until(|| IS_HELD.load(SeqCst));
        assert!(MUTEX.try_lock().is_err(), "the owner has had a refill");
        // Without a loan this would not return in the time that the system is given.
        drop(MUTEX.lock().unwrap());
        pd::cases::report("lending", "a_thread_whose_budget_is_spent_runs_on_its_waiter_s");
        assert!(microkit_futex::now().is_ok() && microkit_futex::now_without_request().is_none());
        pd::cases::report("lending", "the_clock_can_be_left_to_the_timer");
        pd::pass();
        Self
    }
}
