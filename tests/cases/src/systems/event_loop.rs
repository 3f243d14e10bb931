//! Asynchronous results reach a PD through libmicrokit's own event loop.

use core::task::Poll;
use core::time::Duration;

use microkit_futex::asynchronous::{self, Locking, Pending};
use microkit_futex::atomic::{AtomicU32, Ordering::SeqCst};
use microkit_futex::futex::{self, Wait};
use microkit_futex::{Mutex, Semaphore, diagnostics, region, shared, sleep};
use pd::Program;
use pd::cases::report;

use crate::stage::until;

/// The channel between the two.
const PROMPT: u8 = 0;

shared! {
    struct Shared {
        mutex: Mutex<u32>,
        asynchronous_word: AtomicU32,
        blocking_word: AtomicU32,
        steps_done: Semaphore,
    }
}

fn shared() -> &'static Shared {
    region("shared").unwrap()
}

pub struct Driver {
    prompts: u32,
    locking: Option<Locking<'static, u32>>,
    waiting: Option<Pending<'static, ()>>,
}

impl Program for Driver {
    fn init() -> Self {
        Self { prompts: 0, locking: None, waiting: None }
    }

    fn notified(&mut self, channel: u8) {
        let shared = shared();
        if asynchronous::notified(channel) {
            if let Some(Poll::Ready(guard)) = self.locking.as_mut().map(Locking::check) {
                assert_eq!(*guard.unwrap(), self.prompts);
                self.locking = None;
                shared.steps_done.release(1).unwrap();
            }
            if let Some(Poll::Ready(result)) = self.waiting.as_mut().map(Pending::check) {
                result.unwrap();
                self.waiting = None;
                shared.steps_done.release(1).unwrap();
            }
            return;
        }
        self.prompts += 1;
        match self.prompts {
            1 => assert!(self.locking.insert(shared.mutex.lock_async()).check().is_pending()),
            2 | 3 => {}
            _ => {
                let wait = Wait::new(&shared.asynchronous_word, 0).asynchronous();
                assert!(self.waiting.insert(wait).check().is_pending());
                futex::wait(&shared.blocking_word, 0).unwrap();
                assert_eq!(shared.blocking_word.load(SeqCst), 1, "the blocking wait ended early");
                return;
            }
        }
        shared.steps_done.release(1).unwrap();
    }
}

pub struct Prompter;

impl Program for Prompter {
    fn init() -> Self {
        let shared = shared();
        let mut prompts = shared.mutex.lock().unwrap();
        for _ in 0..3 {
            pd::notify(PROMPT);
            shared.steps_done.acquire().unwrap();
            *prompts += 1;
        }
        drop(prompts);
        shared.steps_done.acquire().unwrap();
        report("async", "a_pd_serves_its_notifications_until_a_lock_arrives_through_notified");

        pd::notify(PROMPT);
        until("the driver blocks", || diagnostics::waiters(&shared.blocking_word) == Ok(1));
        assert_eq!(futex::wake(&shared.asynchronous_word, 1), Ok(1));
        sleep(Duration::from_millis(2)).unwrap();
        assert_eq!(shared.steps_done.available_permits(), 0);
        shared.blocking_word.store(1, SeqCst);
        assert_eq!(futex::wake(&shared.blocking_word, 1), Ok(1));
        shared.steps_done.acquire().unwrap();
        report("locks", "a_result_that_arrives_during_a_blocking_wait_reaches_notified_afterwards");
        pd::pass();
        Self
    }
}
