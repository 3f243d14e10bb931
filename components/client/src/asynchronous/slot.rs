//! The mailbox's asynchronous slots, and the wakers of the tasks that use them.

use core::cell::Cell;
use core::task::Waker;

use microkit_futex_abi::atomic::AtomicU64;
use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed};
use microkit_futex_abi::{Answer, Error, MAX_ASYNC_SLOTS, Operation, OwnerId, Request};

use crate::connection::Connection;
use crate::per_life::{Fresh, PerLife};

struct Entry {
    taken: Cell<bool>,
    waker: Cell<Option<Waker>>,
}

struct Entries([Entry; MAX_ASYNC_SLOTS]);

impl Fresh for Entries {
    const FRESH: Self = Self(
        [const { Entry { taken: Cell::new(false), waker: Cell::new(None) } }; MAX_ASYNC_SLOTS],
    );
}

#[cfg_attr(target_os = "none", unsafe(link_section = ".bss.microkit_futex_private"))]
static ENTRIES: PerLife<Entries> = PerLife::new();

/// Each of this PD's slots: its number, its entry and its answer.
fn slots() -> impl Iterator<Item = (u8, (&'static Entry, &'static AtomicU64))> {
    let connection = Connection::get();
    let answers = connection.mailbox().slots[1..].iter().map(|slot| &slot.answer);
    (1..=connection.setup().async_slots).zip(ENTRIES.get().0.iter().zip(answers))
}

/// This PD's id for its channel to the futex server.
pub fn channel() -> u8 {
    Connection::get().setup().channel
}

/// Returns whether `channel` is the futex server's. If so, it wakes the tasks whose results are in.
///
/// A notification may stand for several results, or for none.
pub fn notified(channel: u8) -> bool {
    let is_ours = channel == Connection::get().setup().channel;
    if is_ours {
        let answered = slots().filter(|(_, (_, answer))| answer.load(Relaxed) != 0);
        answered.filter_map(|(_, (entry, _))| entry.waker.take()).for_each(Waker::wake);
    }
    is_ours
}

/// One slot, for as long as an operation needs it.
pub(super) struct Slot {
    pub number: u8,
    entry: &'static Entry,
    answer: &'static AtomicU64,
    /// Whether the server may hold a wait, a wake or a grant for it.
    pub outstanding: bool,
    /// The life that took it. One that a static keeps through a restart is no longer this PD's.
    life: OwnerId,
}

impl Slot {
    pub fn take() -> Result<Self, Error> {
        let free = slots().find(|(_, (entry, _))| !entry.taken.replace(true));
        let (number, (entry, answer)) = free.ok_or(Error::NoSlot)?;
        Ok(Self { number, entry, answer, outstanding: false, life: Connection::get().owner() })
    }

    /// Makes a request, and returns its answer unless it has to wait.
    pub fn start(&mut self, request: Request) -> Option<Answer> {
        self.answer.store(0, Relaxed);
        let answer = Connection::get().ask(&Request { slot: self.number, ..request });
        self.outstanding = answer == Answer::PENDING;
        (!self.outstanding).then_some(answer)
    }

    /// The answer, if it has come. If not, [`notified`] will wake `waker` when it does.
    pub fn answer(&mut self, waker: &Waker) -> Option<Answer> {
        if self.is_stale() {
            return Some(Answer::failed(Error::Invalid));
        }
        // Pairs with the server's release of the answer.
        let answer = self.answer.load(Acquire);
        self.outstanding = answer == 0;
        self.entry.waker.set(self.outstanding.then(|| waker.clone()));
        (!self.outstanding).then_some(Answer(answer))
    }

    fn is_stale(&self) -> bool {
        self.life != Connection::get().owner()
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        if self.is_stale() {
            return;
        }
        if self.outstanding {
            Connection::get().ask(&Request { slot: self.number, ..Request::of(Operation::Cancel) });
        }
        self.entry.waker.set(None);
        self.entry.taken.set(false);
    }
}
