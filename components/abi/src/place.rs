//! Where a word is, in terms that mean the same in every address space.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

const REGION_SHIFT: u32 = 48;
const WIDTH_SHIFT: u32 = 56;

/// The size of a futex word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Width {
    /// 8 bits.
    U8,
    /// 16 bits.
    U16,
    /// 32 bits.
    U32,
    /// 64 bits.
    U64,
}

impl Width {
    /// The size in bytes, which is also the alignment.
    #[inline]
    pub const fn bytes(self) -> u64 {
        1 << self as u8
    }
}

/// A futex's identity: a region (bits 48 to 55) and an offset in it (bits 0 to 47).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, FromBytes)]
pub struct Key(pub u64);

impl Key {
    /// The largest region that a key can span.
    pub const MAX_REGION_SIZE: u64 = 1 << REGION_SHIFT;
    /// The number of 64-bit wake counters in the page of an unmapped region.
    pub const COUNTERS: usize = crate::PAGE_SIZE / 8;

    /// No region has this number. The server queues sleeps on its keys, which nothing wakes.
    pub const SLEEP_REGION: u8 = 0xfe;
    /// Nor this. Those that join a client wait at the offset of its number.
    pub const JOIN_REGION: u8 = 0xff;

    /// The key of `offset` in `region`.
    #[inline]
    pub const fn new(region: u8, offset: u64) -> Self {
        Self(((region as u64) << REGION_SHIFT) | (offset % Self::MAX_REGION_SIZE))
    }

    /// The region's number.
    #[inline]
    pub const fn region(self) -> u8 {
        (self.0 >> REGION_SHIFT) as u8
    }

    /// The offset in bytes.
    #[inline]
    pub const fn offset(self) -> u64 {
        self.0 % Self::MAX_REGION_SIZE
    }

    /// Which of its region's wake counters stands for this word.
    #[inline]
    pub const fn counter(self) -> usize {
        (self.0 / 4) as usize % Self::COUNTERS
    }
}

/// A [`Key`] with a [`Width`] (bits 56 and 57), as a request carries it.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout,
)]
#[repr(transparent)]
pub struct Place(pub u64);

impl Place {
    /// The word of `width` at `key`.
    #[inline]
    pub const fn new(key: Key, width: Width) -> Self {
        Self(key.0 | (width as u64) << WIDTH_SHIFT)
    }

    /// The futex. Words of different widths at one address are the same futex.
    #[inline]
    pub const fn key(self) -> Key {
        Key(self.0 % (1 << WIDTH_SHIFT))
    }

    /// The width.
    #[inline]
    pub const fn width(self) -> Width {
        match self.0 >> WIDTH_SHIFT & 3 {
            0 => Width::U8,
            1 => Width::U16,
            2 => Width::U32,
            _ => Width::U64,
        }
    }
}
