//! The page that one client shares with the server. Zeroed, it is a new client's.

use core::sync::atomic as plain;

use zerocopy::FromZeros;

use crate::atomic::{AtomicU8, AtomicU32, AtomicU64, Ordering::Relaxed};
use crate::{ClientId, MAX_ASYNC_SLOTS, MAX_WAIT_WORDS, PAGE_SIZE, Request};

/// The values of [`Mailbox::status`] that are not an [`Answer`](crate::Answer).
pub mod status {
    /// No request yet in this life.
    pub const IDLE: u64 = 0;
    /// There is a request, and the client polls for its answer.
    pub const POSTED: u64 = 1;
    /// There is a request, and the client sleeps until it is signalled.
    pub const POSTED_ASLEEP: u64 = 2;
    /// The server has taken the request and parked the client.
    pub const PARKED: u64 = 3;
}

/// The values of [`Mailbox::call`]. The low six bits of all but `NONE` hold the channel.
pub mod call {
    /// The client is in no call, or in one that it has not announced.
    pub const NONE: u32 = 0;
    /// The client is certain to make the call, and has not yet.
    pub const ANNOUNCED: u32 = 1 << 6;
    /// The client is at the system call. Only its registers tell whether the reply has come.
    pub const ENTERED: u32 = 1 << 7;
}

/// The most mutexes that one client can hold at a ceiling.
pub const MAX_CEILINGS: usize = 256;

/// What [`Mailbox::barges_left`] starts from.
pub const MAX_BARGES: u32 = 256;
/// The released name of [`MAX_BARGES`].
pub const LOAN_LENGTH: u32 = MAX_BARGES;

/// In [`Mailbox::cycle`]: a client that shares no region with the reader.
pub const STRANGER: u8 = 0xff;

/// One wait in progress.
#[derive(FromZeros)]
#[repr(C)]
pub struct Slot {
    /// An asynchronous wait's answer, or zero until there is one.
    pub answer: AtomicU64,
    /// Set by the server when others queue for a lock that it granted to this slot.
    pub contended: AtomicU32,
    /// Set by the client once it has written its id into the lock that it was granted.
    pub claimed: AtomicU32,
}

/// A wake that the server makes for the client if the client dies first.
#[derive(FromZeros)]
#[repr(C)]
#[non_exhaustive]
pub struct PendingWake {
    /// The [`Place`](crate::Place) of the word.
    pub place: AtomicU64,
    /// How many to wake there, or zero if nothing is pending.
    pub count: AtomicU32,
}

/// What the client library keeps for itself. It is here, and not in statics, so that the Rust and
/// the C library in one PD share it. No other PD writes it while it is in use, so a test tool need
/// not see it.
#[derive(FromZeros)]
#[repr(C)]
#[non_exhaustive]
pub struct Private {
    /// How many of `ceilings` are in use. The server zeroes it for each new life.
    pub ceiling_count: plain::AtomicU32,
    /// Counts the tokens that the client has made, so that it never repeats one.
    pub tokens: plain::AtomicU32,
    /// The mutexes that it holds at a ceiling: the address, and the ceiling in the top byte.
    pub ceilings: [plain::AtomicU64; MAX_CEILINGS],
    /// If the clock is the CPU's counter: one more than the whole nanoseconds in a tick, and then the
    /// rest in units of 2<sup>-64</sup>. The server writes these as it starts, the first one last.
    pub nanoseconds_per_tick: [plain::AtomicU64; 2],
}

/// The page that one client shares with the server.
#[derive(FromZeros)]
#[repr(C, align(4096))]
pub struct Mailbox {
    /// A [`status`], stored by the client after its request, then the server's answer.
    pub status: AtomicU64,
    request: [AtomicU64; Request::WORDS],
    /// The answer to `Now`, or the deadline that a relative timeout came to.
    pub time: AtomicU64,
    /// The generation bits of this client's own id.
    pub generation: AtomicU32,
    /// The released name of [`barges_left`](Self::barges_left). It has nothing to do with lending time.
    pub loan: AtomicU32,
    /// The released name of [`barges_at`](Self::barges_at).
    pub borrowed: AtomicU64,
    /// Slot zero serves blocking calls; the rest serve asynchronous ones.
    pub slots: [Slot; 1 + MAX_ASYNC_SLOTS],
    /// The places and expected values of a `WaitAny`.
    pub words: [[AtomicU64; 2]; MAX_WAIT_WORDS],
    /// The generation bits of each peer. A hint: only an answer proves that an owner is dead.
    pub peer_generations: [AtomicU32; ClientId::TABLE],
    /// After a deadlock error, the cycle: client numbers plus one, each waiting for the next, ended
    /// by a zero.
    pub cycle: [AtomicU8; ClientId::TABLE],
    /// The protected [`call`] that the client is making.
    pub call: AtomicU32,
    /// Set by the server while the client must report each change of `call` with a request.
    pub calls_watched: AtomicU32,
    /// Set by the server as it hands the client a permit, and cleared by the client as it takes it.
    pub has_permit: AtomicU32,
    /// Set by the server while it keeps a dead client's permit in a region that this one maps.
    pub orphaned_permits: AtomicU32,
    /// One more than the base priority without ceilings, or zero until the server has said.
    pub base_priority: AtomicU32,
    /// The highest ceiling that the client holds.
    pub ceiling: AtomicU32,
    /// The notification that the client may have been given, while it is in a condition wait.
    pub unused_wake: PendingWake,
    /// The wake that is to follow the client's change of a word.
    pub unsent_wake: PendingWake,
    /// The client library's own records.
    pub private: Private,
    /// Set by the server when the client is interrupted. Its interruptible waits end at once until the
    /// client clears this, or its life ends.
    pub is_interrupted: plain::AtomicU32,
}

const _: () = assert!(size_of::<Mailbox>() == PAGE_SIZE);

impl Mailbox {
    /// How many more times this client may barge: take a lock ahead of the equal to whom it has
    /// been handed. The client counts it down, and the server zeroes it to revoke the permission.
    #[inline]
    pub const fn barges_left(&self) -> &AtomicU32 {
        &self.loan
    }

    /// The key of the lock at which this client was last allowed to barge.
    #[inline]
    pub const fn barges_at(&self) -> &AtomicU64 {
        &self.borrowed
    }

    /// Writes the request. The store to `status` that follows publishes it.
    #[inline]
    pub fn write_request(&self, request: &Request) {
        let words: [u64; Request::WORDS] = zerocopy::transmute!(*request);
        for (cell, word) in self.request.iter().zip(words) {
            cell.store(word, Relaxed);
        }
    }

    /// Copies the request, reading each word once, so that the client cannot change what has been
    /// validated.
    #[inline]
    pub fn read_request(&self) -> Request {
        let words: [u64; Request::WORDS] = self.request.each_ref().map(|cell| cell.load(Relaxed));
        zerocopy::transmute!(words)
    }
}
