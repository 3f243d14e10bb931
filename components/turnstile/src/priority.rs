//! The priorities that a client has without inheriting: its base, and its ceilings.

use microkit_futex_abi::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex_abi::atomic::fence;
use microkit_futex_abi::{ClientId, Error};

use crate::{Core, Handled, Platform, done};

impl<P: Platform> Core<'_, P> {
    /// `SetPriority` and `SetPriorityOf`: sets the base priority of `client`. For a dead
    /// one it holds in its next life.
    #[inline(never)]
    pub(crate) fn set_base_priority(&mut self, client: ClientId, priority: u64) -> Handled {
        let priority = self.check_priority(client, priority)?;
        self.record_base_priority(client, priority);
        // A client reports only the ceilings that are above its base, so the others are read here.
        // It writes `ceiling` and then reads `base_priority`, so one of us sees the other.
        fence(SeqCst);
        let ceiling = self.platform.mailbox(client).ceiling.load(Relaxed);
        self.state[client].ceiling = self.check_priority(client, ceiling.into()).unwrap_or(0);
        done(0)
    }

    /// `SetCeiling`: runs the caller at `ceiling` or above, until its next such request.
    #[inline(never)]
    pub(crate) fn set_ceiling(&mut self, caller: ClientId, ceiling: u64) -> Handled {
        self.state[caller].ceiling = self.check_priority(caller, ceiling)?;
        self.state.unsettled.insert(caller);
        done(0)
    }

    /// Gives a client that has died the priority that it was configured with, and no ceiling.
    pub(crate) fn reset_priority(&mut self, client: ClientId) {
        self.state[client].ceiling = 0;
        self.platform.mailbox(client).ceiling.store(0, Relaxed);
        self.record_base_priority(client, self.config.client(client).priority);
    }

    /// Also tells the client, which compares its ceilings with it.
    pub(crate) fn record_base_priority(&mut self, client: ClientId, priority: u8) {
        self.state[client].base_priority = priority;
        self.state.unsettled.insert(client);
        self.platform.mailbox(client).base_priority.store(u32::from(priority) + 1, Relaxed);
        if priority < self.config.client(client).priority {
            self.state.lowered.insert(client);
        } else {
            self.state.lowered.remove(client);
        }
    }

    fn check_priority(&self, client: ClientId, priority: u64) -> Result<u8, Error> {
        let limit = self.config.client(client).priority_limit;
        let priority = u8::try_from(priority).ok().filter(|&priority| priority <= limit);
        priority.filter(|_| self.adjustable.contains(client)).ok_or(Error::NotPermitted)
    }
}
