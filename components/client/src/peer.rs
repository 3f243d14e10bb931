//! Other clients, and the end of a client's life.

use core::fmt;

use microkit_futex_abi::{
    Answer, ClientId, Ending, Error, Operation, OwnerId, Parking, Request, name_text,
};
use microkit_futex_kernel::{self as kernel, Kernel};

use crate::connection::Connection;
use crate::{Timeout, threads};

/// This PD, a client with which it shares a region, or one that it supervises.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Peer(pub(crate) ClientId);

impl Peer {
    /// This PD.
    pub fn me() -> Self {
        Self(Connection::get().setup().first_owner.client())
    }

    /// Every peer.
    pub fn all() -> impl Iterator<Item = Self> {
        Connection::get().setup().peers.map(Self)
    }

    /// The peer with this name in the system description.
    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|peer| peer.name() == name)
    }

    /// The peer with this [`number`](Self::number).
    pub fn numbered(number: u8) -> Option<Self> {
        let client = ClientId::new(number);
        (client.number() == number && Connection::get().setup().peers.contains(client))
            .then_some(Self(client))
    }

    /// Its name in the system description.
    pub fn name(self) -> &'static str {
        name_text(&Connection::get().setup().names[self.0.index()])
    }

    /// A number below 61 that no other client of the server has. `wire` chooses it.
    pub fn number(self) -> u8 {
        self.0.number()
    }

    /// Waits until the peer has ended, and says how. It returns at once while the peer is dead.
    ///
    /// # Errors
    /// [`Error::Deadlock`] if the peer is this PD.
    pub fn join(self) -> Result<Ending, Error> {
        self.join_timeout(Timeout::NEVER)
    }

    /// [`join`](Self::join) with a limit.
    ///
    /// # Errors
    /// Also [`Error::TimedOut`].
    pub fn join_timeout(self, timeout: impl Into<Timeout>) -> Result<Ending, Error> {
        joined(Connection::get().block(&timeout.into().limit(self.request(Operation::Join))))
    }

    pub(crate) fn request(self, op: Operation) -> Request {
        Request { count: self.number().into(), ..Request::of(op) }
    }
}

pub(crate) fn joined(answer: Answer) -> Result<Ending, Error> {
    answer.result()?;
    answer.ending().ok_or(Error::Invalid)
}

impl fmt::Debug for Peer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// The id by which lock words and waits name this PD, until it dies.
#[inline]
pub fn owner_id() -> OwnerId {
    Connection::get().owner()
}

/// Ends this PD's life. Those that join it get `code`, and locks that it holds are marked owner-died.
///
/// In a threaded program it ends every thread.
pub fn exit(code: i32) -> ! {
    if let Some(program) = threads::program() {
        (program.exit)(code);
    }
    let connection = Connection::get();
    let request = Request { count: code as u32, ..Request::of(Operation::Exit) };
    if connection.setup().parking == Parking::NEVER {
        connection.tell(&request);
    } else {
        connection.block(&request);
    }
    // The server cannot stop a PD that withholds its TCB.
    loop {
        kernel::current().receive(None);
    }
}
