//! What the server says to a request.

use crate::{Error, OwnerId};

/// How a client's life ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It called `exit` with this code.
    Exited(i32),
    /// It faulted, with this seL4 fault label.
    Faulted(u32),
    /// Its supervisor stopped it.
    Stopped,
}

/// The server's answer: a kind in the low byte and a value in the high 32 bits.
///
/// An answer shares a word with the mailbox's status, so that one store publishes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answer(pub u64);

impl Answer {
    const DONE: u8 = 4;
    const QUEUED: u8 = 5;
    const GRANTED: u8 = 6;
    const BARGE: u8 = 7;
    const EXITED: u8 = 8;
    const FAULTED: u8 = 9;
    const STOPPED: u8 = 10;

    /// Words below this are a status, not an answer.
    pub const FIRST: u64 = Self::DONE as u64;

    /// An asynchronous wait has begun; its result will arrive in its slot.
    pub const PENDING: Self = Self::new(Self::QUEUED, 0);
    /// The caller may take a released lock ahead of the equal to whom it was handed.
    pub const MAY_BARGE: Self = Self::new(Self::BARGE, 0);
    /// The released name of [`MAY_BARGE`](Self::MAY_BARGE).
    pub const LOAN: Self = Self::MAY_BARGE;
    /// The caller has been handed a permit of the semaphore at which it waited.
    pub const PERMIT: Self = Self::done(1);

    #[inline]
    const fn new(kind: u8, value: u32) -> Self {
        Self((value as u64) << 32 | kind as u64)
    }

    #[inline]
    const fn kind(self) -> u8 {
        self.0 as u8
    }

    #[inline]
    const fn value(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// Success, with a count, an index or a priority.
    #[inline]
    pub const fn done(value: u32) -> Self {
        Self::new(Self::DONE, value)
    }

    /// The lock is the caller's to claim. `dead` is the owner that it named, if that one has died.
    #[inline]
    pub const fn granted(dead: OwnerId) -> Self {
        Self::new(Self::GRANTED, dead.0)
    }

    /// A joined client has ended.
    pub const fn ended(ending: Ending) -> Self {
        match ending {
            Ending::Exited(code) => Self::new(Self::EXITED, code as u32),
            Ending::Faulted(label) => Self::new(Self::FAULTED, label),
            Ending::Stopped => Self::new(Self::STOPPED, 0),
        }
    }

    /// Failure.
    #[inline]
    pub const fn failed(error: Error) -> Self {
        Self::new(error as u8, 0)
    }

    /// The value of a success, or the error.
    #[inline]
    pub const fn result(self) -> Result<u32, Error> {
        match Error::from_code(self.kind()) {
            None => Ok(self.value()),
            Some(error) => Err(error),
        }
    }

    /// The argument of [`Answer::granted`], if this is one.
    #[inline]
    pub const fn grant(self) -> Option<OwnerId> {
        match self.kind() {
            Self::GRANTED => Some(OwnerId(self.value())),
            _ => None,
        }
    }

    /// The argument of [`Answer::ended`], if this is one.
    pub const fn ending(self) -> Option<Ending> {
        match self.kind() {
            Self::EXITED => Some(Ending::Exited(self.value() as i32)),
            Self::FAULTED => Some(Ending::Faulted(self.value())),
            Self::STOPPED => Some(Ending::Stopped),
            _ => None,
        }
    }
}
