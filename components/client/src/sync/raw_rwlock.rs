//! The reader-writer lock: a count of readers behind a gate, which is a [`RawMutex`].
//!
//! A writer holds the gate throughout. A reader that finds the way closed takes the gate just long
//! enough to count itself in. So all who wait are in the gate's queue, in order of priority, and a
//! writer inherits from them.
//!
//! | `state` | Meaning | Who changes it |
//! | --- | --- | --- |
//! | low 27 bits | the number of readers | any reader; while `CLOSED`, upwards only with the gate |
//! | `CLOSED` | readers must use the gate | a writer sets it; a reader with the gate clears it, if nobody is queued |
//! | `DRAINING` | a writer sleeps until the readers have left | that writer |
//! | `WRITING` | the data may be half written. Found by one who takes the gate: the writer died | the writer |
//! | `DAMAGED` | the writer took over from a dead one, and has not marked it consistent | the writer |
//! | `BROKEN` | not recoverable | nobody |
//!
//! A writer leaves `CLOSED` set, so that releasing the gate is its last touch of the lock.

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release};
use zerocopy::FromBytes;

use super::{Acquired, Patience, RawLock, RawMutex, Robust, Unique, made_of_atomics};
use crate::{Error, futex};

const CLOSED: u32 = 1 << 31;
const DRAINING: u32 = 1 << 30;
const WRITING: u32 = 1 << 29;
const DAMAGED: u32 = 1 << 28;
const BROKEN: u32 = 1 << 27;
const READERS: u32 = BROKEN - 1;

/// The words of an [`RwLock`](super::RwLock). As a [`RawLock`], it is the write side.
#[derive(Debug, FromBytes)]
#[repr(C)]
pub struct RawRwLock {
    gate: RawMutex,
    state: AtomicU32,
}

made_of_atomics!(RawRwLock);

// SAFETY: a writer holds the gate, and has seen no readers since it closed the way.
unsafe impl RawLock for RawRwLock {
    const UNLOCKED: Self = Self { gate: RawMutex::UNLOCKED, state: AtomicU32::new(0) };

    fn lock(&self, mut patience: Patience) -> Result<Acquired, Error> {
        self.take_gate(&mut patience)?;
        match self.drain_readers(&mut patience) {
            Ok(state) if state & WRITING == 0 => {
                self.state.store(CLOSED | WRITING, Relaxed);
                Ok(Acquired::Consistent)
            }
            Ok(_) => {
                self.state.store(CLOSED | WRITING | DAMAGED, Relaxed);
                Ok(Acquired::OwnerDied)
            }
            Err(error) => {
                self.state.fetch_and(!DRAINING, Relaxed);
                self.gate.unlock().and(Err(error))
            }
        }
    }

    fn unlock(&self) -> Result<(), Error> {
        self.stop_writing(0)
    }
}

// SAFETY: the gate is `Unique`.
unsafe impl Unique for RawRwLock {}

impl Robust for RawRwLock {
    fn mark_consistent(&self) {
        self.state.fetch_and(!DAMAGED, Relaxed);
    }
}

impl RawRwLock {
    /// Takes the lock for reading.
    ///
    /// # Errors
    /// [`Error::OwnerDead`] from a writer's death until another has repaired the data,
    /// [`Error::NotRecoverable`], [`Error::Deadlock`], [`Error::Overflow`], and those of `patience`.
    #[inline]
    pub fn lock_shared(&self, patience: Patience) -> Result<(), Error> {
        let mut state = self.state.load(Relaxed);
        while state < READERS {
            // Pairs with the release by which the way was opened.
            match self.state.compare_exchange_weak(state, state + 1, Acquire, Relaxed) {
                Ok(_) => return Ok(()),
                Err(found) => state = found,
            }
        }
        self.enter_by_gate(patience)
    }

    /// Releases the lock after reading.
    ///
    /// # Errors
    /// [`Error::NotPermitted`] if it has no readers.
    #[inline]
    pub fn unlock_shared(&self) -> Result<(), Error> {
        if self.state.load(Relaxed) & READERS == 0 {
            return Err(Error::NotPermitted);
        }
        // Pairs with the acquire in `drain_readers`.
        if self.state.fetch_sub(1, Release) & (DRAINING | READERS) == DRAINING | 1 {
            futex::wake(&self.state, 1)?;
        }
        Ok(())
    }

    /// Turns the caller from the writer into a reader, with no writer in between.
    ///
    /// # Errors
    /// [`Error::NotPermitted`] if it is not the writer.
    pub fn downgrade(&self) -> Result<(), Error> {
        self.stop_writing(1)
    }

    /// Whether this PD is the writer.
    pub fn is_written_by_me(&self) -> bool {
        self.gate.is_held_by_me()
    }

    fn take_gate(&self, patience: &mut Patience) -> Result<(), Error> {
        // `WRITING` tells whether a death touched the data.
        if self.gate.lock_within(patience)? == Acquired::OwnerDied {
            self.gate.mark_consistent();
        }
        Ok(())
    }

    #[cold]
    fn enter_by_gate(&self, mut patience: Patience) -> Result<(), Error> {
        self.take_gate(&mut patience)?;
        let stays_closed = if self.gate.is_uncontended() { 0 } else { CLOSED };
        let mut state = self.state.load(Relaxed);
        let entered = loop {
            if state & BROKEN != 0 {
                break Err(Error::NotRecoverable);
            } else if state & WRITING != 0 {
                break Err(Error::OwnerDead);
            } else if state & READERS == READERS {
                break Err(Error::Overflow);
            }
            // Passes on to the readers that skip the gate what this one acquired with it.
            match self.state.compare_exchange_weak(
                state,
                ((state & READERS) + 1) | stays_closed,
                Release,
                Relaxed,
            ) {
                Ok(_) => break Ok(()),
                Err(found) => state = found,
            }
        };
        self.gate.unlock().and(entered)
    }

    fn drain_readers(&self, patience: &mut Patience) -> Result<u32, Error> {
        let mut state = self.state.fetch_or(CLOSED, Acquire);
        if state & BROKEN != 0 {
            return Err(Error::NotRecoverable);
        }
        while state & READERS != 0 {
            let timeout = patience.timeout()?;
            state = self.state.fetch_or(DRAINING, Acquire) | DRAINING;
            if state & READERS != 0 {
                futex::wait_in_loop(&self.state, state, timeout)?;
                state = self.state.load(Acquire);
            }
        }
        Ok(state)
    }

    fn stop_writing(&self, readers: u32) -> Result<(), Error> {
        if !self.is_written_by_me() {
            return Err(Error::NotPermitted);
        }
        let broken = if self.state.load(Relaxed) & DAMAGED != 0 { BROKEN } else { 0 };
        // If the writer dies after this, the next to take the gate trusts the data without its release.
        self.state.store(CLOSED | broken | readers, Release);
        self.gate.unlock()
    }
}
