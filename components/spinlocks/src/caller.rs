//! Who is asking for a lock.

use core::cell::Cell;
use core::marker::PhantomData;

/// The caller of a lock that need not tell its contenders apart.
#[derive(Clone, Copy, Debug, Default)]
pub struct Anyone;

/// One of the `N` contenders of a lock that keeps a record for each.
///
/// One token serves any number of locks, held together and released in any order.
#[derive(Debug)]
#[repr(transparent)]
pub struct Contender<const N: usize> {
    index: u32,
    /// Two threads that shared a token would share its records.
    not_sync: PhantomData<Cell<()>>,
}

impl<const N: usize> Contender<N> {
    /// Contender `index`, or `None` unless `index < N`.
    ///
    /// # Safety
    /// No two threads may wait for or hold the same lock under the same index at the same time.
    pub const unsafe fn new(index: usize) -> Option<Self> {
        const { assert!(N < u32::MAX as usize) };
        if index < N { Some(Self { index: index as u32, not_sync: PhantomData }) } else { None }
    }

    /// The index, which is below `N`.
    pub const fn index(&self) -> usize {
        // The remainder changes nothing, but lets the compiler drop every bounds check.
        self.index as usize % N
    }

    /// How shared memory names this contender. Zero is [`NOBODY`].
    pub(crate) const fn link(&self) -> u32 {
        self.index + 1
    }
}

/// The link that names no contender.
pub(crate) const NOBODY: u32 = 0;

/// The record that `link` names. A corrupt link names some record, never memory outside them.
pub(crate) fn follow<T, const N: usize>(records: &[T; N], link: u32) -> &T {
    &records[link.wrapping_sub(1) as usize % N]
}
