//! Handing a semaphore's permits straight to its sleepers.
//!
//! A sleeper that is handed a permit need not touch the semaphore again, so the memory is free as
//! soon as its sleepers have been woken. Such a permit is not in the word, and the server never
//! writes one. So if the sleeper dies before it takes the permit, the server hands it to the next
//! sleeper or, with none, keeps it as an **orphan** for the next client that comes to wait.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::request::Posted;
use microkit_futex_abi::{Answer, ClientId, ClientSet, Error, Key, Place};

use crate::arguments::{Seen, Waiting};
use crate::ids::WaiterId;
use crate::records::WaitKind;
use crate::wake::ANY_MASK;
use crate::{Core, Decision, Handled, Platform, done};

impl<P: Platform> Core<'_, P> {
    /// `Acquire`: takes an orphaned permit, or else waits as `Wait` does.
    #[inline(never)]
    pub(crate) fn acquire(
        &mut self,
        caller: ClientId,
        word: Seen,
        waiting: Waiting,
        is_first_sleeper: bool,
        is_try: bool,
    ) -> Handled {
        self.check_lock(caller, word.place)?;
        let key = word.place.key();
        if is_first_sleeper {
            // If the word has changed, a later sleeper may have been handed a permit of this use.
            if self.still_holds(word) {
                self.state.permit_holders = self.state.permit_holders.difference(self.holders(key));
                self.forget_orphans(self.orphans(key));
            }
        } else if let Some(orphan) = self.orphans(key).next() {
            self.forget_orphans(ClientSet::of(orphan));
            self.note_permit(caller, key);
            return Ok(Decision::Answer(Answer::PERMIT));
        }
        if is_try {
            return Err(Error::WouldBlock);
        }
        self.wait_as(WaitKind::Permit, caller, word, waiting)
    }

    /// `Post`: hands out `permits`, best sleeper first, makes `wakes`, and reports what it found.
    ///
    /// A poster with more permits than there are sleepers must add the rest to the word before
    /// anybody is woken, since the word may then be freed. So its first request hands out all or
    /// none, and its second hands out as many as it can and wakes others for the permits added.
    #[inline(never)]
    pub(crate) fn post(
        &mut self,
        caller: ClientId,
        place: Place,
        permits: u32,
        wakes: u64,
    ) -> Handled {
        self.check_lock(caller, place)?;
        let key = place.key();
        let turnstile = self.refresh_and_find(key, false)?;
        self.move_counter(key);

        let queue = self.state.queue(turnstile);
        let sleepers = queue.filter(|&waiter| self.state[waiter].kind == WaitKind::Permit);
        let sleepers = sleepers.take(permits as usize).count() as u32;
        let orphans = self.orphans(key);
        let is_idle = turnstile.is_none() && orphans.is_empty() && self.holders(key).is_empty();
        if sleepers == permits || wakes != 0 {
            self.hand_out_permits(key, sleepers);
        }
        if wakes != 0 {
            self.wake_key(None, key, wakes, ANY_MASK)?;
        }
        done(zerocopy::transmute!(Posted {
            sleepers: sleepers as u8,
            orphans: orphans.0.count_ones() as u8,
            is_idle: is_idle.into(),
            reserved: 0,
        }))
    }

    /// Passes on the permit that `client`, which has just died, was handed and never took.
    pub(crate) fn pass_on_permit(&mut self, client: ClientId) {
        let key = self.state[client].permit;
        let had_permit = self.holders(key).contains(client);
        self.state.permit_holders.remove(client);
        if had_permit && self.hand_out_permits(key, 1) == 0 {
            self.state[client].orphaned_permit = key;
            self.state.orphaned_permits.insert(client);
            self.advertise_orphans();
        }
    }

    /// Returns how many sleepers got one.
    fn hand_out_permits(&mut self, key: Key, count: u32) -> u32 {
        let turnstile = self.state.find(key).filter(|&at| !self.state[at].is_lock);
        let mut cursor = turnstile.and_then(|turnstile| self.state[turnstile].first.get());
        let mut handed = 0;
        while let Some(waiter) = cursor.filter(|_| handed < count) {
            cursor = self.state[waiter].next.get();
            if self.state[waiter].kind == WaitKind::Permit {
                self.note_permit(waiter.client(), key);
                self.complete(WaiterId::new(waiter.client(), 0), Answer::PERMIT);
                handed += 1;
            }
        }
        handed
    }

    fn note_permit(&mut self, client: ClientId, key: Key) {
        self.state[client].permit = key;
        self.state.permit_holders.insert(client);
        // The release of the answer that follows publishes this.
        self.platform.mailbox(client).has_permit.store(1, Relaxed);
    }

    /// The clients that were handed a permit of `key` and have not taken it.
    fn holders(&mut self, key: Key) -> ClientSet {
        let mut holders = ClientSet::EMPTY;
        for client in self.state.permit_holders {
            if self.state[client].permit != key {
                continue;
            }
            match self.platform.mailbox(client).has_permit.load(Relaxed) {
                0 => self.state.permit_holders.remove(client),
                _ => holders.insert(client),
            }
        }
        holders
    }

    /// The clients that died with a permit of `key`.
    fn orphans(&self, key: Key) -> ClientSet {
        let dead = self.state.orphaned_permits.filter(|&it| self.state[it].orphaned_permit == key);
        dead.map(ClientSet::of).fold(ClientSet::EMPTY, ClientSet::union)
    }

    fn forget_orphans(&mut self, orphans: ClientSet) {
        if !orphans.is_empty() {
            self.state.orphaned_permits = self.state.orphaned_permits.difference(orphans);
            self.advertise_orphans();
        }
    }

    /// Tells each client whether a try at a semaphore that looks empty is worth a request.
    #[cold]
    fn advertise_orphans(&self) {
        let regions = self
            .state
            .orphaned_permits
            .filter_map(|dead| self.config.region(self.state[dead].orphaned_permit));
        let concerned = regions.map(|it| it.writers).fold(ClientSet::EMPTY, ClientSet::union);
        for client in self.config.all_clients() {
            let flag = &self.platform.mailbox(client).orphaned_permits;
            flag.store(concerned.contains(client).into(), Relaxed);
        }
    }
}
