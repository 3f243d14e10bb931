//! Lending time: the owner at the end of a chain runs on a blocked waiter's scheduling context.
//!
//! The **lender** is the waiter of the highest base priority, and the oldest among equals, of those
//! that are stuck behind the owner and may lend to it. One that is below the owner lends nothing,
//! since its small budget could then hold up more urgent work. While a loan lasts, the lender has no
//! context and the **borrower**'s own is bound to nobody.
//!
//! After each event that may have changed a chain, the loans are chosen afresh and the contexts are
//! moved to match. So no handler needs to know of lending, and none can forget to end a loan.
//!
//! A thread without a context does not run. So a lender that parks by suspension is suspended only if
//! it gets its context back before its wait ends, which spares most loans two system calls.
//!
//! The kernel refuses to bind a context that has no budget left to a thread that is blocked. Such a
//! thread could not have run yet, but it must have the context by the time that it can:
//!
//! | The thread | What the server does |
//! | --- | --- |
//! | Is in one of the server's waits | It tries again when that wait ends. |
//! | Makes no protected calls | It suspends the thread, binds, and resumes it, which repeats its receive. |
//! | May be in a call, which a suspension would cancel | It tries again after `RETRY_INTERVAL`. |

use core::cmp::Reverse;

use microkit_futex_abi::extension::Lending;
use microkit_futex_abi::{ClientId, ClientSet};

use crate::alarm::NEVER;
use crate::ids::{WaiterId, WaiterSet};
use crate::{Core, Effect, Platform};

/// In nanoseconds.
const RETRY_INTERVAL: u64 = 1_000_000;

/// Where the scheduling contexts are. Each is named by the client that it belongs to.
#[derive(Default)]
pub struct Contexts {
    /// The clients that are not bound to their own context.
    pub unbound: ClientSet,
    /// Those of them that have their `lender`'s, and those whose own is with a borrower.
    pub borrowers: ClientSet,
    pub lent: ClientSet,
    /// The lenders that can wait without being suspended, and those that now do.
    pub need_no_suspension: ClientSet,
    pub unsuspended: ClientSet,
    /// The clients that are suspended until the contexts have been moved. Empty between events.
    suspended: ClientSet,
    /// Whether the kernel refused a move that no request is sure to follow.
    needs_timer: bool,
}

impl Contexts {
    pub fn new(lending: &Lending) -> Self {
        // A hostile client can post a wait and go on into a call or a receive, which must be cancelled.
        let others = lending.callers.union(lending.receivers);
        Self { need_no_suspension: lending.lenders().difference(others), ..Self::default() }
    }
}

impl<P: Platform> Core<'_, P> {
    /// Restores the invariant of the scheduling contexts, as far as the kernel allows just now.
    #[inline(never)]
    pub(crate) fn settle_contexts(&mut self, lending: &Lending) {
        let wanted = self.choose_lenders(lending);
        let had_timer = core::mem::take(&mut self.contexts.needs_timer);
        for borrower in self.contexts.borrowers {
            let (lender, chosen) =
                (self.state[borrower].lender, self.state[borrower].chosen_lender);
            if !wanted.contains(borrower) || lender != chosen {
                self.end_loan(lending, ClientId::new(lender), borrower);
            }
        }
        for borrower in wanted.difference(self.contexts.borrowers) {
            self.start_loan(lending, ClientId::new(self.state[borrower].chosen_lender), borrower);
        }
        for client in self.contexts.unsuspended.difference(self.contexts.lent) {
            self.contexts.unsuspended.remove(client);
            if self.is_parked(client) {
                self.platform.apply(client, Effect::Suspend);
            }
        }
        // This also undoes the first steps of a loan that could not be made.
        let Contexts { unbound, borrowers, lent, .. } = self.contexts;
        for client in unbound.difference(borrowers).difference(lent) {
            if self.bind(lending, client, client) {
                self.contexts.unbound.remove(client);
            }
        }
        for client in core::mem::take(&mut self.contexts.suspended) {
            self.platform.apply(client, Effect::Resume);
        }

        if self.contexts.needs_timer && !had_timer && self.config.has_timer() {
            let now = self.platform.now();
            self.alarm.set(&mut self.platform, now.saturating_add(RETRY_INTERVAL), now);
        }
    }

    /// When the timer must next fire so that a refused move is tried again.
    pub(crate) fn next_retry(&self, now: u64) -> u64 {
        if self.contexts.needs_timer { now.saturating_add(RETRY_INTERVAL) } else { NEVER }
    }

    /// Returns the clients that should borrow, and sets the `chosen_lender` of each.
    #[inline]
    fn choose_lenders(&mut self, lending: &Lending) -> ClientSet {
        let mut owners = ClientSet::EMPTY;
        for waiter in self.state.lenders {
            let Some(owner) = self.state.end_of_chain(waiter) else { continue };
            let claim = |client: ClientId| {
                let ticket = self.state[WaiterId::new(client, 0)].rank.ticket();
                (self.state[client].base_priority, Reverse(ticket))
            };
            let is_best = if owners.contains(owner) {
                claim(waiter) > claim(ClientId::new(self.state[owner].chosen_lender))
            } else {
                self.state[waiter].base_priority >= self.state[owner].base_priority
            };
            if is_best && lending.lenders_of[owner.index()].contains(waiter) {
                self.state[owner].chosen_lender = waiter.number();
                owners.insert(owner);
            }
        }
        owners
    }

    #[inline]
    fn start_loan(&mut self, lending: &Lending, lender: ClientId, borrower: ClientId) {
        if !self.contexts.lent.contains(lender)
            && self.unbind_own(lending, lender)
            && self.unbind_own(lending, borrower)
            && self.bind(lending, lender, borrower)
        {
            self.state[borrower].lender = lender.number();
            self.contexts.borrowers.insert(borrower);
            self.contexts.lent.insert(lender);
            self.platform.trace_loan(borrower, Some(lender));
        }
    }

    #[inline]
    fn end_loan(&mut self, lending: &Lending, lender: ClientId, borrower: ClientId) {
        if self.unbind(lending, lender, borrower) {
            self.contexts.borrowers.remove(borrower);
            self.contexts.lent.remove(lender);
            self.platform.trace_loan(borrower, None);
        }
    }

    #[inline]
    fn unbind_own(&mut self, lending: &Lending, client: ClientId) -> bool {
        let is_unbound =
            self.contexts.unbound.contains(client) || self.unbind(lending, client, client);
        if is_unbound {
            self.contexts.unbound.insert(client);
        }
        is_unbound
    }

    #[inline]
    fn unbind(&mut self, lending: &Lending, context: ClientId, thread: ClientId) -> bool {
        // The kernel would give it the context of whoever called it while it had none.
        if lending.receivers.contains(thread) {
            self.suspend_for_move(thread);
        }
        self.platform.unbind(context, thread) || self.retry_later(true)
    }

    #[inline]
    fn bind(&mut self, lending: &Lending, context: ClientId, thread: ClientId) -> bool {
        // A thread whose wait has ended counts as blocked until it has been signalled.
        self.platform.flush();
        self.platform.bind(context, thread) || self.bind_to_blocked(lending, context, thread)
    }

    #[cold]
    fn bind_to_blocked(&mut self, lending: &Lending, context: ClientId, thread: ClientId) -> bool {
        let is_suspended = !lending.callers.contains(thread) && self.suspend_for_move(thread);
        (is_suspended && self.platform.bind(context, thread))
            || self.retry_later(!self.is_parked(thread))
    }

    /// Returns false for a client that is parked or dead, which must not be resumed afterwards.
    #[inline(never)]
    fn suspend_for_move(&mut self, client: ClientId) -> bool {
        let can_run = self.is_alive(client) && !self.is_parked(client);
        if can_run && !self.contexts.suspended.contains(client) {
            self.contexts.suspended.insert(client);
            self.platform.apply(client, Effect::Suspend);
        }
        can_run
    }

    fn is_parked(&self, client: ClientId) -> bool {
        self.state[client].queued.meets(WaiterSet::BLOCKING)
    }

    /// Has the next event move the contexts again. Returns false, for the move that failed.
    #[cold]
    fn retry_later(&mut self, needs_timer: bool) -> bool {
        self.state.needs_review = true;
        self.contexts.needs_timer |= needs_timer;
        false
    }
}
