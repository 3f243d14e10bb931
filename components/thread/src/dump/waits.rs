//! What a thread waits for. Its mailbox still has the request for which the server parked it.

use core::sync::atomic::Ordering::Relaxed;
use core::{fmt, ptr};

use microkit_futex::protocol::{self, Answer, Figure, flag};
use microkit_futex::{Error, OwnerId, Peer};
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::request::Operation;
use microkit_futex_abi::{Place, Request};
use microkit_futex_kernel::constants::{SYS_CALL, SYS_NB_SEND_RECV, SYS_RECV};

use super::snapshot::Snapshot;
use super::{Word, memory};
use crate::input::SYS_REPLY_RECV;
use crate::program;
use crate::record::{PdName, RECORDS};

/// Whether the thread's last request failed as a deadlock.
pub(super) fn was_refused(snapshot: &Snapshot) -> bool {
    Answer(snapshot.status) == Answer::failed(Error::Deadlock)
}

pub(super) enum State<'a> {
    Runnable,
    Ended,
    InCall,
    InEventLoop,
    Parked(&'a Snapshot),
}

impl<'a> State<'a> {
    /// A thread whose wait `is_refused` is about to make it again, and counts as parked.
    pub fn of(snapshot: &'a Snapshot, is_refused: bool) -> Self {
        match snapshot.system_call {
            _ if is_refused || snapshot.status == status::PARKED => Self::Parked(snapshot),
            SYS_CALL => Self::InCall,
            SYS_RECV | SYS_REPLY_RECV | SYS_NB_SEND_RECV => Self::InEventLoop,
            _ => Self::Runnable,
        }
    }
}

impl fmt::Display for State<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Runnable => formatter.write_str("is=runnable"),
            Self::Ended => formatter.write_str("is=ended"),
            Self::InCall => formatter.write_str("is=calling"),
            Self::InEventLoop => formatter.write_str("is=receiving"),
            Self::Parked(snapshot) => {
                write_wait(formatter, snapshot)?;
                let is_timed = snapshot.request.has(flag::DEADLINE | flag::RELATIVE);
                formatter.write_str(if is_timed { " timed=1" } else { "" })
            }
        }
    }
}

fn write_wait(to: &mut fmt::Formatter<'_>, snapshot: &Snapshot) -> fmt::Result {
    let request = &snapshot.request;
    match request.operation() {
        Some(Operation::Sleep) => to.write_str("is=sleeping"),
        Some(Operation::Join) => {
            let peer = Peer::numbered(request.count as u8);
            write!(to, "is=joining pd={}", Word(peer.map_or("?", Peer::name)))
        }
        Some(Operation::Lock) => write_lock(to, request.place, request.owner),
        // A condition's signal moves its waiter to the mutex's queue, and leaves the mailbox alone.
        Some(Operation::Wait)
            if request.has(flag::RELOCK_OTHER) && has_no_waiters(request.place) =>
        {
            write_lock(to, request.other, OwnerId::NONE)
        }
        Some(Operation::WaitAny) => {
            to.write_str("is=waiting")?;
            let mut places = snapshot.words.iter().take(request.count as usize);
            places.try_for_each(|&place| write_word(to, Place(place)))
        }
        _ => {
            let address = memory::address_of(request.place.key());
            let is_its_state =
                |&index: &usize| Some(ptr::from_ref(&RECORDS[index].state).addr()) == address;
            if let Some(index) = (0..program::capacity()).find(is_its_state) {
                return write!(to, "is=joining pd={}", Word(PdName(index)));
            }
            to.write_str("is=waiting")?;
            write_word(to, request.place)?;
            // A mutex of glibc that does not inherit has its owner there. Only the host can tell
            // whether this word is one.
            let third =
                memory::executable_code().and_then(|_| memory::read_near(request.place.key(), 8));
            third.iter().try_for_each(|third| write!(to, " third={third:x}"))?;
            write_owner(to, request.owner)
        }
    }
}

/// The lock may have changed hands since the request `named` its owner, so its word is asked first.
fn write_lock(to: &mut fmt::Formatter<'_>, place: Place, named: OwnerId) -> fmt::Result {
    to.write_str("is=locking")?;
    write_word(to, place)?;
    let word = memory::read_near(place.key(), 0);
    write_owner(to, word.map_or(named, |word| OwnerId(word & OwnerId::MASK)))
}

fn write_word(to: &mut fmt::Formatter<'_>, place: Place) -> fmt::Result {
    match memory::address_of(place.key()) {
        Some(address) => write!(to, " word={address:x}"),
        None => write!(to, " key={:x}", place.key().0),
    }
}

fn write_owner(to: &mut fmt::Formatter<'_>, owner: OwnerId) -> fmt::Result {
    let Some(peer) = Peer::numbered(owner.client().number()) else { return Ok(()) };
    // SAFETY: the mailbox is only read.
    let generations = unsafe { &protocol::pages().mailbox.peer_generations };
    let is_dead = generations[owner.client().index()].load(Relaxed) != owner.generation();
    write!(to, " owner={}{}", Word(peer.name()), if is_dead { " dead=1" } else { "" })
}

fn has_no_waiters(place: Place) -> bool {
    let query = Request { count: Figure::Waiters as u32, place, ..Request::of(Operation::Query) };
    // SAFETY: a query changes nothing.
    unsafe { protocol::send(&query) }.result() == Ok(0)
}
