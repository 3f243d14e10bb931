//! Mutexes. The type and the protocol choose which of the client's locks the first words are.
//!
//! | Attributes | Lock |
//! | --- | --- |
//! | recursive | [`RawReentrantMutex`] |
//! | normal, not robust, and `PTHREAD_PRIO_NONE` | [`RawPlainMutex`] |
//! | any other | [`RawMutex`] |
//!
//! `PTHREAD_PRIO_PROTECT` takes the word at its ceiling.

use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU32};

use microkit_futex::sync::{
    Acquired, Patience, RawLock, RawMutex, RawPlainMutex, RawReentrantMutex, Robust,
};
use microkit_futex::{Condvar, Error, Timeout};

use crate::attributes::{choice, lifetime, setting, sharing};
use crate::errno::{
    EBUSY, EDEADLK, EINVAL, EOWNERDEAD, EPERM, ETIMEDOUT, Result, require, returned,
};
use crate::time::{CLOCK_REALTIME, Clock, Limit, Timespec, lock_by};
use crate::{fits, sched, stall};

const NORMAL: u8 = 0;
const RECURSIVE: u8 = 1;
const ERRORCHECK: u8 = 2;

const PRIO_INHERIT: u8 = 0;
const PRIO_NONE: u8 = 1;
const PRIO_PROTECT: u8 = 2;

const ROBUST: u8 = 1;

#[derive(Clone, Copy)]
#[repr(C)]
struct Attributes {
    kind: u8,
    protocol: u8,
    robustness: u8,
    sharing: u8,
    ceiling: c_int,
}

fits!(Attributes, [u32; 2]);

impl Default for Attributes {
    fn default() -> Self {
        let ceiling = sched::LOWEST_REAL_TIME;
        Self { kind: NORMAL, protocol: PRIO_INHERIT, robustness: 0, sharing: 0, ceiling }
    }
}

lifetime!(Attributes: pthread_mutexattr_init, pthread_mutexattr_destroy);
setting!(Attributes, kind: c_int, pthread_mutexattr_gettype, pthread_mutexattr_settype,
    |value| choice(value, ERRORCHECK));
setting!(Attributes, protocol: c_int, pthread_mutexattr_getprotocol, pthread_mutexattr_setprotocol,
    |value| choice(value, PRIO_PROTECT));
setting!(Attributes, robustness: c_int, pthread_mutexattr_getrobust, pthread_mutexattr_setrobust,
    |value| choice(value, ROBUST));
setting!(Attributes, sharing: c_int, pthread_mutexattr_getpshared, pthread_mutexattr_setpshared,
    sharing);
setting!(Attributes, ceiling: c_int, pthread_mutexattr_getprioceiling,
    pthread_mutexattr_setprioceiling, |value| sched::real_time_to_sel4(value).map(|_| value));

/// C's `pthread_mutex_t`. Its static initialisers know where `kind` is.
#[repr(C)]
pub struct Mutex {
    word: RawMutex,
    /// The second word of a [`RawReentrantMutex`].
    depth: AtomicU32,
    kind: u8,
    protocol: u8,
    robustness: u8,
    /// An seL4 priority, so that it means the same to every program that shares the mutex.
    ceiling: AtomicU8,
}

fits!(Mutex, [u32; 4]);

impl Mutex {
    fn reentrant(&self) -> &RawReentrantMutex {
        // SAFETY: its layout is that of the first two fields, and any bits are valid.
        unsafe { &*ptr::from_ref(self).cast() }
    }

    fn plain(&self) -> Option<&RawPlainMutex> {
        let is_plain = (self.kind, self.protocol, self.robustness) == (NORMAL, PRIO_NONE, 0);
        // SAFETY: its layout is that of the first field, and any bits are valid.
        is_plain.then(|| unsafe { &*ptr::from_ref(self).cast() })
    }

    /// Its word, if that is a [`RawMutex`].
    pub fn inheriting_word(&self) -> Option<&RawMutex> {
        self.plain().is_none().then_some(&self.word)
    }

    /// Whether it is a bare [`RawMutex`], as the default is.
    #[inline(always)]
    fn is_usual(&self) -> bool {
        self.kind == NORMAL && self.protocol == PRIO_INHERIT
    }

    /// One attempt on the lock beneath.
    fn attempt(&self, patience: Patience) -> core::result::Result<Acquired, Error> {
        let is_again = self.word.is_held_by_me();
        if let Some(plain) = self.plain() {
            plain.lock(patience)
        } else if self.protocol == PRIO_PROTECT && !is_again {
            self.attempt_at_ceiling(patience)
        } else if self.kind == RECURSIVE {
            self.reentrant().lock(patience)
        } else {
            self.word.lock(patience)
        }
    }

    fn attempt_at_ceiling(&self, patience: Patience) -> core::result::Result<Acquired, Error> {
        loop {
            let ceiling = self.ceiling.load(Relaxed);
            let acquired = self.word.lock_at_ceiling(ceiling, patience).map_err(|error| {
                // POSIX's error for a caller above the ceiling is EINVAL.
                if error == Error::NotPermitted { Error::Invalid } else { error }
            })?;
            // A dead owner leaves its depth behind.
            self.depth.store(0, Relaxed);
            if self.ceiling.load(Relaxed) == ceiling || acquired == Acquired::OwnerDied {
                return Ok(acquired);
            }
            // The ceiling changed during the wait.
            self.word.unlock()?;
        }
    }

    /// Turns the outcome of an attempt into what POSIX asks of this mutex, which may be to block.
    #[inline(never)]
    fn settle(&self, outcome: core::result::Result<Acquired, Error>, limit: Limit) -> Result {
        match outcome {
            Ok(Acquired::Consistent) => Ok(()),
            Ok(Acquired::OwnerDied) if self.robustness == ROBUST => Err(EOWNERDEAD),
            Ok(Acquired::OwnerDied) => {
                // This leaves it not recoverable, so that every other caller stalls too.
                self.word.unlock()?;
                stall::abandoned(limit)
            }
            Err(Error::NotRecoverable) if self.robustness != ROBUST => stall::abandoned(limit),
            Err(Error::Deadlock) if self.kind != ERRORCHECK || limit == Limit::Try => {
                self.settle(self.attempt(stall::in_deadlock(limit)?), limit)
            }
            Err(error) => Err(error.into()),
        }
    }

    #[inline(never)]
    fn lock(&self, limit: Limit) -> Result {
        self.settle(self.attempt(limit.patience()), limit)
    }

    fn unlock(&self) -> Result {
        Ok(match self.plain() {
            Some(plain) => plain.unlock(),
            None if self.kind == RECURSIVE => self.reentrant().unlock(),
            None => self.word.unlock(),
        }?)
    }

    /// Releases the mutex, waits on `condvar`, and takes the mutex again.
    pub fn wait(&self, condvar: &Condvar, timeout: Timeout) -> Result {
        let depth = self.depth.load(Relaxed);
        let waited = match self.plain() {
            Some(plain) => condvar.wait_raw_with(plain, timeout),
            None if self.kind == RECURSIVE => condvar.wait_raw_with(self.reentrant(), timeout),
            None => condvar.wait_raw(&self.word, timeout),
        };
        match waited {
            Ok((acquired, waited)) => {
                self.settle(Ok(acquired), Limit::Forever)?;
                require(!waited.timed_out(), ETIMEDOUT)
            }
            Err(Error::NotPermitted) => Err(EPERM),
            Err(error) => {
                // The caller expects to hold the mutex whatever the result.
                self.lock(Limit::Forever)?;
                self.depth.store(depth, Relaxed);
                require(error == Error::Deadlock, error.into())
            }
        }
    }

    /// Changes the ceiling while holding the word, but not at the ceiling, and returns the old one.
    fn replace_ceiling(&self, ceiling: u8) -> Result<u8> {
        if self.word.is_held_by_me() && self.kind == RECURSIVE {
            return Ok(self.ceiling.swap(ceiling, Relaxed));
        }
        self.settle(self.word.lock(Patience::FOREVER), Limit::Forever)?;
        let old = self.ceiling.swap(ceiling, Relaxed);
        self.word.unlock()?;
        Ok(old)
    }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_init(
    mutex: &mut MaybeUninit<Mutex>,
    attributes: Option<&Attributes>,
) -> c_int {
    returned(|| {
        let Attributes { kind, protocol, robustness, ceiling, .. } =
            attributes.copied().unwrap_or_default();
        let ceiling = match protocol {
            PRIO_PROTECT => sched::real_time_to_sel4(ceiling)?.into(),
            _ => AtomicU8::new(0),
        };
        let (word, depth) = (RawMutex::UNLOCKED, AtomicU32::new(0));
        mutex.write(Mutex { word, depth, kind, protocol, robustness, ceiling });
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_destroy(mutex: Option<&Mutex>) -> c_int {
    returned(|| {
        let mutex = mutex.ok_or(EINVAL)?;
        let probed = match mutex.plain() {
            Some(plain) => plain.lock(Patience::Try).and_then(|_| plain.unlock()),
            None => mutex.word.lock(Patience::Try).and_then(|_| mutex.word.unlock()),
        };
        require(!matches!(probed, Err(Error::WouldBlock | Error::Deadlock)), EBUSY)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_lock(mutex: &Mutex) -> c_int {
    #[cold]
    #[inline(never)]
    extern "C" fn lock_slow(mutex: &Mutex) -> c_int {
        returned(|| mutex.lock(Limit::Forever))
    }
    if mutex.is_usual() && mutex.word.take_if_free() { 0 } else { lock_slow(mutex) }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_unlock(mutex: &Mutex) -> c_int {
    #[cold]
    #[inline(never)]
    extern "C" fn unlock_slow(mutex: &Mutex) -> c_int {
        returned(|| mutex.unlock())
    }
    if mutex.is_usual() && mutex.word.free_if_uncontended() { 0 } else { unlock_slow(mutex) }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_trylock(mutex: &Mutex) -> c_int {
    returned(|| mutex.lock(Limit::Try))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_clocklock(mutex: &Mutex, clock: Clock, time: &Timespec) -> c_int {
    returned(|| {
        // The server looks at the deadline before it looks for a cycle.
        require(mutex.kind != ERRORCHECK || !mutex.word.is_held_by_me(), EDEADLK)?;
        lock_by(clock, time, |limit| mutex.lock(limit))
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_timedlock(mutex: &Mutex, time: &Timespec) -> c_int {
    pthread_mutex_clocklock(mutex, CLOCK_REALTIME, time)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_consistent(mutex: &Mutex) -> c_int {
    returned(|| {
        require(mutex.robustness == ROBUST && mutex.word.is_inconsistent(), EINVAL)?;
        mutex.word.mark_consistent();
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_getprioceiling(
    mutex: &Mutex,
    ceiling: &mut MaybeUninit<c_int>,
) -> c_int {
    returned(|| {
        require(mutex.protocol == PRIO_PROTECT, EINVAL)?;
        ceiling.write(sched::from_sel4(mutex.ceiling.load(Relaxed)));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_setprioceiling(
    mutex: &Mutex,
    ceiling: c_int,
    old: Option<&mut MaybeUninit<c_int>>,
) -> c_int {
    returned(|| {
        require(mutex.protocol == PRIO_PROTECT, EINVAL)?;
        let replaced = mutex.replace_ceiling(sched::real_time_to_sel4(ceiling)?)?;
        if let Some(old) = old {
            old.write(sched::from_sel4(replaced));
        }
        Ok(())
    })
}
