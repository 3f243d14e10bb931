//! Lending a released lock to an equal of its heir.

use microkit_futex_abi::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex_abi::mailbox::LOAN_LENGTH;
use microkit_futex_abi::{ClientId, Key};

use crate::records::TurnstileId;
use crate::{Core, Platform};

impl<P: Platform> Core<'_, P> {
    /// Lets a running client use the lock until its heir, an equal, gets the CPU. Otherwise equals
    /// would form a convoy, with a context switch for every critical section.
    pub(crate) fn lend(&mut self, borrower: ClientId, turnstile: TurnstileId) -> bool {
        let Some(heir) = self.state[turnstile].heir.get() else { return false };
        let (client, heirs_priority) =
            (&self.state[borrower], self.state[heir.client()].effective_priority);
        let lendable = !self.state[heir].passed_over
            && heir.client() != borrower
            && self.state[turnstile].inheritor() == Some(heir.client())
            && client.base_priority == heirs_priority
            && client.effective_priority == heirs_priority;
        if lendable {
            self.state[heir].passed_over = true;
            let key = self.state[turnstile].key;
            self.state[borrower].borrowed = key;
            self.platform.mailbox(borrower).borrowed.store(key.0, Relaxed);
            self.state.borrowers.insert(borrower);
            self.platform.mailbox(borrower).loan.store(LOAN_LENGTH, Relaxed);
        }
        lendable
    }

    #[inline]
    pub(crate) fn call_in_loans(&mut self, of_lock: impl Fn(Key) -> bool) {
        for borrower in self.state.borrowers {
            if of_lock(self.state[borrower].borrowed) {
                self.state.borrowers.remove(borrower);
                self.platform.mailbox(borrower).loan.store(0, SeqCst);
            }
        }
    }
}
