//! Many clients that use everything at random, by seed.

use std::time::Duration;

use microkit_futex::{Condvar, Error, Mutex, RwLock, Semaphore, Timeout, shared};
use microkit_futex_simulator::{mark, pause};

use crate::guarded::Guarded;
use crate::stage::{Coverage, EVERYWHERE, Note, Scenario, excuse, layouts};

const ROUNDS: usize = 40;
const PERMITS: u32 = 2;

shared! {
    struct Mix {
        /// Taken in this order, so that chains form and cycles do not.
        locks: [Guarded; 3],
        sections: [Note; 3],
        table: RwLock<[u32; 2]>,
        semaphore: Semaphore,
        seats_taken: Mutex<u32>,
        seat_freed: Condvar,
        admitted: Note,
        died_holding: [Note; 3],
    }
}

struct Dice(fastrand::Rng);

impl Dice {
    fn dawdle(&mut self) {
        match self.0.u8(..4) {
            0 => pause(),
            1 => pd::work(self.0.u64(..3_000)),
            _ => {}
        }
    }

    /// Calls `attempt` with a limit or without. It may fail only by a timeout that has passed.
    fn patiently(&mut self, attempt: impl FnOnce(&mut Self, Timeout) -> Result<(), Error>) {
        let limit = (self.0.u8(..3) == 0).then(|| self.0.u64(..30_000));
        let start = pd::clock();
        let timeout = limit.map_or(Timeout::NEVER, |limit| Duration::from_nanos(limit).into());
        if let Err(error) = attempt(self, timeout) {
            assert_eq!(error, Error::TimedOut);
            assert!(limit.is_some_and(|limit| pd::clock() >= start + limit), "an early timeout");
            pd::println!("timed out");
        }
    }
}

impl Mix {
    fn nest(&self, dice: &mut Dice, index: usize) {
        dice.patiently(|dice, timeout| {
            self.locks[index].section(timeout, || {
                dice.dawdle();
                let deeper = index + dice.0.usize(1..4);
                if deeper < self.locks.len() {
                    self.nest(dice, deeper);
                }
                self.sections[index].add(1);
            })
        });
    }

    fn write(&self, dice: &mut Dice, timeout: Timeout) -> Result<(), Error> {
        let mut table = self.table.write_timeout(timeout).map_err(|error| error.error())?;
        table[0] += 1;
        dice.dawdle();
        table[1] += 1;
        assert_eq!(table[0], table[1]);
        Ok(())
    }

    fn read(&self, dice: &mut Dice, timeout: Timeout) -> Result<(), Error> {
        let table = self.table.read_timeout(timeout)?;
        let first = table[0];
        dice.dawdle();
        assert_eq!(*table, [first; 2]);
        Ok(())
    }

    fn use_permit(&self, dice: &mut Dice, timeout: Timeout) -> Result<(), Error> {
        self.semaphore.acquire_timeout(timeout)?;
        self.admitted.add(1);
        assert!(self.admitted.get() <= PERMITS);
        dice.dawdle();
        self.admitted.add(-1);
        self.semaphore.release(1)
    }

    fn use_seat(&self, dice: &mut Dice, timeout: Timeout) -> Result<(), Error> {
        let mut taken = self.seats_taken.lock().unwrap();
        while *taken == 1 {
            let waited;
            (taken, waited) = self.seat_freed.wait_timeout(taken, timeout).unwrap();
            if waited.timed_out() {
                return Err(Error::TimedOut);
            }
        }
        *taken += 1;
        drop(taken);
        dice.dawdle();
        assert_eq!(std::mem::take(&mut *self.seats_taken.lock().unwrap()), 1);
        if dice.0.bool() {
            self.seat_freed.notify_one()
        } else {
            self.seat_freed.notify_all()
        }
        Ok(())
    }
}

impl Scenario for Mix {
    const NEEDS_TIMER: bool = true;

    fn client(&'static self, number: usize) {
        if number == 0 {
            self.semaphore.release(PERMITS).unwrap();
        }
        mark(|| {
            for (lock, died_holding) in self.locks.iter().zip(&self.died_holding) {
                died_holding.set(lock.is_held_by_me().into());
                lock.withdraw();
            }
            excuse();
        });
        pause();
        let mut dice = Dice(fastrand::Rng::with_seed(pd::clock()));
        for _ in 0..ROUNDS {
            // Client 0 may die, so it keeps to the locks that outlive their owner.
            match dice.0.usize(..if number == 0 { 3 } else { 7 }) {
                3 => dice.patiently(|dice, timeout| self.write(dice, timeout)),
                4 => dice.patiently(|dice, timeout| self.read(dice, timeout)),
                5 => dice.patiently(|dice, timeout| self.use_permit(dice, timeout)),
                6 => dice.patiently(|dice, timeout| self.use_seat(dice, timeout)),
                index => self.nest(&mut dice, index),
            }
            dice.dawdle();
        }
    }

    fn judge(&'static self) {
        for (index, lock) in self.locks.iter().enumerate() {
            let tally = lock.take(Timeout::NEVER).unwrap();
            assert_eq!(tally.sections, self.sections[index].get());
            assert_eq!(tally.deaths_reported, self.died_holding[index].get());
            pd::println!("{} dead owners", tally.deaths_reported);
        }
        assert_eq!(self.semaphore.available_permits(), PERMITS);
        assert!(self.table.try_write().is_ok());
    }
}

const CROWDS: &[&[u8]] =
    &[&[10; 6], &[10, 20, 30, 40, 50, 60], &[20, 10, 10, 10, 20, 20, 30, 30, 40, 50]];

#[test]
fn a_crowd_that_uses_every_lock_finishes_with_exact_counts() {
    let mut coverage = Coverage::default();
    for mut system in layouts::<Mix>(CROWDS, EVERYWHERE) {
        coverage.sample(&mut system, 8);
    }
    coverage.assert_reached(&["timed out", "barged", "boosted"]);
}

#[test]
fn a_crowd_outlives_a_client_that_dies_in_its_midst() {
    let mut coverage = Coverage::default();
    for (index, system) in (0..).zip(layouts::<Mix>(CROWDS, EVERYWHERE)) {
        coverage.sample(&mut system.crash("client0", 20 + 11 * index), 8);
    }
    coverage.assert_reached(&["0 dead owners", "1 dead owners"]);
}

#[test]
fn sixty_one_clients_finish_with_exact_counts() {
    // The judge is the sixty-first.
    let priorities: Vec<u8> = (0..60).map(|number| 10 + number % 7).collect();
    let mut coverage = Coverage::default();
    for mut system in layouts::<Mix>(&[&priorities], &EVERYWHERE[2..]) {
        coverage.sample(&mut system, 1);
    }
    coverage.assert_reached(&["timed out"]);
}
