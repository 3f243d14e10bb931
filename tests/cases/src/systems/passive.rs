//! A passive PD blocks on a lock inside `protected()`, while notifications and a second caller arrive.

use microkit_futex::atomic::{AtomicU32, Ordering::SeqCst};
use microkit_futex::{Mutex, Semaphore, diagnostics, region, shared};
use pd::Program;
use pd::cases::report;

use crate::stage::until;

const NOTIFICATIONS: [u8; 2] = [2, 3];

shared! {
    struct Shared {
        secret: Mutex<u64>,
        go: [Semaphore; 2],
        calling: AtomicU32,
        /// A permit for each reply and notification that arrived as it should.
        arrived: Semaphore,
    }
}

fn shared() -> &'static Shared {
    region("shared").unwrap()
}

pub struct Service;

impl Program for Service {
    fn init() -> Self {
        shared().arrived.release(1).unwrap();
        Self
    }

    fn notified(&mut self, channel: u8) {
        assert!(NOTIFICATIONS.contains(&channel));
        shared().arrived.release(1).unwrap();
    }

    fn protected(&mut self, _channel: u8, _label: u64, argument: u64) -> u64 {
        *shared().secret.lock().unwrap() + argument
    }
}

pub struct Caller;

impl Program for Caller {
    fn init() -> Self {
        shared().go[pd::number()].acquire().unwrap();
        shared().calling.fetch_add(1, SeqCst);
        let argument = pd::number() as u64 + 1;
        assert_eq!(pd::call(0, 0, argument), 100 + argument);
        shared().arrived.release(1).unwrap();
        Self
    }
}

pub struct Holder;

impl Program for Holder {
    fn init() -> Self {
        let shared = shared();
        shared.arrived.acquire().unwrap();
        let mut secret = shared.secret.lock().unwrap();
        shared.go[0].release(1).unwrap();
        until("the service blocks", || diagnostics::waiters(&shared.secret) == Ok(1));

        NOTIFICATIONS.into_iter().for_each(pd::notify);
        shared.go[1].release(1).unwrap();
        // The holder has inherited the service's priority, so it must sleep to let the caller run.
        while shared.calling.load(SeqCst) < 2 {
            microkit_futex::sleep(core::time::Duration::from_millis(5)).unwrap();
        }
        assert_eq!(shared.arrived.available_permits(), 0);

        *secret = 100;
        drop(secret);
        for _ in 0..NOTIFICATIONS.len() + 2 {
            shared.arrived.acquire().unwrap();
        }
        report("futex", "a_passive_pd_that_blocks_in_a_call_loses_no_notification_caller_or_reply");
        pd::pass();
        Self
    }
}
