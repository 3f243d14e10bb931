//! Operations that are one request: a wait, a sleep, a join.

use core::pin::Pin;
use core::task::{Context, Poll, Waker};

use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, Ending, Error, Operation, Request};

use super::slot::Slot;
use crate::connection::Connection;
use crate::futex::Wait;
use crate::{Peer, Timeout, peer, time};

enum Beginning<'a> {
    Request(Request),
    /// Its word is looked at only when it begins.
    Wait(Wait<'a>),
}

/// An asynchronous wait, sleep or join. It fails with [`Error::NoSlot`] if every slot is in use.
#[must_use = "an operation begins only when it is checked or polled"]
pub struct Pending<'a, T> {
    to_begin: Option<Beginning<'a>>,
    slot: Option<Slot>,
    interpret: fn(Answer) -> Result<T, Error>,
}

impl<T> Pending<'_, T> {
    fn new(request: Request, interpret: fn(Answer) -> Result<T, Error>) -> Self {
        Self { to_begin: Some(Beginning::Request(request)), slot: None, interpret }
    }

    /// Begins the operation, or looks for its result. After the result it gives [`Error::Invalid`].
    pub fn check(&mut self) -> Poll<Result<T, Error>> {
        self.advance(Waker::noop())
    }

    fn advance(&mut self, waker: &Waker) -> Poll<Result<T, Error>> {
        let mut answer = None;
        if self.slot.is_none() {
            let request = match self.to_begin.take().ok_or(Error::Invalid)? {
                Beginning::Request(request) => request,
                Beginning::Wait(wait) => wait.request(Connection::get())?,
            };
            let slot = Slot::take().inspect_err(|_| wake_without_waiting(request))?;
            answer = self.slot.insert(slot).start(request);
        }
        match answer.or_else(|| self.slot.as_mut()?.answer(waker)) {
            Some(answer) => {
                self.slot = None;
                Poll::Ready((self.interpret)(answer))
            }
            None => Poll::Pending,
        }
    }
}

/// A wait's `after_waking` holds whether or not it waits. The server makes that wake before it
/// refuses a slot that does not exist.
fn wake_without_waiting(request: Request) {
    if request.has(flag::WAKE_OTHER) {
        Connection::get().ask(&Request { slot: u8::MAX, ..request });
    }
}

impl<T> Future for Pending<'_, T> {
    type Output = Result<T, Error>;

    fn poll(self: Pin<&mut Self>, context: &mut Context) -> Poll<Self::Output> {
        self.get_mut().advance(context.waker())
    }
}

impl<'a> Wait<'a> {
    /// The asynchronous form of [`block`](Self::block).
    pub fn asynchronous(self) -> Pending<'a, ()> {
        let interpret = |answer: Answer| answer.result().map(drop);
        Pending { to_begin: Some(Beginning::Wait(self)), slot: None, interpret }
    }
}

impl Peer {
    /// The asynchronous form of [`join_timeout`](Self::join_timeout).
    pub fn join_async(self, timeout: impl Into<Timeout>) -> Pending<'static, Ending> {
        Pending::new(timeout.into().limit(self.request(Operation::Join)), peer::joined)
    }
}

/// The asynchronous form of [`sleep`](crate::sleep).
pub fn sleep(until: impl Into<Timeout>) -> Pending<'static, ()> {
    Pending::new(until.into().limit(Request::of(Operation::Sleep)), time::slept)
}
