//! Statistics that a client may ask for, about itself and its own regions.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::request::Figure;
use microkit_futex_abi::{ClientId, Place};

use crate::{Core, Handled, Platform, done};

impl<P: Platform> Core<'_, P> {
    /// `Query`: answers with a statistic. The base priority also goes in
    /// the mailbox, where the server then keeps it up to date.
    #[inline(never)]
    pub(crate) fn query(&mut self, caller: ClientId, figure: Figure, place: Place) -> Handled {
        let key = place.key();
        let client = &self.state[caller];
        done(match figure {
            Figure::BasePriority => {
                let priority = client.base_priority;
                self.platform.mailbox(caller).base_priority.store(u32::from(priority) + 1, Relaxed);
                priority.into()
            }
            Figure::EffectivePriority => client.effective_priority.into(),
            Figure::TimesBlocked => client.times_blocked,
            Figure::Requests => client.requests,
            Figure::Waiters => {
                self.check_place(caller, place)?;
                self.state
                    .find(key)
                    .map_or(0, |turnstile| self.state.queue(turnstile).count() as u32)
            }
            Figure::Turnstiles => {
                for writer in self.check_place(caller, place)?.writers {
                    self.retire_claimed_grants(writer);
                }
                self.state.pool.in_use_by_region[usize::from(key.region())].into()
            }
        })
    }

    fn retire_claimed_grants(&mut self, client: ClientId) {
        for grantee in self.state[client].grantees.of(client) {
            if let Some(turnstile) = self.state[grantee].turnstile.get() {
                self.retire_grant_if_claimed(turnstile);
            }
        }
    }
}
