//! Figures that a client may ask for, about itself and its own regions.

use microkit_futex_abi::request::Figure;
use microkit_futex_abi::{ClientId, Error, Request};

use crate::{Core, Handled, Platform, done};

impl<P: Platform> Core<'_, P> {
    #[inline(never)]
    pub(crate) fn query(&mut self, caller: ClientId, request: &Request) -> Handled {
        let figure: Figure = zerocopy::try_transmute!(request.count).map_err(|_| Error::Invalid)?;
        let key = request.place.key();
        let client = &self.state[caller];
        done(match figure {
            Figure::BasePriority => client.base_priority.into(),
            Figure::EffectivePriority => client.effective_priority.into(),
            Figure::TimesBlocked => client.times_blocked,
            Figure::Requests => client.requests,
            Figure::Waiters => {
                self.check_place(caller, request.place)?;
                self.state
                    .find(key)
                    .map_or(0, |turnstile| self.state.queue(turnstile).count() as u32)
            }
            Figure::Turnstiles => {
                for writer in self.check_place(caller, request.place)?.writers {
                    self.retire_claimed_grants(writer);
                }
                self.state.pool.in_use_by_region[usize::from(key.region())].into()
            }
        })
    }

    fn retire_claimed_grants(&mut self, client: ClientId) {
        for heir in self.state[client].heirs.of(client) {
            if let Some(turnstile) = self.state[heir].turnstile.get() {
                self.retire_heir_if_claimed(turnstile);
            }
        }
    }
}
