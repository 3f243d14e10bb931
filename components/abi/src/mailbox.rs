//! The page that one client shares with the server. Zeroed, it is a new client's.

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

/// What [`Mailbox::loan`] starts from.
pub const LOAN_LENGTH: u32 = 256;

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
    /// How many more times this client may take the lock that it was lent. The client counts it
    /// down; the server zeroes it to call the loan in.
    pub loan: AtomicU32,
    /// The key of the lock that it was last lent.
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
}

const _: () = assert!(size_of::<Mailbox>() == PAGE_SIZE);

impl Mailbox {
    /// Writes the request. The store to `status` that follows publishes it.
    #[inline(always)]
    pub fn write_request(&self, request: &Request) {
        let words: [u64; Request::WORDS] = zerocopy::transmute!(*request);
        for (cell, word) in self.request.iter().zip(words) {
            cell.store(word, Relaxed);
        }
    }

    /// Copies the request, reading each word once, so that the client cannot change what has been
    /// validated.
    #[inline(always)]
    pub fn read_request(&self) -> Request {
        let words: [u64; Request::WORDS] = self.request.each_ref().map(|cell| cell.load(Relaxed));
        zerocopy::transmute!(words)
    }
}
