//! The mutex under every schedule.

use std::time::Duration;

use microkit_futex::atomic::Ordering::Relaxed;
use microkit_futex::{Error, Timeout, protocol, shared};
use microkit_futex_simulator::{at_once, pause};

use crate::guarded::Guarded;
use crate::stage::{Coverage, Note, Placement, Scenario, clients, layouts, search};

shared! {
    /// Client 0 sleeps with the lock and then takes it twice more. The others come at any time.
    struct Retaking {
        lock: Guarded,
    }
}

impl Retaking {
    fn play(&self, number: usize, before_last_turn: impl FnOnce()) {
        if number == 0 {
            self.lock.section(Timeout::NEVER, pause).unwrap();
            self.lock.section(Timeout::NEVER, || {}).unwrap();
            before_last_turn();
        } else {
            pause();
        }
        self.lock.section(Timeout::NEVER, || {}).unwrap();
    }
}

impl Scenario for Retaking {
    fn client(&'static self, number: usize) {
        self.play(number, || {});
    }

    fn judge(&'static self) {
        assert_eq!(self.lock.take(Timeout::NEVER).unwrap().sections, clients() + 2);
    }
}

#[test]
fn a_mutex_excludes_inherits_and_loses_no_waiter() {
    search::<Retaking>().assert_reached(&["barged", "boosted"]);
}

shared! {
    /// As `Retaking`, but client 0 may barge no more by the time of its last turn.
    struct Overdrawn {
        retaking: Retaking,
    }
}

impl Scenario for Overdrawn {
    fn client(&'static self, number: usize) {
        self.retaking.play(number, || {
            // SAFETY: a barger counts its own permission down.
            if at_once(|| unsafe { protocol::pages() }.mailbox.barges_left().swap(0, Relaxed)) != 0
            {
                pd::println!("spent");
            }
        });
    }

    fn judge(&'static self) {
        self.retaking.judge();
    }
}

#[test]
fn a_barger_that_finds_its_permission_spent_hands_the_lock_back() {
    let mut coverage = Coverage::default();
    for mut system in layouts::<Overdrawn>(&[&[10, 10]], &[Placement::TwoCores]) {
        coverage.search(&mut system, 3, 20);
    }
    coverage.assert_reached(&["spent"]);
}

shared! {
    /// Client 0 sleeps with the lock, and client 1 waits only so long.
    struct Impatient {
        lock: Guarded,
        timeouts: Note,
    }
}

impl Scenario for Impatient {
    const NEEDS_TIMER: bool = true;

    fn client(&'static self, number: usize) {
        if number == 0 {
            return self.lock.section(Timeout::NEVER, pause).unwrap();
        }
        pause();
        let timeout = if number == 1 { Duration::from_micros(5).into() } else { Timeout::NEVER };
        if let Err(error) = self.lock.section(timeout, || {}) {
            assert_eq!((number, error), (1, Error::TimedOut));
            assert!(!self.lock.is_held_by_me());
            self.timeouts.add(1);
        }
    }

    fn judge(&'static self) {
        pd::println!("{} timed out", self.timeouts.get());
        let sections = self.lock.take(Timeout::NEVER).unwrap().sections;
        assert_eq!(sections + self.timeouts.get(), clients());
    }
}

#[test]
fn a_timeout_that_races_an_unlock_succeeds_exactly_when_it_holds_the_lock() {
    search::<Impatient>().assert_reached(&["0 timed out", "1 timed out"]);
}
