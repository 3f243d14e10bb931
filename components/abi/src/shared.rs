//! Which types may live in memory that other PDs write.

use zerocopy::FromBytes;

use crate::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

/// A type that may live in a shared region: atomics, locks, and arrays and structs of them.
///
/// # Safety
/// Every byte but padding must be inside an atomic or an `UnsafeCell`, because other PDs change it
/// under a shared reference.
pub unsafe trait Shared: FromBytes + Sync + 'static {}

// SAFETY: an atomic is one cell with the layout of its integer.
unsafe impl Shared for AtomicU8 {}
// SAFETY: as above.
unsafe impl Shared for AtomicU16 {}
// SAFETY: as above.
unsafe impl Shared for AtomicU32 {}
// SAFETY: as above.
unsafe impl Shared for AtomicU64 {}
// SAFETY: an array has no bytes but those of its elements.
unsafe impl<T: Shared, const N: usize> Shared for [T; N] {}
