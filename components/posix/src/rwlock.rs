//! Reader-writer locks.
//!
//! POSIX lets a thread read-lock again, even while a writer waits, and has one call for both kinds
//! of unlock. [`RawRwLock`] does not know its readers, so each thread counts its own read locks, and
//! only the first and the last of them reach the lock.

use core::cell::Cell;
use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::ptr;

use microkit_futex::Error;
use microkit_futex::sync::{Acquired, Patience, RawLock, RawRwLock};

use crate::attributes::{choice, lifetime, setting, sharing};
use crate::errno::{EAGAIN, EBUSY, EDEADLK, EINVAL, ENOTSUP, EPERM, Result, require, returned};
use crate::local::{ReadLock, ThreadState};
use crate::time::{CLOCK_REALTIME, Clock, Limit, Timespec, lock_by};
use crate::{fits, stall};

/// The last of glibc's three kinds. Only the first, which is POSIX's, is supported.
const PREFER_READER: u8 = 2;

#[derive(Default)]
#[repr(C)]
struct Attributes {
    sharing: u8,
    kind: u8,
}

fits!(Attributes, [u32; 2]);
fits!(RawRwLock, [u32; 2]);

lifetime!(Attributes: pthread_rwlockattr_init, pthread_rwlockattr_destroy);
setting!(Attributes, sharing: c_int, pthread_rwlockattr_getpshared, pthread_rwlockattr_setpshared,
    sharing);
setting!(Attributes, kind: c_int, pthread_rwlockattr_getkind_np, pthread_rwlockattr_setkind_np,
    |value| choice(value, PREFER_READER)
        .and_then(|kind| require(kind != PREFER_READER, ENOTSUP).map(|()| kind)));

impl ThreadState {
    fn find_read_lock(&self, lock: &RawRwLock) -> Option<&Cell<ReadLock>> {
        let mut entries = self.read_locks.iter().take(self.read_lock_count.get());
        entries.find(|entry| ptr::eq(entry.get().lock, lock))
    }

    fn remove_read_lock(&self, entry: &Cell<ReadLock>) {
        self.read_lock_count.set(self.read_lock_count.get() - 1);
        entry.set(self.read_locks[self.read_lock_count.get()].get());
    }
}

/// The error for a caller that would wait for itself.
fn self_deadlock(limit: Limit) -> Result {
    Err(if limit == Limit::Try { EBUSY } else { EDEADLK })
}

/// Makes attempts on the lock, and blocks where one says that no wait can succeed.
fn take(limit: Limit, attempt: impl Fn(Patience) -> core::result::Result<(), Error>) -> Result {
    match stall::wait_for(limit, attempt) {
        Err(Error::OwnerDead | Error::NotRecoverable) => stall::abandoned(limit),
        outcome => Ok(outcome?),
    }
}

fn read(lock: &RawRwLock, limit: Limit) -> Result {
    let local = ThreadState::get();
    if let Some(entry) = local.find_read_lock(lock) {
        entry.set(ReadLock { lock, count: entry.get().count.checked_add(1).ok_or(EAGAIN)? });
        return Ok(());
    }
    if lock.is_written_by_me() {
        return self_deadlock(limit);
    }
    let entry = local.read_locks.get(local.read_lock_count.get()).ok_or(EAGAIN)?;
    take(limit, |patience| lock.lock_shared(patience))?;
    entry.set(ReadLock { lock, count: 1 });
    local.read_lock_count.set(local.read_lock_count.get() + 1);
    Ok(())
}

fn write(lock: &RawRwLock, limit: Limit) -> Result {
    if lock.is_written_by_me() || ThreadState::get().find_read_lock(lock).is_some() {
        return self_deadlock(limit);
    }
    take(limit, |patience| match lock.lock(patience)? {
        Acquired::Consistent => Ok(()),
        // This leaves it not recoverable, so that every other caller stalls too.
        Acquired::OwnerDied => lock.unlock().and(Err(Error::NotRecoverable)),
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_init(
    lock: &mut MaybeUninit<RawRwLock>,
    _: Option<&Attributes>,
) -> c_int {
    // The memory may have held another lock, which the caller never released.
    let local = ThreadState::get();
    if let Some(stale) = local.find_read_lock(lock.write(RawRwLock::UNLOCKED)) {
        local.remove_read_lock(stale);
    }
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_destroy(lock: Option<&RawRwLock>) -> c_int {
    returned(|| {
        let lock = lock.ok_or(EINVAL)?;
        require(
            !lock.is_written_by_me() && ThreadState::get().find_read_lock(lock).is_none(),
            EBUSY,
        )
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_unlock(lock: &RawRwLock) -> c_int {
    returned(|| {
        let local = ThreadState::get();
        match local.find_read_lock(lock) {
            Some(entry) if entry.get().count > 1 => {
                entry.set(ReadLock { lock, count: entry.get().count - 1 });
                Ok(())
            }
            Some(entry) => {
                local.remove_read_lock(entry);
                Ok(lock.unlock_shared()?)
            }
            None => lock.unlock().map_err(|_| EPERM),
        }
    })
}

/// Exports the four ways of waiting for one side of the lock.
macro_rules! side {
    ($take:ident: $forever:ident, $try:ident, $timed:ident, $clock:ident) => {
        #[unsafe(no_mangle)]
        extern "C" fn $forever(lock: &RawRwLock) -> c_int {
            returned(|| $take(lock, Limit::Forever))
        }

        #[unsafe(no_mangle)]
        extern "C" fn $try(lock: &RawRwLock) -> c_int {
            returned(|| $take(lock, Limit::Try))
        }

        #[unsafe(no_mangle)]
        extern "C" fn $timed(lock: &RawRwLock, time: &Timespec) -> c_int {
            $clock(lock, CLOCK_REALTIME, time)
        }

        #[unsafe(no_mangle)]
        extern "C" fn $clock(lock: &RawRwLock, clock: Clock, time: &Timespec) -> c_int {
            returned(|| lock_by(clock, time, |limit| $take(lock, limit)))
        }
    };
}

side!(read: pthread_rwlock_rdlock, pthread_rwlock_tryrdlock, pthread_rwlock_timedrdlock,
    pthread_rwlock_clockrdlock);
side!(write: pthread_rwlock_wrlock, pthread_rwlock_trywrlock, pthread_rwlock_timedwrlock,
    pthread_rwlock_clockwrlock);
