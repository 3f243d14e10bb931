//! Client 0 dies, at every step in turn.

use microkit_futex::atomic::Ordering::Relaxed;
use microkit_futex::{
    Condvar, Ending, LockError, LockResult, Mutex, MutexGuard, Once, Peer, Timeout, protocol,
    shared, supervisor,
};
use microkit_futex_abi::Answer;
use microkit_futex_abi::mailbox::status;
use microkit_futex_simulator::{mark, pause};

use crate::guarded::Guarded;
use crate::stage::{
    Coverage, EVERYWHERE, Note, Placement, Scenario, THREE, TWO, excuse, layouts, search,
};

/// Explores each crash without preemptions, and adds some seeds. Three clients on four cores have
/// too many schedules even so, and get only the seeds.
pub fn crash_at_every_step<S: Scenario>(priorities: &[&[u8]]) -> Coverage {
    let mut coverage = Coverage::default();
    for &placement in EVERYWHERE {
        let explores = placement != Placement::FourCores || priorities[0].len() < 3;
        for mut system in layouts::<S>(priorities, &[placement]) {
            for step in 0.. {
                system = system.crash("client0", step);
                let crashed = match explores {
                    true => coverage.search(&mut system, 0, 8),
                    false => coverage.sample(&mut system, 16),
                };
                if !crashed {
                    break;
                }
            }
        }
    }
    coverage
}

// How far the victim has got.
const OUTSIDE: u32 = 0;
const LOCKING: u32 = 1;
const INSIDE: u32 = 2;
const UNLOCKING: u32 = 3;

/// A critical section, in which the caller sleeps if `sleeps`.
fn victims_section(lock: &Guarded, phase: &Note, sleeps: bool) {
    phase.set(LOCKING);
    let inside = || {
        phase.set(INSIDE);
        if sleeps {
            pause();
        }
        pd::work(1);
        phase.set(UNLOCKING);
    };
    lock.section(Timeout::NEVER, inside).unwrap();
    phase.set(OUTSIDE);
}

shared! {
    /// Everybody comes at any time and sleeps with the lock. The victim then takes it again.
    struct Faulting {
        lock: Guarded,
        phase: Note,
        died_holding: Note,
    }
}

impl Faulting {
    fn witness(&self) {
        let holds = self.lock.is_held_by_me();
        // SAFETY: the mailbox is only read.
        let status = unsafe { protocol::pages() }.mailbox.status.load(Relaxed);
        let role = match (self.phase.get(), holds) {
            (OUTSIDE, false) => "afterwards",
            (INSIDE, true) => "inside",
            (LOCKING, true) => "having just taken it",
            (UNLOCKING, true) => "before its releasing store",
            (UNLOCKING, false) => "after its releasing store",
            (LOCKING, false) if Answer(status).grant().is_some() => "woken",
            (LOCKING, false) if Answer(status) == Answer::MAY_BARGE => "allowed to barge",
            (LOCKING, false) if status == status::PARKED => "queued",
            (LOCKING, false) => "asking",
            other => panic!("the word disagrees with the victim: {other:?}"),
        };
        pd::println!("died {role}");
        self.died_holding.set(holds.into());
        self.lock.withdraw();
        excuse();
    }
}

impl Scenario for Faulting {
    fn client(&'static self, number: usize) {
        pause();
        if number == 0 {
            mark(|| self.witness());
            victims_section(&self.lock, &self.phase, true);
            victims_section(&self.lock, &self.phase, false);
        } else {
            self.lock.section(Timeout::NEVER, pause).unwrap();
        }
    }

    fn judge(&'static self) {
        let reported = self.lock.take(Timeout::NEVER).unwrap().deaths_reported;
        assert_eq!(reported, self.died_holding.get(), "owner-died reports, and deaths of an owner");
    }
}

const UNCONTENDED_DEATHS: &[&str] =
    &["died asking", "died inside", "died before its releasing store"];
const CONTENDED_DEATHS: &[&str] = &[
    "died queued",
    "died woken",
    "died allowed to barge",
    "died having just taken it",
    "died after its releasing store",
];

#[test]
fn a_lone_clients_death_is_reported_exactly_when_it_held_the_lock() {
    crash_at_every_step::<Faulting>(&[&[10]]).assert_reached(UNCONTENDED_DEATHS);
}

#[test]
fn a_death_beside_one_rival_hangs_nobody_and_is_reported_exactly_when_it_held_the_lock() {
    crash_at_every_step::<Faulting>(TWO)
        .assert_reached(&[UNCONTENDED_DEATHS, CONTENDED_DEATHS].concat());
}

#[test]
fn a_death_beside_two_rivals_hangs_nobody_and_is_reported_exactly_when_it_held_the_lock() {
    crash_at_every_step::<Faulting>(THREE)
        .assert_reached(&[UNCONTENDED_DEATHS, CONTENDED_DEATHS].concat());
}

shared! {
    /// Client 1 stops the victim at any time, even in its sleep, and starts it again.
    struct Restarting {
        lock: Guarded,
        phase: Note,
        restarted: Note,
        phase_at_death: Note,
    }
}

impl Scenario for Restarting {
    const OPTIONS: &[&str] = &["--supervisor=client1:client0"];

    fn client(&'static self, number: usize) {
        match number {
            0 => {
                assert!(!self.lock.is_held_by_me(), "it owns a lock from an earlier life");
                victims_section(&self.lock, &self.phase, self.restarted.get() == 0);
            }
            1 => {
                pause();
                let victim = Peer::named("client0").unwrap();
                // SAFETY: the server holds the victim's TCB.
                unsafe { supervisor::stop(victim, Ending::Stopped) }.unwrap();
                self.phase_at_death.set(self.phase.get());
                self.restarted.set(1);
                // SAFETY: the simulator knows every program's entry point.
                unsafe { supervisor::restart(victim, supervisor::LIBMICROKIT_ENTRY) }.unwrap();
            }
            _ => self.lock.section(Timeout::NEVER, pause).unwrap(),
        }
    }

    fn judge(&'static self) {
        let reported = self.lock.take(Timeout::NEVER).unwrap().deaths_reported;
        let (phase, allowed) = match self.phase_at_death.get() {
            OUTSIDE => ("outside", 0..=0),
            INSIDE => ("inside", 1..=1),
            _ => ("in a call", 0..=1),
        };
        assert!(allowed.contains(&reported), "stopped {phase}, and reported {reported} times");
        assert_eq!(self.phase.get(), OUTSIDE, "the second life did not finish");
        pd::println!("stopped {phase}");
    }
}

#[test]
fn a_client_that_is_stopped_and_restarted_at_any_step_hangs_nobody() {
    search::<Restarting>().assert_reached(&[
        "stopped outside",
        "stopped inside",
        "stopped in a call",
    ]);
}

shared! {
    /// Client 1 opens a gate at which the others wait.
    struct Gate {
        open: Mutex<u32>,
        opened: Condvar,
    }
}

fn recover(locked: LockResult<MutexGuard<'_, u32>>) -> MutexGuard<'_, u32> {
    locked.unwrap_or_else(|error| {
        let LockError::OwnerDied(guard) = error else { panic!("{error}") };
        pd::println!("recovered");
        MutexGuard::mark_consistent(&guard);
        guard
    })
}

impl Scenario for Gate {
    fn client(&'static self, number: usize) {
        mark(excuse);
        if number != 0 {
            pause();
        }
        let mut open = recover(self.open.lock());
        if number == 1 {
            *open = 1;
            self.opened.notify_all();
        } else if number == 0 {
            pause();
        }
        while *open == 0 {
            open = recover(self.opened.wait(open));
        }
    }

    fn judge(&'static self) {
        assert_eq!(*recover(self.open.try_lock()), 1);
    }
}

#[test]
fn a_death_at_any_step_of_a_condvar_wait_hangs_nobody() {
    crash_at_every_step::<Gate>(THREE).assert_reached(&["recovered"]);
}

shared! {
    struct Initialising {
        once: Once,
        running: Note,
        completed: Note,
        died: Note,
    }
}

impl Scenario for Initialising {
    fn client(&'static self, number: usize) {
        pause();
        mark(move || {
            self.died.set(1);
            if self.running.get() == number as u32 + 1 {
                pd::println!("died initialising");
                self.running.set(0);
            }
            excuse();
        });
        let initialise = || {
            assert_eq!(self.running.get(), 0, "two initialisers run");
            self.running.set(number as u32 + 1);
            pause();
            pd::work(1);
            self.running.set(0);
            self.completed.add(1);
        };
        self.once.call_once(initialise).unwrap();
        assert!(self.completed.get() > 0 && self.running.get() == 0, "it returned too early");
    }

    fn judge(&'static self) {
        assert!(self.once.is_completed());
        // One that dies between its last statement and its seal looks like any other dead one.
        assert!((1..=1 + self.died.get()).contains(&self.completed.get()));
    }
}

#[test]
fn once_runs_one_initialiser_and_nobody_returns_before_it_ends() {
    search::<Initialising>().assert_reached(&["PASS"]);
}

#[test]
fn another_client_takes_over_from_an_initialiser_that_dies() {
    crash_at_every_step::<Initialising>(TWO).assert_reached(&["died initialising"]);
}
