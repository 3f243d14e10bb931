//! The words that a futex call can name.

use core::ptr;

use microkit_futex_abi::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, Ordering::Relaxed};
use microkit_futex_abi::{Error, Place, Width};

use crate::connection::{Connection, Site};

mod sealed {
    use super::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

    #[derive(Clone, Copy)]
    pub enum AnyWord<'a> {
        U8(&'a AtomicU8),
        U16(&'a AtomicU16),
        U32(&'a AtomicU32),
        U64(&'a AtomicU64),
    }

    pub trait Sealed {
        fn erased(&self) -> AnyWord<'_>;
    }
}
pub(super) use sealed::AnyWord;
use sealed::Sealed;

/// An unsigned atomic integer.
pub trait Word: Sealed {
    /// The integer.
    type Value: Copy + Into<u64>;
}

macro_rules! words {
    ($($width:ident: $atomic:ty, $value:ty;)*) => {
        $(
            impl Word for $atomic {
                type Value = $value;
            }

            impl Sealed for $atomic {
                #[inline]
                fn erased(&self) -> AnyWord<'_> {
                    AnyWord::$width(self)
                }
            }
        )*

        impl AnyWord<'_> {
            #[inline]
            pub(super) fn site(self, connection: Connection) -> Result<Site, Error> {
                let (address, width) = match self {
                    $(Self::$width(word) => (ptr::from_ref(word).addr(), Width::$width),)*
                };
                connection.locate(address, width)
            }

            #[inline]
            fn load(self) -> u64 {
                match self {
                    $(Self::$width(word) => word.load(Relaxed).into(),)*
                }
            }
        }
    };
}

words! {
    U8: AtomicU8, u8;
    U16: AtomicU16, u16;
    U32: AtomicU32, u32;
    U64: AtomicU64, u64;
}

impl Connection {
    /// Does not touch the word, which may be gone by the time of a wake.
    #[inline]
    pub(crate) fn site(self, word: &impl Word) -> Result<Site, Error> {
        word.erased().site(self)
    }
}

/// A word and the value that the caller saw in it.
#[derive(Clone, Copy)]
pub struct Watch<'a> {
    word: AnyWord<'a>,
    expected: u64,
}

impl<'a> Watch<'a> {
    /// `word`, for as long as it holds `expected`.
    #[inline]
    pub fn new<W: Word>(word: &'a W, expected: W::Value) -> Self {
        Self { word: word.erased(), expected: expected.into() }
    }

    /// A request's `place` and `expected`.
    #[inline]
    pub(crate) fn observe(self, connection: Connection) -> Result<(Place, u64), Error> {
        let site = self.word.site(connection)?;
        Ok((site.place, site.observe(self.expected, || self.word.load())))
    }
}
