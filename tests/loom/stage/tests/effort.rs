//! What a contender spends before it has the mutex, counted in spins and requests. The server and the
//! owner are played by a script, so every count is exact.

use std::any::Any;
use std::cell::{Cell, OnceCell};

use host_stage::{Client, Stage, Thread};
use microkit_futex::preempt::Unpreempted;
use microkit_futex::sync::{Acquired, Patience, RawLock, RawMutex};
use microkit_futex_abi::atomic::hosted::{self, Access, Memory};
use microkit_futex_abi::atomic::{AtomicU32, Ordering, Ordering::Relaxed};
use microkit_futex_abi::mailbox::MAX_BARGES;
use microkit_futex_abi::setup::ClientPages;
use microkit_futex_abi::{Answer, ClientId, Error, OwnerId, Parking};

const ME: u32 = OwnerId::first(ClientId::new(0)).0;
const OTHER: u32 = OwnerId::first(ClientId::new(1)).0;
const WAITERS: u32 = 1 << 31;
const IDLE_AFTER_BARGING: u32 = 3 << 28;

#[derive(Clone, Copy)]
struct Script {
    word: u32,
    owner_has_another_core: bool,
    /// The owner unlocks during this spin.
    unlocks_at: Option<u32>,
    /// To every request.
    answer: Answer,
}

const HELD_ELSEWHERE: Script = Script {
    word: OTHER,
    owner_has_another_core: true,
    unlocks_at: None,
    answer: Answer::failed(Error::TimedOut),
};

struct Scene {
    script: Script,
    word: &'static AtomicU32,
    stage: Stage,
    statics: OnceCell<Box<dyn Any>>,
    spins: Cell<u32>,
    requests: Cell<u32>,
}

impl Memory for Scene {
    fn access(&self, _: Access, perform: &dyn Fn() -> u64) -> u64 {
        perform()
    }

    fn fence(&self, _: Ordering) {}

    fn spin(&self) {
        self.spins.set(self.spins.get() + 1);
        if self.script.unlocks_at == Some(self.spins.get()) {
            self.word.store(0, Relaxed);
        }
    }
}

impl Thread for &'static Scene {
    fn pages(&self) -> &ClientPages {
        &self.stage.pages[0]
    }

    fn statics(&self) -> &OnceCell<Box<dyn Any>> {
        &self.statics
    }

    fn signal_server(&self) {
        self.requests.set(self.requests.get() + 1);
        assert!(self.requests.get() < 10, "the contender keeps asking");
        let mailbox = &self.pages().mailbox;
        if self.script.answer == Answer::MAY_BARGE {
            mailbox.barges_at().store(mailbox.read_request().place.key().0, Relaxed);
            mailbox.barges_left().store(MAX_BARGES, Relaxed);
        }
        mailbox.status.store(self.script.answer.0, Relaxed);
    }

    fn await_signal(&self) {}
}

#[derive(Debug, PartialEq)]
struct Effort {
    result: Result<Acquired, Error>,
    spins: u32,
    requests: u32,
}

fn effort<R: RawLock>(script: Script, patience: Patience) -> Effort {
    const { assert!(size_of::<R>() == size_of::<AtomicU32>()) };
    let lock: &R = Box::leak(Box::new(R::new_zeroed()));
    // SAFETY: a mutex is its word.
    let word = unsafe { &*std::ptr::from_ref(lock).cast::<AtomicU32>() };
    word.store(script.word, Relaxed);
    // SAFETY: the lock is never freed.
    let stage = unsafe {
        Stage::new(lock, None, &[1, 1], Parking::SUSPENSION, script.owner_has_another_core)
    };
    let (statics, spins, requests) = Default::default();
    let scene = &*Box::leak(Box::new(Scene { script, word, stage, statics, spins, requests }));
    hosted::install(Some(scene));
    host_stage::install(Some(Box::leak(Box::new(Client(scene)))));
    Effort { result: lock.lock(patience), spins: scene.spins.get(), requests: scene.requests.get() }
}

#[test]
fn a_short_section_on_another_core_is_waited_out_with_no_request() {
    let script = Script { unlocks_at: Some(3), ..HELD_ELSEWHERE };
    let expected = Effort { result: Ok(Acquired::Consistent), spins: 3, requests: 0 };
    assert_eq!(effort::<RawMutex>(script, Patience::FOREVER), expected);
}

#[test]
fn the_spinning_is_bounded() {
    let Effort { spins, requests, .. } = effort::<RawMutex>(HELD_ELSEWHERE, Patience::FOREVER);
    assert!((1..=100).contains(&spins) && requests == 1, "{spins} spins, {requests} requests");
}

#[test]
fn nobody_spins_on_an_owner_that_cannot_run_or_behind_a_queue() {
    for script in [
        Script { owner_has_another_core: false, ..HELD_ELSEWHERE },
        Script { word: OTHER | WAITERS, ..HELD_ELSEWHERE },
    ] {
        let expected = Effort { result: Err(Error::TimedOut), spins: 0, requests: 1 };
        assert_eq!(effort::<RawMutex>(script, Patience::FOREVER), expected);
    }
}

#[test]
fn a_try_on_a_held_lock_neither_spins_nor_asks() {
    let expected = Effort { result: Err(Error::WouldBlock), spins: 0, requests: 0 };
    assert_eq!(effort::<RawMutex>(HELD_ELSEWHERE, Patience::Try), expected);
}

#[test]
fn a_try_on_a_released_lock_asks_once_with_or_without_the_hint() {
    let script =
        Script { word: WAITERS, answer: Answer::failed(Error::WouldBlock), ..HELD_ELSEWHERE };
    let expected = Effort { result: Err(Error::WouldBlock), spins: 0, requests: 1 };
    assert_eq!(effort::<RawMutex>(script, Patience::Try), expected);
    assert_eq!(effort::<Unpreempted<RawMutex>>(script, Patience::Try), expected);
}

#[test]
fn a_barger_whose_permission_is_spent_takes_the_next_one_that_it_is_given() {
    let script =
        Script { word: ME | IDLE_AFTER_BARGING, answer: Answer::MAY_BARGE, ..HELD_ELSEWHERE };
    let expected = Effort { result: Ok(Acquired::Consistent), spins: 0, requests: 1 };
    assert_eq!(effort::<RawMutex>(script, Patience::FOREVER), expected);
}
