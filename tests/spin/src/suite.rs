//! Four PDs on four cores, with no futex server, fight over each lock in turn.
//!
//! An emulated core can lose its host CPU for milliseconds, and a fair lock then waits for it. So a
//! heat has no fixed number of rounds: it goes on until it has seen enough contention.

use microkit_futex_abi::Shared;
use microkit_futex_abi::atomic::{AtomicU64, Ordering::Relaxed};
use microkit_futex_spinlocks::{Anyone, RawSpinLock, SpinLock};
use zerocopy::FromBytes;

use crate::heat::Heat;
use crate::roster::{Enrol, Entrant, Lock, Visitor, each_lock};

pd::programs! { contender: Contender }
pd::setvar!(fn heats_address = heats);

const PDS: usize = 4;
const HEATS: usize = 16;
const MIN_ROUNDS_EACH: u64 = 8;
const MIN_CONTENDED: u64 = 12;
const MIN_NANOSECONDS: u64 = 100_000_000;

#[derive(FromBytes)]
#[repr(C)]
struct Score {
    increments: AtomicU64,
    inside: AtomicU64,
    /// Attempts that began while another PD was in the critical section.
    contended: AtomicU64,
}

/// The control, which shows that a heat notices a lock that does not exclude.
#[derive(FromBytes)]
struct NoLock;

// SAFETY: it has no bytes.
unsafe impl Shared for NoLock {}

// SAFETY: it breaks the contract on purpose. Its data is an atomic, and is only ever shared.
unsafe impl RawSpinLock for NoLock {
    type Caller = Anyone;

    fn lock(&self, _: &Anyone) {}

    fn try_lock(&self, _: &Anyone) -> bool {
        true
    }

    unsafe fn unlock(&self, _: &Anyone) {}
}

struct Contender {
    heats: core::slice::Iter<'static, Heat<Score>>,
}

impl pd::Program for Contender {
    fn init() -> Self {
        // SAFETY: spin.system maps a zeroed region there, which is large enough.
        let heats = unsafe { &*(heats_address() as *const [Heat<Score>; HEATS]) };
        let mut this = Self { heats: heats.iter() };
        this.case::<NoLock>("no_lock", "_loses_updates", PDS, |lost| lost > 0);
        each_lock::<PDS>(&mut this);
        if pd::number() == 0 {
            pd::pass();
        }
        this
    }
}

impl Visitor for Contender {
    fn visit<R: Lock>(&mut self, name: &'static str, room: usize) {
        self.case::<R>(name, "_loses_no_update_under_contention", room, |lost| lost == 0);
    }
}

impl Contender {
    fn case<R: Lock>(&mut self, name: &str, claim: &str, room: usize, holds: fn(u64) -> bool) {
        if ![name, claim].iter().any(|part| pd::cases::is_selected("spin", part)) {
            return;
        }
        let heat = self.heats.next().expect("a heat for each lock");
        // SAFETY: every PD runs the same cases in the same order.
        let counter = unsafe { heat.lock::<SpinLock<R, AtomicU64>>() };
        let entrant = Entrant { index: pd::number(), clock: pd::clock, patience: 50_000 };
        // SAFETY: each PD has its own number, and the clock only reads a register.
        let me = unsafe { R::Caller::enrol(entrant) };
        heat.run(PDS, || me.iter().for_each(|me| contend(counter, me, &heat.score)));

        if let (0, Some(me)) = (pd::number(), &me) {
            let made = heat.score.increments.load(Relaxed);
            let lost = made - counter.try_lock(me).expect("the lock ends free").load(Relaxed);
            let contended = heat.score.contended.load(Relaxed);
            pd::println!(
                "{name}: {room} PDs, {made} increments, {contended} contended, {lost} lost"
            );
            assert!(holds(lost), "{name}{claim}");
            pd::println!("ok {name}{claim}");
        }
    }
}

fn contend<R: Lock>(counter: &SpinLock<R, AtomicU64>, me: &R::Caller, score: &Score) {
    let (end, mut rounds) = (pd::clock() + MIN_NANOSECONDS, 0);
    while rounds < MIN_ROUNDS_EACH
        || score.contended.load(Relaxed) < MIN_CONTENDED
        || pd::clock() < end
    {
        if score.inside.load(Relaxed) != 0 {
            score.contended.fetch_add(1, Relaxed);
        }
        let tried = if rounds % 4 == 3 { counter.try_lock(me) } else { None };
        let guard = tried.unwrap_or_else(|| counter.lock(me));
        let value = guard.load(Relaxed);
        score.inside.store(1, Relaxed);
        // Long, so that a core which loses its host CPU is likely to be holding the lock.
        pd::work(30_000);
        score.inside.store(0, Relaxed);
        guard.store(value + 1, Relaxed);
        drop(guard);
        // Without a gap, the holder of an unfair lock takes it again and nobody else gets a turn.
        pd::work(10_000);
        rounds += 1;
    }
    score.increments.fetch_add(rounds, Relaxed);
}
