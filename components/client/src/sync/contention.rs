//! Taking a [`RawMutex`] that is not free. `mutex_word.rs` has the table of states.
//!
//! A contender looks at the word, and either takes it or tells the server what it saw. The server
//! queues it, and in time grants it the lock. Then it looks again. Blocking and asynchronous callers
//! differ only in how they wait for the answer.

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use microkit_futex_abi::atomic::{AtomicU32, fence, spin_loop};
use microkit_futex_abi::mailbox::Slot;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, Error, Operation, OwnerId, Parking, Request};

use super::mutex_word::{
    AfterRelease, BARGED, DIED, FREE, IDLE, RELEASED, RawMutex, SEALED, WAITERS, has_waiters,
    holder, is_idle, is_marked_died,
};
use super::{Acquired, Patience};
use crate::connection::{Connection, Site};
use crate::futex::{self, Wait, Watch, Word};
use crate::pending_wake::Note;
use crate::{Timeout, ceilings};

/// About a tenth of what it costs to block and be woken.
const SPINS: u32 = 50;

/// What a contender does next.
pub(crate) enum Step {
    Done(Result<Acquired, Error>),
    Ask(Request),
}

/// One attempt on a mutex.
pub(crate) struct Contender<'a> {
    mutex: &'a RawMutex,
    connection: Connection,
    site: Site,
    /// While this is the grantee, the mailbox slot that the grant is for.
    grant: Option<&'static Slot>,
    /// An owner that the server has declared dead.
    dead: OwnerId,
    /// The ceiling that the caller has entered for this lock.
    ceiling: Option<u8>,
    /// Whether it would barge if it were allowed to.
    can_barge: bool,
    /// Whether the server's last answer allowed it to barge.
    was_allowed_to_barge: bool,
    /// Whether it has found that its permission to barge is used up or revoked.
    barging_has_ended: bool,
}

impl<'a> Contender<'a> {
    pub fn new(mutex: &'a RawMutex, can_barge: bool) -> Result<Self, Error> {
        let connection = Connection::get();
        let site = connection.site(&mutex.word)?;
        Ok(Self {
            mutex,
            connection,
            site,
            grant: None,
            dead: OwnerId::NONE,
            ceiling: None,
            can_barge,
            was_allowed_to_barge: false,
            barging_has_ended: false,
        })
    }

    /// For a caller that has entered `ceiling`. It will come down whenever it sleeps, since waiters
    /// that all kept the ceiling would be served by age and not by priority.
    pub(super) fn at_ceiling(self, ceiling: Option<u8>) -> Self {
        Self { ceiling, ..self }
    }

    /// Spinning helps only if the owner can be running, and nobody is queued ahead.
    pub(super) fn spin_while_owner_runs(&self) {
        for _ in 0..SPINS {
            let word = self.mutex.word.load(Relaxed);
            if word & !OwnerId::MASK != 0
                || !self.connection.setup().parallel_peers.contains(OwnerId(word).client())
            {
                return;
            }
            spin_loop();
        }
    }

    /// Takes the lock, and leaves `patience` with what remains of it.
    #[inline]
    pub(super) fn block(mut self, patience: &mut Patience) -> Result<Acquired, Error> {
        if self.claim_released() { Ok(Acquired::Consistent) } else { self.contend(patience) }
    }

    /// The usual end of a wait, which needs none of the cases of [`step`](Self::step): the lock has
    /// been granted, and is as its owner left it.
    #[inline]
    fn claim_released(&mut self) -> bool {
        self.holds_grant() && self.claim(RELEASED, self.connection.owner().0).is_some()
    }

    #[inline(never)]
    fn contend(&mut self, patience: &mut Patience) -> Result<Acquired, Error> {
        let result = loop {
            let answer = match self.step(*patience) {
                Step::Ask(ref request) => self.send(request),
                Step::Done(result) => break result,
            };
            if let Err(error) = self.take_answer(answer, 0) {
                break Err(error);
            }
            if let Patience::Until(timeout) = patience {
                timeout.pin(self.connection);
            }
            if self.claim_released() {
                return Ok(Acquired::Consistent);
            }
        };
        if self.holds_grant() {
            // Others may be queued behind a grant that was of no use.
            self.connection.ask(&Request::of(Operation::Cancel));
        }
        result
    }

    fn send(&self, request: &Request) -> Answer {
        // A client that sleeps for its answer gives its core to the grantee, and permission to barge
        // would come too late to stop a convoy. So it first asks without sleeping.
        let is_try = request.has(flag::NO_WAIT);
        let sleeps = self.connection.setup().parking == Parking::NOTIFICATION;
        if is_try || (sleeps && self.can_barge && request.owner == OwnerId::NONE) {
            let answer =
                self.connection.ask(&Request { flags: request.flags | flag::NO_WAIT, ..*request });
            if is_try || answer != Answer::failed(Error::WouldBlock) {
                return answer;
            }
        }
        match self.ceiling {
            Some(ceiling) => self.block_below(ceiling, request),
            None => self.connection.block(request),
        }
    }

    #[cold]
    fn block_below(&self, ceiling: u8, request: &Request) -> Answer {
        ceilings::leave(self.connection, &self.mutex.word);
        let answer = self.connection.block(request);
        // The server allowed this ceiling a moment ago, and the list has room for it again.
        let _ = ceilings::restore(&self.mutex.word, ceiling);
        answer
    }

    pub fn holds_grant(&self) -> bool {
        self.grant.is_some()
    }

    /// Takes in the answer to a request that was made in `slot`.
    pub fn take_answer(&mut self, answer: Answer, slot: u8) -> Result<(), Error> {
        answer.result()?;
        self.grant = None;
        self.was_allowed_to_barge = answer == Answer::MAY_BARGE;
        self.barging_has_ended &= !self.was_allowed_to_barge;
        if let Some(dead) = answer.grant() {
            self.grant = self.connection.mailbox().slots.get(usize::from(slot));
            self.dead = dead;
        }
        Ok(())
    }

    /// Takes the lock if it may, and otherwise says what to ask the server. Each failed change of the
    /// word means that another client has changed it, so this then looks again.
    #[inline]
    pub fn step(&mut self, patience: Patience) -> Step {
        let me = self.connection.owner().0;
        loop {
            // Pairs with the release that sealed the word, for a `Once`.
            let word = self.mutex.word.load(Acquire);
            if word == SEALED {
                return Step::Done(Err(Error::NotRecoverable));
            } else if self.may_claim(word) {
                if let Some(acquired) = self.claim(word, me) {
                    return Step::Done(Ok(acquired));
                }
            } else if self.may_barge(word, me) {
                if self.barge(word, me) {
                    return Step::Done(Ok(Acquired::Consistent));
                }
            } else if is_idle(word) {
                // The barger must not take it again ahead of this contender.
                self.replace(word, RELEASED);
            } else if patience == Patience::Try && self.seems_held(word) {
                // Setting the waiters bit would send the owner to the server for nothing.
                return Step::Done(Err(Error::WouldBlock));
            } else if has_waiters(word) || self.replace(word, word | WAITERS) {
                // With the bit set, the owner cannot unlock without telling the server.
                return Step::Ask(self.request(word | WAITERS, patience));
            }
        }
    }

    /// Anybody may take a free word. The grantee may take any word that has no living holder.
    fn may_claim(&self, word: u32) -> bool {
        word == FREE || (self.holds_grant() && holder(word).is_none_or(|it| it == self.dead))
    }

    #[inline]
    fn claim(&mut self, word: u32, me: u32) -> Option<Acquired> {
        // If the word still names a holder, that is the dead one.
        let (new, acquired) = if holder(word).is_some() || is_marked_died(word) {
            (me | DIED, Acquired::OwnerDied)
        } else {
            (me, Acquired::Consistent)
        };
        self.replace(word, new).then(|| {
            self.confirm_claim();
            acquired
        })
    }

    /// It has just been allowed to, or it barged last time and nobody has come since.
    fn may_barge(&self, word: u32, me: u32) -> bool {
        let is_open = word == me | BARGED | IDLE || (self.was_allowed_to_barge && word == RELEASED);
        is_open && self.can_barge && !self.barging_has_ended
    }

    /// The request to queue for the lock, whose word was seen as `word`.
    fn request(&self, word: u32, patience: Patience) -> Request {
        let flags = if self.can_barge { flag::MAY_BARGE } else { 0 };
        match patience {
            Patience::Try => Request { flags: flags | flag::NO_WAIT, ..self.view(word) },
            Patience::Until(timeout) => timeout.limit(Request { flags, ..self.view(word) }),
        }
    }

    /// A request that tells the server that the word was seen as `word`.
    fn view(&self, word: u32) -> Request {
        let expected = self.site.observe(word.into(), || self.mutex.word.load(Relaxed).into());
        Request {
            place: self.site.place,
            expected,
            owner: OwnerId(word & OwnerId::MASK),
            ..Request::of(Operation::Lock)
        }
    }

    fn replace(&self, word: u32, new: u32) -> bool {
        // Pairs with the previous owner's release.
        self.mutex.word.compare_exchange(word, new, Acquire, Relaxed).is_ok()
    }

    /// The server stores `contended` and then reads `claimed`, and this does the reverse. So either
    /// the server knows that the word has an owner, or this sees that the bit is needed.
    fn confirm_claim(&mut self) {
        if let Some(slot) = self.grant.take() {
            slot.claimed.store(1, Release);
            fence(SeqCst);
            if slot.contended.load(Relaxed) != 0 {
                self.mutex.word.fetch_or(WAITERS, Relaxed);
            }
        }
    }

    /// Takes the word first and checks the permission after, so that a permission revoked at any time
    /// before the taking is seen to be. Returns whether it holds the lock.
    fn barge(&mut self, word: u32, me: u32) -> bool {
        if !self.replace(word, me | BARGED) {
            return false;
        }
        fence(SeqCst);
        let mailbox = self.connection.mailbox();
        let left = mailbox.barges_left().load(Relaxed);
        self.barging_has_ended = left == 0
            || mailbox.barges_at().load(Relaxed) != self.site.place.key().0
            || mailbox.barges_left().compare_exchange(left, left - 1, Relaxed, Relaxed).is_err();
        if self.barging_has_ended
            && let Ok(after) = self.mutex.release(me | BARGED, false)
        {
            self.mutex.finish_release(after);
        }
        !self.barging_has_ended
    }

    /// Spares a failing `try_lock` a request. A wrong "no" costs only that request.
    fn seems_held(&self, word: u32) -> bool {
        let generations = &self.connection.mailbox().peer_generations;
        holder(word)
            .is_some_and(|it| generations[it.client().index()].load(Relaxed) == it.generation())
    }
}

impl RawMutex {
    /// Waits on `word` while it holds `expected`, and then takes this lock. A wake, or
    /// [`requeue_to_mutex`](crate::futex::requeue_to_mutex), moves the caller straight to the lock's
    /// queue. The timeout covers the wait on `word` alone. If the caller is stopped between its wake
    /// and its return, another waiter is woken in its place.
    ///
    /// # Errors
    /// Those of a wait and those of a lock. The caller then does not hold the lock.
    pub fn wait_then_lock<W: Word>(
        &self,
        word: &W,
        expected: W::Value,
        timeout: impl Into<Timeout>,
    ) -> Result<Acquired, Error> {
        let _note = Note::unused_wake(word);
        let wait = Wait::new(word, expected).timeout(timeout);
        self.lock_after_wait(wait, AfterRelease::Nothing)?.block(&mut { Patience::FOREVER })
    }

    /// Waits, and returns the contender with which to take the lock afterwards. The same request
    /// finishes the release that `after` comes from.
    #[inline]
    pub(super) fn lock_after_wait(
        &self,
        wait: Wait,
        after: AfterRelease,
    ) -> Result<Contender<'_>, Error> {
        let mut contender = Contender::new(self, false)?;
        let unlock = if after == AfterRelease::Nothing { 0 } else { flag::UNLOCK_OTHER };
        let request = wait.request(contender.connection)?;
        let flags = request.flags | flag::RELOCK_OTHER | unlock;
        let request = Request { flags, other: contender.site.place, ..request };
        contender.take_answer(contender.connection.block(&request), 0)?;
        Ok(contender)
    }

    /// For the holder: lets the best waiter have the lock, and takes it again ahead of its own equals.
    pub(super) fn yield_to_waiter(&self, timeout: &mut Timeout) -> Result<Acquired, Error> {
        let mut contender = Contender::new(self, false)?;
        if self.release(self.word.load(Relaxed), false)? != AfterRelease::Nothing {
            let request = timeout.limit(Request { flags: flag::YIELD, ..contender.view(RELEASED) });
            contender.take_answer(contender.connection.block(&request), 0)?;
        }
        contender.block(&mut Patience::Until(*timeout))
    }

    /// For the holder: moves up to `count` of the waiters on `word`, which holds `expected`, to this
    /// lock's queue. Returns how many, and fails as [`requeue_to_mutex`](crate::futex::requeue_to_mutex).
    ///
    /// The lock is written to only once a waiter has named it, which shows that it is still a lock.
    pub(super) fn adopt_waiters(
        &self,
        word: &AtomicU32,
        expected: u32,
        count: u32,
    ) -> Result<u32, Error> {
        let view = Contender::new(self, false)?.view(self.word.load(Relaxed));
        let moved = futex::requeue_to_view(Watch::new(word, expected), view, count)?;
        if moved == 0 {
            return Ok(0);
        }
        if self.is_held_by_me() {
            self.word.fetch_or(WAITERS, Relaxed);
        } else {
            // The memory only looked like a held lock, and has become a lock since.
            self.finish_release(AfterRelease::HandOff);
        }
        Ok(moved)
    }

    /// Makes the owner, if there is one, come to the server when it unlocks, and says what it saw.
    pub(crate) fn announce_waiters(&self) -> Result<Request, Error> {
        let contender = Contender::new(self, false)?;
        loop {
            let word = self.word.load(Relaxed);
            if holder(word).is_none() {
                return Ok(contender.view(RELEASED));
            }
            if contender.replace(word, word | WAITERS) {
                return Ok(contender.view(word | WAITERS));
            }
        }
    }
}
