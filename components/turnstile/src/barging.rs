//! Bounded barging: letting a running client take a lock ahead of an equal that has been granted it.
//!
//! With strict hand-off, equals would form a convoy, with a context switch for every critical
//! section. So a client that finds a lock released may take it up to `MAX_BARGES` times with no
//! request, until the grantee gets the CPU. Each waiter is passed over in this way at most once.

use microkit_futex_abi::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex_abi::mailbox::MAX_BARGES;
use microkit_futex_abi::{ClientId, Key};

use crate::ids::TurnstileId;
use crate::{Core, Platform};

impl<P: Platform> Core<'_, P> {
    /// Lets `barger` barge at the lock if that delays nobody above it, and returns whether it may.
    pub(crate) fn allow_barging(&mut self, barger: ClientId, turnstile: TurnstileId) -> bool {
        let Some(grantee) = self.state[turnstile].grantee.get() else { return false };
        let client = &self.state[barger];
        let priority = self.state[grantee.client()].effective_priority;
        // A priority that it only inherits could end in the middle of its section.
        let is_equal = client.base_priority.max(client.ceiling) == priority
            && client.effective_priority == priority;
        let is_allowed = is_equal
            && !self.state[grantee].passed_over
            && grantee.client() != barger
            && self.state[turnstile].inheritor() == Some(grantee.client());
        if is_allowed {
            self.state[grantee].passed_over = true;
            let key = self.state[turnstile].key;
            self.state[barger].barges_at = key;
            self.platform.mailbox(barger).barges_at().store(key.0, Relaxed);
            self.state.bargers.insert(barger);
            self.platform.mailbox(barger).barges_left().store(MAX_BARGES, Relaxed);
        }
        is_allowed
    }

    /// Ends every permission to barge at the locks that `at_lock` picks.
    #[inline]
    pub(crate) fn revoke_barging(&mut self, at_lock: impl Fn(Key) -> bool) {
        for barger in self.state.bargers {
            if at_lock(self.state[barger].barges_at) {
                self.state.bargers.remove(barger);
                // The barger takes the word first and reads this after, so one of us sees the other.
                self.platform.mailbox(barger).barges_left().store(0, SeqCst);
            }
        }
    }
}
