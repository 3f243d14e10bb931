//! The reader-writer lock: a count of readers behind a gate, which is a [`RawMutex`].
//!
//! A writer holds the gate throughout. A reader that finds the way closed takes the gate just long
//! enough to count itself in. So all who wait are in the gate's queue, in order of priority, and a
//! writer inherits from them.
//!
//! A writer that has the gate but waits for readers has not got the lock yet, and must not hold up a
//! client above it. A higher reader joins the readers without the gate. For any higher client that
//! does queue at the gate, the server ends the writer's wait, and the writer gives way.
//!
//! | `state` | Meaning | Who changes it |
//! | --- | --- | --- |
//! | low 27 bits | the number of readers | any reader; while `CLOSED`, upwards only with the gate, or from above zero by a reader that outranks every waiter |
//! | `CLOSED` | readers must use the gate | a writer sets it; a reader with the gate clears it, if nobody is queued |
//! | `DRAINING` | a writer sleeps until the readers have left | that writer |
//! | `WRITING` | the data may be half written. Found by one who takes the gate: the writer died | the writer |
//! | `DAMAGED` | the writer took over from a dead one, and has not marked it consistent | the writer |
//! | `BROKEN` | not recoverable | nobody |
//!
//! A writer leaves `CLOSED` set, so that releasing the gate is its last touch of the lock.

use core::sync::atomic::compiler_fence;

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use microkit_futex_abi::{Operation, OwnerId, Request};
use zerocopy::FromBytes;

use super::mutex_word::{FREE, holder};
use super::{Acquired, Patience, RawLock, RawMutex, Relock, Robust, Unique, made_of_atomics};
use crate::connection::Connection;
use crate::futex::{self, Wait};
use crate::pending_wake::Note;
use crate::{Error, Timeout};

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

/// How a writer's wait for the readers ended.
enum Drained {
    /// They have left, and this is the state.
    All(u32),
    /// A higher client is queued at the gate. This is the limit that is left for the writer.
    Outranked(Timeout),
}

// SAFETY: a writer holds the gate, and has seen no readers since it closed the way.
unsafe impl RawLock for RawRwLock {
    const UNLOCKED: Self = Self { gate: RawMutex::UNLOCKED, state: AtomicU32::new(0) };

    fn lock(&self, mut patience: Patience) -> Result<Acquired, Error> {
        self.take_gate(&mut patience)?;
        let state = loop {
            match self.drain_readers(&mut patience) {
                Ok(Drained::All(state)) => break state,
                Ok(Drained::Outranked(mut timeout)) => {
                    self.state.fetch_and(!DRAINING, Relaxed);
                    self.forgive_death_at_gate(self.gate.yield_to_waiter(&mut timeout)?);
                }
                Err(error) => {
                    self.state.fetch_and(!DRAINING, Relaxed);
                    return self.gate.unlock().and(Err(error));
                }
            }
        };
        let (damage, acquired) = match state & WRITING {
            0 => (0, Acquired::Consistent),
            _ => (DAMAGED, Acquired::OwnerDied),
        };
        self.state.store(CLOSED | WRITING | damage, Relaxed);
        // The writer can be stopped at any instruction, so the compiler must not move its first write
        // of the data ahead of the mark. Stopping it makes both visible to the other cores.
        compiler_fence(SeqCst);
        Ok(acquired)
    }

    fn unlock(&self) -> Result<(), Error> {
        self.stop_writing(0)
    }

    fn seal(&self) {
        if self.is_written_by_me() {
            self.state.fetch_or(DAMAGED, Relaxed);
            // Only a caller that is not the writer can fail.
            let _ = self.unlock();
        }
    }
}

// SAFETY: the gate is `Unique`.
unsafe impl Unique for RawRwLock {}

impl Relock for RawRwLock {}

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
        if self.join_readers(state) { Ok(()) } else { self.enter_by_gate(patience) }
    }

    /// Releases the lock after reading.
    ///
    /// # Errors
    /// [`Error::NotPermitted`] if it has no readers.
    #[inline]
    pub fn unlock_shared(&self) -> Result<(), Error> {
        let mut state = self.state.load(Relaxed);
        while state & READERS != 0 {
            let is_awaited = state & (DRAINING | READERS) == DRAINING | 1;
            let note = is_awaited.then(|| Note::unsent_wake(&self.state, 1));
            // Pairs with the acquire in `drain_readers`.
            match self.state.compare_exchange_weak(state, state - 1, Release, Relaxed) {
                Ok(_) => return note.map_or(Ok(()), |note| note.send().map(drop)),
                Err(found) => state = found,
            }
        }
        Err(Error::NotPermitted)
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
        self.gate.lock_within(patience).map(|acquired| self.forgive_death_at_gate(acquired))
    }

    /// It is `WRITING` that tells whether a death touched the data.
    fn forgive_death_at_gate(&self, acquired: Acquired) {
        if acquired == Acquired::OwnerDied {
            self.gate.mark_consistent();
        }
    }

    /// Enters beside the present readers if the caller is above all who wait, and returns whether it
    /// did. While there are readers no writer can be inside, or can have decided to enter.
    #[cold]
    fn join_readers(&self, mut state: u32) -> bool {
        let is_being_read = |state: u32| {
            state & (WRITING | BROKEN) == 0 && (1..READERS).contains(&(state & READERS))
        };
        if !is_being_read(state) || !self.outranks_the_gate() {
            return false;
        }
        while is_being_read(state) {
            // Pairs with the release by which those readers were let in.
            match self.state.compare_exchange_weak(state, state + 1, Acquire, Relaxed) {
                Ok(_) => return true,
                Err(found) => state = found,
            }
        }
        false
    }

    /// False if the gate is free, since going through it then needs no request.
    fn outranks_the_gate(&self) -> bool {
        let (connection, word) = (Connection::get(), self.gate.word.load(Relaxed));
        word != FREE
            && connection.site(&self.gate.word).is_ok_and(|site| {
                let owner = holder(word).unwrap_or(OwnerId::NONE);
                let request =
                    Request { place: site.place, owner, ..Request::of(Operation::Outranks) };
                connection.ask(&request).result() == Ok(1)
            })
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

    fn drain_readers(&self, patience: &mut Patience) -> Result<Drained, Error> {
        let mut state = self.state.fetch_or(CLOSED, Acquire);
        if state & BROKEN != 0 {
            return Err(Error::NotRecoverable);
        }
        while state & READERS != 0 {
            let timeout = patience.timeout()?;
            state = self.state.fetch_or(DRAINING, Acquire) | DRAINING;
            if state & READERS != 0 {
                match self.wait_unless_outranked(state, *timeout) {
                    Err(Error::WouldBlock) => {
                        timeout.pin(Connection::get());
                        return Ok(Drained::Outranked(*timeout));
                    }
                    waited => futex::go_round(waited, timeout)?,
                }
                state = self.state.load(Acquire);
            }
        }
        Ok(Drained::All(state))
    }

    fn wait_unless_outranked(&self, state: u32, timeout: Timeout) -> Result<(), Error> {
        let connection = Connection::get();
        let wait = Wait::new(&self.state, state).timeout(timeout).with_other(&self.gate.word, 0, 0);
        let op = Operation::WaitUnlessOutranked as u8;
        connection.block(&Request { op, ..wait.request(connection)? }).result().map(drop)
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
