//! Moving waiters to another word, or to a lock.

use microkit_futex_abi::{ClientId, ClientSet, Error, Key};

use crate::arguments::Requeue;
use crate::ids::WaiterId;
use crate::records::WaitKind;
use crate::validate::Owner;
use crate::wake::ANY_MASK;
use crate::{Core, Handled, Platform, done};

impl<P: Platform> Core<'_, P> {
    /// `Requeue`: if the source is still as it was seen, wakes its best waiters and moves
    /// the next to the target. Answers with both numbers.
    ///
    /// It is all or nothing: if a waiter cannot be moved to the lock, or moving one would close a
    /// cycle, the request fails and nobody has been woken or moved.
    #[inline(never)]
    pub(crate) fn requeue(&mut self, caller: ClientId, requeue: Requeue) -> Handled {
        let Requeue { wake_count, move_count, to_lock, .. } = requeue;
        let (source, target) = (requeue.source.place.key(), requeue.target.place.key());
        self.check_place(caller, requeue.source.place)?;
        let region = self.check_place(caller, requeue.target.place)?;
        let owner = self.check_owner(region, requeue.owner)?;
        if source == target {
            return Err(Error::SameWord);
        }
        // A lock's waiters are never woken, and only a lock's owner can be named.
        if (to_lock && wake_count != 0) || (!to_lock && owner != Owner::Nobody) {
            return Err(Error::Invalid);
        }
        let from = self.refresh_and_find(source, false)?;
        let onto = self.refresh_and_find(target, to_lock)?;
        if !self.still_holds(requeue.source) {
            return Err(Error::ValueChanged);
        }

        // These are the movers that the move would bind to the target's inheritor.
        let mut binding = ClientSet::EMPTY;
        for waiter in self.state.queue(from).skip(wake_count as usize).take(move_count as usize) {
            let record = &self.state[waiter];
            if to_lock && !(record.kind == WaitKind::Relock && record.lock == target) {
                return Err(Error::MixedUse);
            }
            let client = waiter.client();
            // A move to a lock begins a new wait, which has none of the old one's flags.
            let can_fail = to_lock || !self.state.allows_cycle(client);
            if waiter.is_blocking() && self.state.stuck_at(client).is_some() && can_fail {
                binding.insert(client);
            }
        }
        let holder = owner.alive().filter(|_| self.still_holds(requeue.target));
        if let Some(inheritor) = holder.or_else(|| self.state[onto?].inheritor()) {
            self.refuse_cycle(caller, binding, inheritor)?;
        }

        let woken = self.wake_key(Some(caller), source, wake_count.into(), ANY_MASK)?;
        let mut moved = 0;
        while u64::from(moved) < move_count
            && let Some(waiter) =
                self.state.find(source).and_then(|from| self.state[from].first.get())
        {
            if to_lock {
                self.move_to_lock(waiter, holder);
            } else if self.move_to_word(waiter, target).is_err() {
                break;
            }
            moved += 1;
        }
        if let Some(onto) = self.state.find(target) {
            self.break_cycle(onto);
        }
        done(woken | moved << 16)
    }

    /// The waiter keeps its deadline, and goes behind its equals on the new word.
    fn move_to_word(&mut self, waiter: WaiterId, key: Key) -> Result<(), Error> {
        let turnstile = self.refresh_and_find(key, false)?;
        self.state.dequeue(waiter);
        let turnstile = turnstile.unwrap_or_else(|| self.state.find_or_take(key, false));
        self.state.issue_ticket(waiter);
        self.state.enqueue(waiter, turnstile);
        self.trace_wait(waiter);
        Ok(())
    }
}
