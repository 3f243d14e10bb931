//! The futex calls, on words of 8, 16, 32 and 64 bits in a futex region.
//!
//! A wait blocks only if its word still holds the value that the caller saw: the comparison and the
//! queueing are one step for every other call. Wakes go to the highest effective priority first, and
//! to the oldest among equals. A wait may end without a cause that the caller knows of, so check the
//! word again, in a loop.
//!
//! # Errors
//! Any call fails with [`Error::OutsideRegions`](crate::Error::OutsideRegions) for a word that is not
//! in a futex region, and with [`Error::MixedUse`](crate::Error::MixedUse) for one on which clients
//! are queued for a mutex.
//!
//! # Unmapped regions
//! There the client compares the word, and the server checks that no wake has come since. So a word
//! that changes with no wake does not stop a wait that is on its way, and a wake on another word that
//! shares the counter can make it fail with `ValueChanged` though the value stands.

mod wait;
mod wake;
mod word;

pub use wait::{Wait, wait, wait_any, wait_timeout};
pub(crate) use wait::{go_round, wait_in_loop};
pub use wake::{
    Requeued, hand_off, requeue, requeue_to_mutex, wake, wake_all, wake_masked, wake_op,
};
pub(crate) use wake::{requeue_to_view, wake_request};
pub use word::{Watch, Word};

/// The mask that matches every other.
pub const ANY_MASK: u32 = u32::MAX;
