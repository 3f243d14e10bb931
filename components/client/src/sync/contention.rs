//! Taking a [`RawMutex`] that is not free. Its file has the table of states.
//!
//! A contender looks at the word, and either takes it or tells the server what it saw. The server
//! queues it, and in time grants it the lock. Then it looks again. Blocking and asynchronous callers
//! differ only in how they wait for the answer.

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use microkit_futex_abi::atomic::{fence, spin_loop};
use microkit_futex_abi::mailbox::Slot;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{Answer, Error, Op, OwnerId, Parking, Request};

use super::raw_mutex::{DIED, FREE, IDLE, LOAN, RELEASED, SEALED, WAITERS};
use super::{Acquired, Patience, RawMutex};
use crate::Timeout;
use crate::connection::{Connection, Site};
use crate::futex::{Wait, Word};

/// About a tenth of what it costs to block and be woken.
const SPINS: u32 = 50;

pub(crate) enum Step {
    Done(Result<Acquired, Error>),
    Ask(Request),
}

pub(crate) struct Contender<'a> {
    mutex: &'a RawMutex,
    connection: Connection,
    site: Site,
    /// While this is the heir, the mailbox slot that the grant is for.
    grant: Option<&'static Slot>,
    /// An owner that the server has declared dead.
    dead: OwnerId,
    may_borrow: bool,
    /// Whether the server has just lent it the lock.
    lent: bool,
    /// Whether it has found its loan spent or called in.
    loan_ended: bool,
}

impl<'a> Contender<'a> {
    pub fn new(mutex: &'a RawMutex, may_borrow: bool) -> Result<Self, Error> {
        let connection = Connection::get();
        let site = connection.site(&mutex.word)?;
        Ok(Self {
            mutex,
            connection,
            site,
            grant: None,
            dead: OwnerId::NONE,
            may_borrow,
            lent: false,
            loan_ended: false,
        })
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

    pub(super) fn block(mut self, patience: &mut Patience) -> Result<Acquired, Error> {
        let result = loop {
            let request = match self.step(*patience) {
                Step::Ask(request) => request,
                Step::Done(result) => break result,
            };
            if let Err(error) = self.hear(self.send(&request), 0) {
                break Err(error);
            }
            if let Patience::Until(timeout) = patience {
                timeout.pin(self.connection);
            }
        };
        if self.holds_grant() {
            // Others may be queued behind a grant that was of no use.
            self.connection.ask(&Request::new(Op::Cancel));
        }
        result
    }

    /// A client that sleeps for its answer gives its core to the heir, and a loan would come too late
    /// to stop a convoy. So it asks for one without sleeping first.
    fn send(&self, request: &Request) -> Answer {
        let is_try = request.has(flag::NO_WAIT);
        let sleeps = self.connection.setup().parking == Parking::NOTIFICATION;
        if is_try || (sleeps && self.may_borrow && request.owner == OwnerId::NONE) {
            let answer =
                self.connection.ask(&Request { flags: request.flags | flag::NO_WAIT, ..*request });
            if is_try || answer != Answer::failed(Error::WouldBlock) {
                return answer;
            }
        }
        self.connection.block(request)
    }

    pub fn holds_grant(&self) -> bool {
        self.grant.is_some()
    }

    /// Takes in the answer to a request that was made in `slot`.
    pub fn hear(&mut self, answer: Answer, slot: u8) -> Result<(), Error> {
        answer.result()?;
        self.grant = None;
        self.lent = answer == Answer::LOAN;
        self.loan_ended &= !self.lent;
        if let Some(dead) = answer.grant() {
            self.grant = self.connection.mailbox().slots.get(usize::from(slot));
            self.dead = dead;
        }
        Ok(())
    }

    pub fn step(&mut self, patience: Patience) -> Step {
        let me = self.connection.owner().0;
        loop {
            // Pairs with the release that sealed the word, for a `Once`.
            let word = self.mutex.word.load(Acquire);
            let owner = OwnerId(word & OwnerId::MASK);
            let held = owner != OwnerId::NONE && word & IDLE == 0;
            let abandoned = held && owner == self.dead;

            if word == SEALED {
                return Step::Done(Err(Error::NotRecoverable));
            } else if word == FREE || (self.holds_grant() && (!held || abandoned)) {
                let died = abandoned || word & DIED != 0;
                if self.replace(word, if died { me | DIED } else { me }) {
                    self.confirm_claim();
                    return Step::Done(Ok(if died {
                        Acquired::OwnerDied
                    } else {
                        Acquired::Consistent
                    }));
                }
            } else if self.may_borrow
                && !self.loan_ended
                && (word == me | LOAN | IDLE || (self.lent && word == RELEASED))
            {
                if self.borrow(word, me) {
                    return Step::Done(Ok(Acquired::Consistent));
                }
            } else if word & IDLE != 0 {
                // The borrower must not take it again ahead of this contender.
                self.replace(word, RELEASED);
            } else if held && patience == Patience::Try && self.seems_alive(owner) {
                return Step::Done(Err(Error::WouldBlock));
            } else if word & WAITERS != 0 || self.replace(word, word | WAITERS) {
                let request = self.view(word | WAITERS);
                let flags = if self.may_borrow { flag::MAY_BORROW } else { 0 };
                return Step::Ask(match patience {
                    Patience::Try => Request { flags: flags | flag::NO_WAIT, ..request },
                    Patience::Until(timeout) => timeout.limit(Request { flags, ..request }),
                });
            }
        }
    }

    /// A request that tells the server that the word was seen as `word`.
    fn view(&self, word: u32) -> Request {
        let expected = self.site.observe(word.into(), || self.mutex.word.load(Relaxed).into());
        Request {
            place: self.site.place,
            expected,
            owner: OwnerId(word & OwnerId::MASK),
            ..Request::new(Op::Lock)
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

    /// Takes the word first and checks the loan after, so that a loan called in at any time before
    /// the taking is seen to be.
    fn borrow(&mut self, word: u32, me: u32) -> bool {
        if !self.replace(word, me | LOAN) {
            return false;
        }
        fence(SeqCst);
        let mailbox = self.connection.mailbox();
        let left = mailbox.loan.load(Relaxed);
        self.loan_ended = left == 0
            || mailbox.borrowed.load(Relaxed) != self.site.place.key().0
            || mailbox.loan.compare_exchange(left, left - 1, Relaxed, Relaxed).is_err();
        if self.loan_ended && self.mutex.release(me | LOAN, false) == Ok(true) {
            self.mutex.request_hand_off();
        }
        !self.loan_ended
    }

    /// Spares a failing `try_lock` a request. A wrong "no" costs only that request.
    fn seems_alive(&self, owner: OwnerId) -> bool {
        let generation = &self.connection.mailbox().peer_generations[owner.client().index()];
        generation.load(Relaxed) == owner.generation()
    }
}

impl RawMutex {
    /// Waits on `word` while it holds `expected`, and then takes this lock. A wake, or
    /// [`requeue_to_mutex`](crate::futex::requeue_to_mutex), moves the caller straight to the lock's
    /// queue. The timeout covers the wait on `word` alone.
    ///
    /// # Errors
    /// Those of a wait and those of a lock. The caller then does not hold the lock.
    pub fn wait_then_lock<W: Word>(
        &self,
        word: &W,
        expected: W::Value,
        timeout: impl Into<Timeout>,
    ) -> Result<Acquired, Error> {
        let wait = Wait::new(word, expected).timeout(timeout);
        self.lock_after_wait(wait, false)?.block(&mut { Patience::FOREVER })
    }

    /// Waits, and returns the contender with which to take the lock afterwards.
    #[inline]
    pub(super) fn lock_after_wait(
        &self,
        wait: Wait,
        hand_off: bool,
    ) -> Result<Contender<'_>, Error> {
        let mut contender = Contender::new(self, false)?;
        let flags =
            if hand_off { flag::RELOCK_OTHER | flag::UNLOCK_OTHER } else { flag::RELOCK_OTHER };
        let request = wait.with_other(&self.word, flags, 0).request(contender.connection)?;
        contender.hear(contender.connection.block(&request), 0)?;
        Ok(contender)
    }

    /// Makes the owner, if there is one, come to the server when it unlocks, and says what it saw.
    pub(crate) fn announce_waiters(&self) -> Result<Request, Error> {
        let contender = Contender::new(self, false)?;
        loop {
            let word = self.word.load(Relaxed);
            if word & OwnerId::MASK == 0 || word & IDLE != 0 || word == SEALED {
                return Ok(contender.view(RELEASED));
            }
            if contender.replace(word, word | WAITERS) {
                return Ok(contender.view(word | WAITERS));
            }
        }
    }
}
