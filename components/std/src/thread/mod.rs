//! Threads, as in `std::thread`.
//!
//! A program has only as many as `wire --threads` gave it. One that has ended counts until its handle
//! has been joined or dropped, or until its scope needs the room.

mod handle;
mod local;
mod scoped;
mod spawn;

use core::num::NonZero;
use core::time::Duration;

pub use handle::{Thread, ThreadId, current, park, park_timeout};
pub use local::{AccessError, LocalKey};
pub use microkit_futex_thread::yield_now;
pub use scoped::{Scope, ScopedJoinHandle, scope};
pub use spawn::{Builder, JoinHandle, Result, spawn};

/// Blocks for at least `duration`.
///
/// # Panics
/// In a system without a timer.
pub fn sleep(duration: Duration) {
    microkit_futex::sleep(duration).unwrap_or_else(|error| panic!("cannot sleep: {error}"));
}

/// Blocks until `deadline`. A periodic thread that counts its deadlines on from the first does not drift.
///
/// # Panics
/// In a system without a timer.
pub fn sleep_until(deadline: crate::time::Instant) {
    microkit_futex::sleep(deadline.0).unwrap_or_else(|error| panic!("cannot sleep: {error}"));
}

/// The number of cores on which the program has threads.
pub fn available_parallelism() -> crate::io::Result<NonZero<usize>> {
    let cores = microkit_futex_thread::cores().count_ones() as usize;
    Ok(NonZero::new(cores).unwrap_or(NonZero::<usize>::MIN))
}
