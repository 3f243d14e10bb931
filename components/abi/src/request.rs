//! What a client asks of the server.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, TryFromBytes};

pub use crate::released::{ExtraOp, Op};
use crate::{OwnerId, Place};

/// The operations, each with the fields of [`Request`] that it reads.
///
/// Those that can wait also read `slot`, `deadline` and the deadline's flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq, TryFromBytes)]
#[repr(u8)]
#[non_exhaustive]
pub enum Operation {
    /// Waits on `place` with `mask` if it holds `expected`. `owner`, if any, inherits.
    /// See [`flag::WAKE_OTHER`], [`flag::RELOCK_OTHER`] and [`flag::UNLOCK_OTHER`].
    Wait = 1,
    /// Waits on the first `count` of the mailbox's `words`. Answers with the index that was woken.
    WaitAny,
    /// Wakes up to `count` waiters on `place` that share a bit with `mask`, and answers how many.
    /// See [`flag::WAKE_OTHER`] and [`flag::HAND_OFF`].
    Wake,
    /// If `place` holds `expected`, wakes `count` waiters and moves `other_count` more to `other`.
    /// Answers with the first number in the low 16 bits and the second above it.
    /// See [`flag::RELOCK_OTHER`].
    Requeue,
    /// Queues for the lock at `place`. `owner` is who held it when it read `expected`, or nobody if
    /// it was released. See [`flag::NO_WAIT`], [`flag::MAY_BARGE`] and [`flag::YIELD`].
    Lock,
    /// Hands the lock at `place`, which the caller has released, to its best waiter.
    /// See [`flag::SEALED`].
    Unlock,
    /// Withdraws the wait in `slot`, passing on a wake or a lock that it had been given.
    Cancel,
    /// Puts the time in the mailbox.
    Now,
    /// Waits for the deadline.
    Sleep,
    /// Sets the caller's base priority to `count`.
    SetPriority,
    /// Ends the caller's life with the code `count`.
    Exit,
    /// Waits until the client numbered `count` has ended.
    Join,
    /// Ends the life of the client numbered `count`. `expected` is the [`Answer`](crate::Answer)
    /// for those that join it.
    Stop,
    /// Starts the next life of the client numbered `count`. See [`flag::RUN`].
    Revive,
    /// Answers with the [`Figure`] numbered `count`.
    Query,
    /// Has a server that keeps a trace print it.
    PrintTrace,
    /// Ends the caller's time slice. See [`flag::IF_WANTED`].
    Yield,
    /// Has the server read [`Mailbox::call`](crate::Mailbox::call) again.
    Call = 32,
    /// Waits at the semaphore `place`, if it holds `expected`, for a wake or for
    /// [`Answer::PERMIT`](crate::Answer::PERMIT). See [`flag::FIRST_SLEEPER`] and [`flag::NO_WAIT`].
    Acquire,
    /// Hands a permit each to `count` sleepers at the semaphore `place`, and then wakes
    /// `other_count` more. If that is zero, it hands out all the permits or none. Answers with a
    /// [`Posted`].
    Post,
    /// Waits as [`Operation::Wait`] does, but fails with `WouldBlock` once a client above the caller is
    /// queued for the lock `other`, which the caller holds.
    WaitUnlessOutranked,
    /// Answers with one if the caller is above `owner`, who holds the lock at `place`, and above
    /// all who wait for that lock. Otherwise zero.
    Outranks,
    /// Sets the priority that the caller's ceilings give it to `count`.
    SetCeiling,
    /// Sets the base priority of the client numbered `count` to `other_count`.
    SetPriorityOf,
    /// Ends the [`flag::INTERRUPTIBLE`] waits of the client numbered `count`, now and until it
    /// clears [`Mailbox::is_interrupted`](crate::Mailbox::is_interrupted). With [`flag::RUN`] it ends
    /// all its waits, and runs it in the same life.
    Interrupt,
}

/// The answer to [`Operation::Post`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes)]
#[repr(C)]
pub struct Posted {
    /// How many sleepers were there for a permit, at most the number offered.
    pub sleepers: u8,
    /// How many permits the server keeps, because those to whom they were handed died.
    pub orphans: u8,
    /// One if the server held nothing at all for the semaphore.
    pub is_idle: u8,
    /// Zero.
    pub reserved: u8,
}

/// The statistics that [`Operation::Query`] can give.
#[derive(Clone, Copy, Debug, PartialEq, Eq, TryFromBytes)]
#[repr(u32)]
pub enum Figure {
    /// The number of waiters queued on `place`.
    Waiters,
    /// The number of turnstiles out of the pool for the region of `place`.
    Turnstiles,
    /// The caller's base priority.
    BasePriority,
    /// The caller's effective priority.
    EffectivePriority,
    /// How often the caller has been parked, modulo 2<sup>32</sup>.
    TimesBlocked,
    /// How many requests the caller has made, this one included, modulo 2<sup>32</sup>.
    Requests,
}

/// The bits of [`Request::flags`].
pub mod flag {
    /// `deadline` is a time on the timer's clock, in nanoseconds.
    pub const DEADLINE: u16 = 1 << 0;
    /// `deadline` is a span from now. The server puts the resulting time in the mailbox.
    pub const RELATIVE: u16 = 1 << 1;
    /// Also wake `other_count` waiters on `other`.
    pub const WAKE_OTHER: u16 = 1 << 2;
    /// `other` is a lock. On a wait: a wake moves the waiter to that lock's queue. On a requeue:
    /// the waiters named it so, and `owner` held it when it read `other_expected`.
    pub const RELOCK_OTHER: u16 = 1 << 3;
    /// The caller has released the lock at `other`: hand it on first.
    pub const UNLOCK_OTHER: u16 = 1 << 4;
    /// The first waiter woken inherits from those that remain.
    pub const HAND_OFF: u16 = 1 << 5;
    /// Fail rather than queue.
    pub const NO_WAIT: u16 = 1 << 6;
    /// The caller can barge: take the lock ahead of an equal to whom it has been handed.
    pub const MAY_BARGE: u16 = 1 << 7;
    /// The released name of [`MAY_BARGE`].
    pub const MAY_BORROW: u16 = MAY_BARGE;
    /// Run the client from the address `expected`, on an empty stack.
    pub const RUN: u16 = 1 << 8;
    /// Only if the slice has been extended.
    pub const IF_WANTED: u16 = 1 << 9;
    /// Nobody has slept at this semaphore since it was idle, so any permit that the server keeps
    /// for the address belongs to an earlier use of the memory.
    pub const FIRST_SLEEPER: u16 = 1 << 10;
    /// The caller has sealed the lock: fail all its waiters with `NotRecoverable`.
    pub const SEALED: u16 = 1 << 11;
    /// The caller has released the lock: hand it off, and queue the caller ahead of its equals.
    pub const YIELD: u16 = 1 << 12;
    /// [`Operation::Interrupt`](super::Operation::Interrupt) ends this wait with `TimedOut`.
    pub const INTERRUPTIBLE: u16 = 1 << 13;
    /// This wait stays queued in a cycle of owners, where another would fail with `Deadlock`.
    pub const ALLOW_CYCLE: u16 = 1 << 14;
    /// With [`RELOCK_OTHER`] on a wait: its deadline and [`INTERRUPTIBLE`] still count in the lock's
    /// queue. If either ends it there, the answer is that of a wake, and the caller has no lock.
    pub const KEEP_LIMIT: u16 = 1 << 15;
    /// Every flag.
    pub const ALL: u16 = u16::MAX;
}

/// A request. Every bit pattern is one; the server validates its own copy.
///
/// For a word in an unmapped region, `expected` and `other_expected` hold the wake counter that the
/// client read before the word, never the word's value.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout,
)]
#[repr(C)]
#[allow(missing_docs, reason = "each `Operation` says what the fields mean to it")]
pub struct Request {
    pub op: u8,
    /// Zero for a blocking call, else the asynchronous slot, counted from one.
    pub slot: u8,
    pub flags: u16,
    pub owner: OwnerId,
    pub place: Place,
    pub expected: u64,
    pub mask: u32,
    pub count: u32,
    pub deadline: u64,
    pub other: Place,
    pub other_expected: u64,
    pub other_count: u64,
}

impl Request {
    /// The size in 64-bit words.
    pub const WORDS: usize = size_of::<Self>() / 8;

    /// A request with every other field zero.
    #[inline]
    pub fn of(operation: Operation) -> Self {
        Self { op: operation as u8, ..Self::default() }
    }

    /// The operation, if it is a known one.
    #[inline]
    pub fn operation(&self) -> Option<Operation> {
        zerocopy::try_transmute!(self.op).ok()
    }

    /// Whether any of `flags` is set.
    #[inline]
    pub const fn has(&self, flags: u16) -> bool {
        self.flags & flags != 0
    }
}
