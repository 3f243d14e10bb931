//! A parent of the user's own hears of faults, and tells the server as its children's supervisor.
//!
//! Children 0 and 1 each die holding a lock for which child 2 is queued. The server restarts
//! child 0. Child 1 withholds its TCB, so the parent restarts it.

use microkit_futex::atomic::{AtomicU32, Ordering::SeqCst};
use microkit_futex::sync::Guard;
use microkit_futex::{
    Ending, Error, LockError, Mutex, Peer, Semaphore, diagnostics, priority, region, shared,
    supervisor,
};
use pd::Program;
use pd::cases::report;

const CHILDREN: [&str; 3] = ["child0", "child1", "child2"];

shared! {
    struct Victim {
        mutex: Mutex<u32>,
        lives: AtomicU32,
        /// A permit when it holds the mutex, and another when it has been restarted.
        progress: Semaphore,
        go: Semaphore,
    }
}

pub struct Parent;

impl Program for Parent {
    fn init() -> Self {
        Self
    }

    fn fault(&mut self, child: u8, label: u32) {
        let peer = Peer::named(CHILDREN[usize::from(child)]).unwrap();
        pd::stop_child(child);
        // SAFETY: the child has stopped, and is linked with libmicrokit.
        let restarted = unsafe {
            supervisor::stop(peer, Ending::Faulted(label)).unwrap();
            assert_eq!(peer.join(), Ok(Ending::Faulted(label)));
            supervisor::restart(peer, supervisor::LIBMICROKIT_ENTRY)
        };
        assert_eq!(restarted, if child == 1 { Err(Error::NotPermitted) } else { Ok(()) });
        if restarted.is_err() {
            supervisor::revive(peer).unwrap();
            pd::restart_child(child);
        }
    }
}

pub struct Child;

impl Program for Child {
    fn init() -> Self {
        let victims = region::<[Victim; 2]>("shared").unwrap();
        match victims.get(pd::number()) {
            Some(victim) => live(victim),
            None => survive(victims),
        }
        Self
    }
}

fn live(victim: &Victim) {
    if victim.lives.fetch_add(1, SeqCst) == 0 {
        victim.go.acquire().unwrap();
        let _guard = victim.mutex.lock().unwrap();
        victim.progress.release(1).unwrap();
        while diagnostics::waiters(&victim.mutex) == Ok(0) {
            pd::yield_now();
        }
        pd::crash();
    }
    victim.go.acquire().unwrap();
    *victim.mutex.lock().unwrap() += 1;
    assert_eq!(priority::set_base(5).is_ok(), pd::number() == 0);
    victim.progress.release(1).unwrap();
}

fn survive(victims: &[Victim; 2]) {
    let claims = [
        "a_supervising_parent_reports_a_fault_and_has_the_child_restarted",
        "a_child_that_withholds_its_tcb_is_recovered_from_and_revived",
    ];
    for (victim, claim) in victims.iter().zip(claims) {
        victim.go.release(1).unwrap();
        victim.progress.acquire().unwrap();
        let Err(LockError::OwnerDied(guard)) = victim.mutex.lock() else { panic!("not marked") };
        Guard::mark_consistent(&guard);
        drop(guard);
        victim.go.release(1).unwrap();
        victim.progress.acquire().unwrap();
        assert_eq!(*victim.mutex.lock().unwrap(), 1);
        report("robust", claim);
    }
    pd::pass();
}
