//! The server gives a thread on another core a scheduling context whose budget is spent. seL4 does not
//! tell that core when the refill is due, and the spinner there never enters the kernel unasked. So
//! unless the server makes the core reschedule, the owner does not run again before the time limit.

use core::hint::spin_loop;

use microkit_futex::atomic::{AtomicU32, Ordering::SeqCst};
use microkit_futex::{Ending, Mutex, Peer, region, shared, supervisor};
use pd::Program;
use pd::cases::report;

/// A round shows nothing if the refill comes before the server's step, as it may on a busy host.
const ROUNDS: u32 = 3;

shared! {
    struct Shared {
        lock: Mutex<()>,
        /// The round in which the owner last took the lock, and how often it has started.
        held: AtomicU32,
        starts: AtomicU32,
        /// Whether the waiter is about to lock in that round.
        wanted: AtomicU32,
        spins: AtomicU32,
        /// Set to have the spinner enter the kernel, and cleared once it has.
        must_yield: AtomicU32,
    }
}

impl Shared {
    fn get() -> &'static Self {
        region("shared").unwrap()
    }

    /// Returns once the spinner has run, which it does only while the owner has no budget.
    fn await_spinner(&self) {
        let spins = self.spins.load(SeqCst);
        spin_until(|| self.spins.load(SeqCst) != spins);
    }

    /// Has the owner's core set its timer afresh, now that the owner is no longer queued there.
    fn forget_refill(&self) {
        self.must_yield.store(1, SeqCst);
        spin_until(|| self.must_yield.load(SeqCst) == 0);
    }
}

fn spin_until(condition: impl Fn() -> bool) {
    while !condition() {
        spin_loop();
    }
}

pub struct Spinner;

impl Program for Spinner {
    fn init() -> Self {
        let shared = Shared::get();
        loop {
            shared.spins.fetch_add(1, SeqCst);
            if shared.must_yield.load(SeqCst) != 0 {
                pd::yield_now();
                shared.must_yield.store(0, SeqCst);
            }
        }
    }
}

pub struct Owner;

impl Program for Owner {
    fn init() -> Self {
        let shared = Shared::get();
        for round in shared.held.load(SeqCst) + 1..=ROUNDS {
            let _guard = shared.lock.lock().unwrap();
            shared.held.store(round, SeqCst);
            pd::yield_now();
            spin_until(|| shared.wanted.load(SeqCst) == round);
            shared.forget_refill();
        }
        shared.starts.fetch_add(1, SeqCst);
        loop {
            pd::yield_now();
        }
    }
}

pub struct Waiter;

impl Program for Waiter {
    fn init() -> Self {
        let shared = Shared::get();
        for round in 1..=ROUNDS {
            spin_until(|| shared.held.load(SeqCst) == round);
            shared.await_spinner();
            shared.wanted.store(round, SeqCst);
            drop(shared.lock.lock().unwrap());
        }
        spin_until(|| shared.starts.load(SeqCst) == 1);
        report("lending", "an_owner_on_another_core_gets_its_refill_after_a_loan");

        let owner = Peer::named("owner").unwrap();
        for round in 1..=ROUNDS {
            shared.await_spinner();
            // SAFETY: the server has the owner's TCB, and the owner keeps nothing in a static.
            unsafe {
                supervisor::stop(owner, Ending::Stopped).unwrap();
                shared.forget_refill();
                supervisor::restart(owner, supervisor::LIBMICROKIT_ENTRY).unwrap();
            }
            spin_until(|| shared.starts.load(SeqCst) == 1 + round);
        }
        report("lending", "a_client_on_another_core_gets_its_refill_after_a_restart");
        pd::pass();
        Self
    }
}
