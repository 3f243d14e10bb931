//! Futexes and locks for protection domains (PDs) of the seL4 Microkit that share memory.
//!
//! Locks are words in shared regions, changed with atomics. A PD enters the futex server only to
//! block or to wake another. `microkit-futex wire` adds that server to a system description. The
//! crate needs no runtime and no allocator.
//!
//! ```no_run
//! use microkit_futex::{Mutex, region};
//!
//! let counter = region::<Mutex<u64>>("locks").unwrap();
//! *counter.lock().unwrap() += 1;
//! ```
//!
//! | To | Use |
//! | --- | --- |
//! | place state in a region | [`region`], [`shared!`] |
//! | lock | [`Mutex`], [`RwLock`], [`ReentrantMutex`], [`CeilingMutex`], [`PlainMutex`] |
//! | coordinate | [`Condvar`], [`Semaphore`], [`Barrier`], [`Once`] |
//! | build your own | [`futex`] |
//! | keep a boost through a protected call | [`call`] |
//! | wait in an event loop | [`asynchronous`] |
//! | keep the CPU through a short section | [`preempt`] |
//! | tell the time | [`now`], [`sleep`], [`Timeout`] |
//! | end, join and restart PDs | [`exit`], [`Peer`], [`supervisor`] |
//!
//! Every lock is valid when zeroed, holds no pointer, and may be moved or reused once nobody holds
//! it and everybody who waited for it has been woken.
//!
//! # Panics
//! A call panics if `wire` has not made the PD a client. Nothing else does, except where it says so.

#![no_std]
#![deny(missing_docs)]

pub mod asynchronous;
pub mod call;
mod ceilings;
mod connection;
pub mod diagnostics;
pub mod futex;
#[doc(hidden)]
pub mod linux;
mod peer;
mod pending_wake;
mod per_life;
pub mod preempt;
pub mod priority;
pub mod protocol;
mod shared;
pub mod supervisor;
pub mod sync;
#[doc(hidden)]
pub mod threads;
mod time;

pub use microkit_futex_abi::{Ending, Error, OwnerId, Shared, atomic};
pub use peer::{Peer, exit, owner_id};
pub use shared::{region, region_memory};
pub use sync::{
    Barrier, CeilingMutex, Condvar, LockError, LockResult, Mutex, MutexGuard, Once, PlainMutex,
    ReentrantMutex, RwLock, Semaphore,
};
pub use time::{Instant, Timeout, now, now_without_request, sleep};
/// The crate whose `FromBytes` marks the data that a shared lock may guard.
pub use zerocopy;
