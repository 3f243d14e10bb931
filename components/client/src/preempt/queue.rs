//! A spinning queue lock that is never handed to a preempted waiter.
//!
//! | `holder` | State | Who may leave it |
//! | --- | --- | --- |
//! | 0 | free | anybody, by taking it |
//! | a client's number plus one | held, or handed to that client | that client: to the oldest waiter that is running, or else to 0 |
//!
//! A waiter that is passed over keeps its ticket, and so its place.

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use microkit_futex_abi::atomic::{AtomicU32, fence, spin_loop};
use microkit_futex_abi::hints::Hints;
use microkit_futex_abi::{ClientId, ClientSet};
use zerocopy::FromBytes;

use super::{enter, hints, leave, my_hint, yield_if_wanted};
use crate::connection::Connection;
use crate::sync::{Acquired, Lock, Patience, RawLock, Unique, made_of_atomics};
use crate::{Error, Peer};

const FREE: u32 = 0;

/// A spin lock for the members of one group, on several cores. [`Lock`] has the methods.
///
/// It goes to the oldest waiter whose slice it is, and that one is held off preemption from the
/// moment it is chosen. It has no timed form, which fails with [`Error::Invalid`], no inheritance and
/// no recovery.
pub type RunningQueue<T> = Lock<RawRunningQueue, T>;

/// The words of a [`RunningQueue`].
#[derive(Debug, FromBytes)]
#[repr(C)]
pub struct RawRunningQueue {
    holder: AtomicU32,
    next_ticket: AtomicU32,
    /// By client number: an odd ticket, or zero for a client that is not waiting.
    tickets: [AtomicU32; ClientId::TABLE],
}

made_of_atomics!(RawRunningQueue);

fn holder_word(client: ClientId) -> u32 {
    u32::from(client.number()) + 1
}

// SAFETY: `holder` names one client, and only that one changes it.
unsafe impl RawLock for RawRunningQueue {
    const UNLOCKED: Self = Self {
        holder: AtomicU32::new(FREE),
        next_ticket: AtomicU32::new(0),
        tickets: [const { AtomicU32::new(0) }; ClientId::TABLE],
    };

    fn lock(&self, patience: Patience) -> Result<Acquired, Error> {
        let me = Peer::me().0;
        if ![Patience::Try, Patience::FOREVER].contains(&patience) {
            return Err(Error::Invalid);
        }
        if !self.take_if_free(me) {
            if patience == Patience::Try {
                return Err(Error::WouldBlock);
            }
            if self.holder.load(Relaxed) == holder_word(me) {
                return Err(Error::Deadlock);
            }
            self.wait_in_queue(me);
        }
        Ok(Acquired::Consistent)
    }

    fn unlock(&self) -> Result<(), Error> {
        if self.holder.load(Relaxed) != holder_word(Peer::me().0) {
            return Err(Error::NotPermitted);
        }
        let next = hints().and_then(|hints| self.hold_next_waiter(hints));
        // Pairs with the next holder's acquire.
        self.holder.store(next.map_or(FREE, holder_word), Release);
        leave();
        Ok(())
    }
}

// SAFETY: a holder that locks again gets an error.
unsafe impl Unique for RawRunningQueue {}

impl RawRunningQueue {
    fn take_if_free(&self, me: ClientId) -> bool {
        enter();
        self.holder
            .compare_exchange(FREE, holder_word(me), Acquire, Relaxed)
            .inspect_err(|_| leave())
            .is_ok()
    }

    #[cold]
    fn wait_in_queue(&self, me: ClientId) {
        self.tickets[me.index()].store(self.next_ticket.fetch_add(2, Relaxed) | 1, Relaxed);
        loop {
            let holder = self.holder.load(Acquire);
            if holder == holder_word(me) {
                enter();
                break;
            }
            if holder == FREE && self.take_if_free(me) {
                break;
            }
            // It may have been extended for a hand-over that was then called off.
            my_hint().inspect(|hint| yield_if_wanted(hint));
            spin_loop();
        }
        self.tickets[me.index()].store(0, Relaxed);
        my_hint().inspect(|hint| hint.handed.store(0, Release));
    }

    /// Picks the oldest waiter that is running, and holds it off preemption.
    fn hold_next_waiter(&self, hints: &Hints) -> Option<ClientId> {
        let mut candidates: ClientSet = Connection::get().setup().peers;
        let newest = self.next_ticket.load(Relaxed);
        loop {
            let waiters = candidates.filter_map(|peer| {
                let ticket = self.tickets[peer.index()].load(Relaxed);
                let is_candidate = ticket != 0 && hints[peer.index()].running.load(Relaxed) != 0;
                is_candidate.then_some((ticket.wrapping_sub(newest) as i32, peer))
            });
            let (_, oldest) = waiters.min()?;
            let hint = &hints[oldest.index()];
            hint.handed.store(1, Relaxed);
            // Pairs with the server's fence: it sees `handed`, or this sees that the slice has ended.
            fence(SeqCst);
            if hint.running.load(Relaxed) != 0 {
                return Some(oldest);
            }
            hint.handed.store(0, Relaxed);
            candidates.remove(oldest);
        }
    }
}
