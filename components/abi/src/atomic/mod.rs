//! The atomics that all shared memory is made of.
//!
//! They are `core`'s own, except under the `hosted` feature, where types of the same layout report
//! each access to a test tool. That is how the simulator and loom run the code that ships.

pub use core::sync::atomic::Ordering;

#[cfg(not(feature = "hosted"))]
pub use core::{
    hint::spin_loop,
    sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, fence},
};

#[cfg(feature = "hosted")]
pub mod hosted;
#[cfg(feature = "hosted")]
pub use hosted::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, fence, spin_loop};
