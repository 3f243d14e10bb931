//! Waiting.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, Error, MAX_WAIT_WORDS, Operation, OwnerId, Request};

use super::word::AnyWord;
use super::{ANY_MASK, Watch, Word};
use crate::Timeout;
use crate::connection::Connection;

/// Blocks while `word` holds `expected`, until a wake.
///
/// # Errors
/// [`Error::ValueChanged`] if it does not hold it.
#[inline]
pub fn wait<W: Word>(word: &W, expected: W::Value) -> Result<(), Error> {
    Wait::new(word, expected).block()
}

/// [`wait`] with a limit.
///
/// # Errors
/// Also [`Error::TimedOut`].
#[inline]
pub fn wait_timeout<W: Word>(
    word: &W,
    expected: W::Value,
    timeout: impl Into<Timeout>,
) -> Result<(), Error> {
    Wait::new(word, expected).timeout(timeout).block()
}

/// One turn of a lock's loop, which looks at the word again whatever the reason for returning.
#[inline(always)]
pub(crate) fn wait_in_loop<W: Word>(
    word: &W,
    expected: W::Value,
    timeout: &mut Timeout,
) -> Result<(), Error> {
    Wait::new(word, expected).block_in_loop(timeout)
}

/// What [`wait_in_loop`] makes of the result of its wait.
#[inline]
pub(crate) fn go_round(waited: Result<(), Error>, timeout: &mut Timeout) -> Result<(), Error> {
    match waited {
        Ok(()) | Err(Error::ValueChanged) => {
            timeout.pin(Connection::get());
            Ok(())
        }
        Err(error) => Err(error),
    }
}

/// Blocks while every one of up to eight words holds its value, until a wake on any of them, and
/// returns that one's index.
///
/// # Errors
/// [`Error::ValueChanged`], [`Error::TimedOut`], and [`Error::Invalid`] for no words or too many.
pub fn wait_any(words: &[Watch], timeout: impl Into<Timeout>) -> Result<usize, Error> {
    if words.len() > MAX_WAIT_WORDS {
        return Err(Error::Invalid);
    }
    let connection = Connection::get();
    for (watch, [place_cell, expected_cell]) in words.iter().zip(&connection.mailbox().words) {
        let (place, expected) = watch.observe(connection)?;
        place_cell.store(place.0, Relaxed);
        expected_cell.store(expected, Relaxed);
    }
    let request = Request { count: words.len() as u32, ..Request::of(Operation::WaitAny) };
    Ok(connection.block(&timeout.into().limit(request)).result()? as usize)
}

/// A wait with options.
///
/// ```no_run
/// # use microkit_futex::{atomic::AtomicU32, futex::Wait};
/// # use core::time::Duration;
/// # let (mine, theirs) = (AtomicU32::new(0), AtomicU32::new(0));
/// Wait::new(&mine, 0).after_waking(&theirs, 1).timeout(Duration::from_millis(5)).block()?;
/// # Ok::<(), microkit_futex::Error>(())
/// ```
#[derive(Clone, Copy)]
#[must_use = "a wait does nothing until `block` or `asynchronous`"]
pub struct Wait<'a> {
    watch: Watch<'a>,
    mask: u32,
    owner: OwnerId,
    timeout: Timeout,
    other: Option<Other<'a>>,
}

/// A second word, and what the request does with it.
#[derive(Clone, Copy)]
struct Other<'a> {
    word: AnyWord<'a>,
    flags: u16,
    count: u32,
}

impl<'a> Wait<'a> {
    /// A wait on `word` while it holds `expected`.
    #[inline]
    pub fn new<W: Word>(word: &'a W, expected: W::Value) -> Self {
        let watch = Watch::new(word, expected);
        Self { watch, mask: ANY_MASK, owner: OwnerId::NONE, timeout: Timeout::NEVER, other: None }
    }

    /// Only wakes that share a bit with `mask` end it. Zero is [`Error::Invalid`].
    #[inline]
    pub fn mask(self, mask: u32) -> Self {
        Self { mask, ..self }
    }

    /// `owner` inherits the priority of the word's waiters, until it wakes one or a later wait names
    /// another.
    ///
    /// The wait fails with [`Error::OwnerDead`] if the owner has died or dies, with
    /// [`Error::Deadlock`] if the owner is waiting for the caller with no limit, and with [`Error::ForeignOwner`]
    /// if the owner cannot write to the region.
    #[inline]
    pub fn owner(self, owner: OwnerId) -> Self {
        Self { owner, ..self }
    }

    /// Gives up with [`Error::TimedOut`].
    #[inline]
    pub fn timeout(self, timeout: impl Into<Timeout>) -> Self {
        Self { timeout: timeout.into(), ..self }
    }

    /// Wakes up to `count` waiters on `word` in the same request, whether or not the wait blocks.
    ///
    /// Only a malformed wait wakes nobody: one with a bad word, mask or owner.
    #[inline]
    pub fn after_waking(self, word: &'a impl Word, count: u32) -> Self {
        self.with_other(word, flag::WAKE_OTHER, count)
    }

    #[inline]
    pub(crate) fn with_other(self, word: &'a impl Word, flags: u16, count: u32) -> Self {
        Self { other: Some(Other { word: word.erased(), flags, count }), ..self }
    }

    /// Blocks.
    ///
    /// # Errors
    /// [`Error::ValueChanged`] if the word does not hold the value, and those of the options.
    #[inline(always)]
    pub fn block(self) -> Result<(), Error> {
        self.answer().result().map(drop)
    }

    /// One turn of a loop that looks at the word again whatever the reason for returning. A changed
    /// word is no error, and a span in `timeout` goes on counting from the first turn.
    #[inline(always)]
    pub fn block_in_loop(self, timeout: &mut Timeout) -> Result<(), Error> {
        go_round(self.timeout(*timeout).block(), timeout)
    }

    /// [`block`](Self::block), for a caller that seldom needs to decode the result.
    ///
    /// This, its callers and `request` are inlined so that the options which a wait lacks cost nothing.
    #[inline(always)]
    pub(crate) fn answer(self) -> Answer {
        let connection = Connection::get();
        match self.request(connection) {
            Ok(request) => connection.block(&request),
            Err(error) => Answer::failed(error),
        }
    }

    #[inline(always)]
    pub(crate) fn request(self, connection: Connection) -> Result<Request, Error> {
        let Self { mask, owner, .. } = self;
        let (place, expected) = self.watch.observe(connection)?;
        let mut request = Request { place, expected, mask, owner, ..Request::of(Operation::Wait) };
        if let Some(Other { word, flags, count }) = self.other {
            request = Request {
                flags,
                other: word.site(connection)?.place,
                other_count: count.into(),
                ..request
            };
        }
        Ok(self.timeout.limit(request))
    }
}
