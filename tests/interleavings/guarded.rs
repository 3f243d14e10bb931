//! A mutex whose every critical section checks exclusion and inheritance.

use microkit_futex::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex::{Error, LockError, Mutex, MutexGuard, Timeout, shared};
use microkit_futex_simulator::{at_once, priority_of};
use zerocopy::FromBytes;

use crate::stage::{MOST_CLIENTS, Note, priorities};

/// The bit of a mutex's word that says that its holder barged.
const BARGED: u32 = 1 << 29;

#[derive(FromBytes)]
pub struct Tally {
    occupied: u32,
    pub sections: u32,
    pub deaths_reported: u32,
}

shared! {
    pub struct Guarded {
        mutex: Mutex<Tally>,
        /// One for each client that is in a call to lock it.
        wanted: [Note; MOST_CLIENTS],
    }
}

impl Guarded {
    /// Runs `inside` under the lock.
    pub fn section(&self, timeout: Timeout, inside: impl FnOnce()) -> Result<(), Error> {
        self.wanted[pd::number()].set(1);
        let tally = self.take(timeout);
        self.withdraw();
        let mut tally = tally?;
        assert_eq!(std::mem::replace(&mut tally.occupied, 1), 0, "two clients hold the lock");
        if self.word() & BARGED != 0 {
            pd::println!("barged");
        }
        inside();
        self.check_inheritance();
        tally.sections += 1;
        tally.occupied = 0;
        Ok(())
    }

    /// Notes that this client no longer wants the lock.
    pub fn withdraw(&self) {
        self.wanted[pd::number()].set(0);
    }

    pub fn take(&self, timeout: Timeout) -> Result<MutexGuard<'_, Tally>, Error> {
        match self.mutex.lock_timeout(timeout) {
            Ok(tally) => Ok(tally),
            Err(LockError::OwnerDied(mut tally)) => {
                tally.deaths_reported += 1;
                tally.occupied = 0;
                MutexGuard::mark_consistent(&tally);
                Ok(tally)
            }
            Err(LockError::Failed(error)) => Err(error),
        }
    }

    pub fn is_held_by_me(&self) -> bool {
        // SAFETY: nothing is unlocked.
        at_once(|| unsafe { self.mutex.raw() }.is_held_by_me())
    }

    fn word(&self) -> u32 {
        // SAFETY: a mutex begins with its word.
        at_once(|| unsafe { &*(&raw const self.mutex).cast::<AtomicU32>() }.load(Relaxed))
    }

    /// On one core, a higher client that wants the lock must be blocked, or the holder could not be
    /// running. So the kernel must be running the holder at that client's priority.
    fn check_inheritance(&self) {
        let wanting = priorities().zip(&self.wanted).filter(|(_, wanted)| wanted.get() == 1);
        if let (1, Some(best)) = (pd::cores(), wanting.map(|(priority, _)| priority).max()) {
            assert!(priority_of(pd::name()) >= best, "the holder runs below a waiter");
            if priorities().nth(pd::number()) < Some(best) {
                pd::println!("boosted");
            }
        }
    }
}
