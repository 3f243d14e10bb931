//! What safe code must not be able to do now that threads share a PD's statics.

use alloc::boxed::Box;
use core::mem;
use core::ops::DerefMut;
use core::sync::atomic::{AtomicU8, AtomicU32};

use microkit_futex::sync::{Patience, RawLock};
use microkit_futex::{
    CeilingMutex, Error, LockResult, Mutex, ReentrantMutex, RwLock, region, shared, threads,
};
use microkit_futex_std::{sync, thread};

use crate::{has_waiters, wait_until};

crate::cases! {
    a_region_has_one_type_in_all_threads,
    the_program_s_own_memory_is_no_region,
    a_leaked_guard_is_never_followed_by_another,
    a_guard_leaked_in_a_shared_region_seals_its_lock,
    a_second_declaration_changes_nothing,
}

fn a_region_has_one_type_in_all_threads() {
    assert!(thread::spawn(|| region::<AtomicU32>("shared").is_ok()).join().unwrap());
    let as_bytes = || region::<AtomicU8>("shared").err();
    assert_eq!([as_bytes(), thread::spawn(as_bytes).join().unwrap()], [Some(Error::OtherType); 2]);
    assert!(region::<AtomicU32>("shared").is_ok());
}

fn the_program_s_own_memory_is_no_region() {
    for name in ["app.data", "app.heap"] {
        assert!(microkit_futex::region_memory(name).is_ok());
        assert_eq!(region::<AtomicU8>(name).err(), Some(Error::OtherType));
    }
}

fn a_leaked_guard_is_never_followed_by_another() {
    static ROBUST: microkit_futex::Mutex<u32> = microkit_futex::Mutex::new(0);
    static PLAIN: sync::Mutex<u32> = sync::Mutex::new(0);
    let leaked = thread::spawn(|| -> [&'static mut u32; 2] {
        let guards = Box::leak(Box::new((ROBUST.lock().unwrap(), PLAIN.lock().unwrap())));
        [&mut *guards.0, &mut *guards.1]
    });
    let _still_usable = leaked.join().unwrap();
    for _ in 0..2 {
        assert_eq!(ROBUST.lock().err().map(|error| error.error()), Some(Error::NotRecoverable));
        assert!(PLAIN.try_lock().is_err());
    }
}

shared! {
    struct Locks {
        mutex: Mutex<u32>,
        rwlock: RwLock<u32>,
        reentrant: ReentrantMutex<u32>,
        ceiling: CeilingMutex<u32, 110>,
        released: [Mutex<u32>; 40],
    }
}

fn a_guard_leaked_in_a_shared_region_seals_its_lock() {
    fn leak<G: DerefMut + 'static>(guard: G) -> &'static mut G::Target {
        Box::leak::<'static>(Box::<G>::new(guard)).deref_mut()
    }
    fn error<G>(result: LockResult<G>) -> Option<Error> {
        result.err().map(|error| error.error())
    }
    let locks = region::<Locks>("locks").unwrap();
    let leaker = thread::spawn(|| {
        // These are more than a thread can list, and are all dropped.
        drop(locks.released.each_ref().map(|mutex| mutex.lock().unwrap()));
        mem::forget([locks.reentrant.lock().unwrap(), locks.reentrant.lock().unwrap()]);
        let mutex = leak(locks.mutex.lock().unwrap());
        wait_until(|| has_waiters(&locks.mutex, 1));
        [mutex, leak(locks.rwlock.write().unwrap()), leak(locks.ceiling.lock().unwrap())]
    });
    wait_until(|| locks.mutex.try_lock().is_err());
    // The raw lock is what any other PD would find.
    // SAFETY: the lock is not unlocked through this.
    assert_eq!(unsafe { locks.mutex.raw() }.lock(Patience::FOREVER), Err(Error::NotRecoverable));
    let _still_usable = leaker.join().unwrap();
    let errors = [
        error(locks.mutex.lock()),
        error(locks.rwlock.write()),
        locks.rwlock.read().err(),
        error(locks.reentrant.lock()),
        error(locks.ceiling.lock()),
    ];
    assert_eq!(errors, [Some(Error::NotRecoverable); 5]);
    assert!(locks.released.iter().all(|mutex| mutex.try_lock().is_ok()));
}

fn a_second_declaration_changes_nothing() {
    threads::declare(&threads::Program { exit: |_| panic!("not the program's"), owns: |_| false });
    the_program_s_own_memory_is_no_region();
}
