//! A judge has three members work in one way after another, and counts what each got done.

use core::time::Duration;

use microkit_futex::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex::preempt::{self, RunningQueue, UnpreemptedMutex};
use microkit_futex::{Error, Mutex, Semaphore, diagnostics, region, shared, sleep};
use pd::{Program, println};

/// Under `icount`, an instruction is a nanosecond.
const SECTION: u64 = 37_000;
const SLICE: u64 = 1_000_000;
const SLICES_PER_TRIAL: u64 = if pd::SIMULATED { 60 } else { 150 };

const RESTING: u32 = 0;
const UNHINTED: u32 = 1;
const HINTED: u32 = 2;
const QUEUED: u32 = 3;
const ONE_IS_GREEDY: u32 = 4;
const ONE_HOLDS_FOR_THE_JUDGE: u32 = 5;
const ONE_OUTLASTS_ITS_SLICE: u32 = 6;
const ONE_IS_IDLE: u32 = 7;

shared! {
    struct Shared {
        trial: AtomicU32,
        last_to_run: AtomicU32,
        preempted_holders: AtomicU32,
        sections: [AtomicU32; 3],
        requests: AtomicU32,
        flag: AtomicU32,
        unhinted: Mutex<u8>,
        hinted: UnpreemptedMutex<u8>,
        queue: RunningQueue<u8>,
        hog: Semaphore,
        judge: Semaphore,
    }
}

fn shared() -> &'static Shared {
    region("shared").unwrap()
}

pub struct Member;

impl Program for Member {
    fn init() -> Self {
        let (shared, me) = (shared(), pd::number());
        let section = || {
            shared.last_to_run.store(me as u32, Relaxed);
            pd::work(SECTION);
            let preempted = shared.last_to_run.load(Relaxed) != me as u32;
            shared.preempted_holders.fetch_add(preempted.into(), Relaxed);
        };
        loop {
            shared.last_to_run.store(me as u32, Relaxed);
            match (shared.trial.load(Relaxed), me) {
                (UNHINTED, _) => drop(shared.unhinted.lock().inspect(|_| section()).unwrap()),
                (HINTED, _) => drop(shared.hinted.lock().inspect(|_| section()).unwrap()),
                (QUEUED, _) => drop(shared.queue.lock().inspect(|_| section()).unwrap()),
                (ONE_IS_GREEDY, 0) => be_greedy(shared),
                (ONE_HOLDS_FOR_THE_JUDGE, 0) => hold_for_the_judge(shared),
                (ONE_OUTLASTS_ITS_SLICE, 0) => outlast_slice(shared),
                (ONE_OUTLASTS_ITS_SLICE, _) if shared.flag.load(Relaxed) != 0 => {
                    drop(shared.queue.lock().unwrap())
                }
                // Back in its event loop, the server cannot tell that it has nothing to do.
                (ONE_IS_IDLE, 0) => return Self,
                _ => pd::work(SECTION),
            }
            pd::work(SECTION / 4);
            shared.sections[me].fetch_add(1, Relaxed);
        }
    }
}

fn be_greedy(shared: &Shared) {
    let _hold = preempt::hold();
    while shared.trial.load(Relaxed) == ONE_IS_GREEDY {
        pd::work(SECTION + SECTION / 4);
        shared.sections[0].fetch_add(1, Relaxed);
        shared.flag.fetch_or(preempt::is_wanted().into(), Relaxed);
    }
}

fn hold_for_the_judge(shared: &Shared) {
    // A slice has just begun after a yield, so there is time for this with no extension.
    preempt::yield_slice().unwrap();
    let before = diagnostics::requests();
    drop((preempt::hold(), shared.hinted.lock().unwrap()));
    shared.requests.store(diagnostics::requests() - before - 1, Relaxed);

    let _guard = shared.unhinted.lock().unwrap();
    shared.trial.store(RESTING, Relaxed);
    shared.judge.release(1).unwrap();
    pd::work(3 * SLICE);
}

/// Holds the queue lock until the others have queued for it and been preempted.
fn outlast_slice(shared: &Shared) {
    let guard = shared.queue.lock().unwrap();
    shared.flag.store(1, Relaxed);
    pd::work(4 * SLICE);
    preempt::yield_slice().unwrap();
    drop(guard);
    assert!(shared.queue.try_lock().is_ok(), "the lock went to a member that is not running");
    shared.trial.store(RESTING, Relaxed);
    shared.judge.release(1).unwrap();
}

pub struct Hog;

impl Program for Hog {
    fn init() -> Self {
        shared().hog.acquire().unwrap();
        pd::work(20 * SLICE);
        Self
    }
}

/// Runs a trial, and returns each member's sections and the number of holders preempted.
fn trial(kind: u32) -> ([u32; 3], u32) {
    let shared = shared();
    shared.trial.store(kind, Relaxed);
    // Every member gets a turn to notice before the count begins.
    sleep(Duration::from_nanos(6 * SLICE)).unwrap();
    let take = || {
        (
            shared.sections.each_ref().map(|count| count.swap(0, Relaxed)),
            shared.preempted_holders.swap(0, Relaxed),
        )
    };
    take();
    sleep(Duration::from_nanos(SLICES_PER_TRIAL * SLICE)).unwrap();
    take()
}

pub struct Judge;

impl Program for Judge {
    fn init() -> Self {
        let shared = shared();
        assert_eq!(preempt::yield_slice(), Err(Error::NotPermitted));
        let (even, _) = trial(RESTING);
        let total: u32 = even.iter().sum();
        assert!(even.iter().all(|count| count.abs_diff(total / 3) < total / 50), "{even:?}");
        println!("ok preempt::members_get_equal_slices: {even:?} sections");

        let [unhinted, hinted, queued] = [UNHINTED, HINTED, QUEUED].map(|kind| trial(kind).1);
        assert!(
            u64::from(unhinted) > SLICES_PER_TRIAL / 4 && 10 * hinted.max(queued) < unhinted,
            "{unhinted}, {hinted}, {queued}"
        );
        println!(
            "ok preempt::a_hint_spares_holders: in {SLICES_PER_TRIAL} slices {unhinted} were preempted without, {hinted} with, {queued} in the queue lock"
        );

        let ([greedy, first, second], _) = trial(ONE_IS_GREEDY);
        assert_eq!(shared.flag.swap(0, Relaxed), 1, "the greedy member was never extended");
        assert!(100 * greedy <= 103 * first.max(second), "{greedy} against {first} and {second}");
        println!(
            "ok preempt::a_member_that_never_clears_its_hint_gains_nothing: {greedy} sections against {first} and {second}"
        );

        shared.trial.store(ONE_HOLDS_FOR_THE_JUDGE, Relaxed);
        shared.judge.acquire().unwrap();
        assert_eq!(shared.requests.load(Relaxed), 0);
        println!("ok preempt::a_hint_makes_no_request");
        shared.hog.release(1).unwrap();
        let start = pd::clock();
        drop(shared.unhinted.lock().unwrap());
        assert!(
            pd::clock() - start < 4 * SLICE,
            "the hog or the other members ran ahead of the holder"
        );
        println!("ok preempt::a_member_inherits_across_the_ends_of_its_slices");

        shared.trial.store(ONE_OUTLASTS_ITS_SLICE, Relaxed);
        shared.judge.acquire().unwrap();
        println!("ok preempt::the_queue_lock_is_not_handed_to_a_preempted_member");

        let ([idle, first, second], _) = trial(ONE_IS_IDLE);
        assert!(
            idle == 0 && 100 * (first + second) > 97 * total,
            "{first} and {second} of {total}"
        );
        println!(
            "ok preempt::an_idle_member_holds_up_nobody: {} sections against {total}",
            first + second
        );
        pd::pass();
        Self
    }
}
