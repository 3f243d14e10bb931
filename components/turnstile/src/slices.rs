//! Time slices for a group of equals, with a hint against preemption.
//!
//! The members of a group that share a core form a round robin, which the configuration calls their
//! `rota`. The one whose turn it is runs one priority above the rest. If it has nothing to do they run
//! anyway, so an idle member holds up nobody.

use microkit_futex_abi::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex_abi::atomic::fence;
use microkit_futex_abi::{ClientId, ClientSet, Error};

use crate::alarm::NEVER;
use crate::ids::WaiterSet;
use crate::{Core, Handled, Platform, done};

fn nanoseconds(microseconds: u32) -> u64 {
    u64::from(microseconds) * 1000
}

impl<P: Platform> Core<'_, P> {
    /// Gives the first turn of each round robin to its first member.
    pub(crate) fn start_round_robins(&mut self) {
        for client in self.config.all_clients() {
            if { self.config.client(client).rota }.next() == Some(client) {
                let now = self.platform.now();
                self.start_turn(client, now);
                self.alarm.set(&mut self.platform, self.state[client].turn_ends, now);
            }
        }
    }

    /// `Yield`: passes the turn on if it is the caller's. `NotPermitted` outside a group.
    #[inline(never)]
    pub(crate) fn yield_turn(&mut self, caller: ClientId, if_wanted: bool) -> Handled {
        if self.config.client(caller).rota.is_empty() {
            return Err(Error::NotPermitted);
        }
        // The extension that prompted a member to yield may have ended before its request came.
        let is_due = self.state[caller].extended_at != NEVER || !if_wanted;
        if self.state.turns.contains(caller) && is_due {
            let now = self.platform.now();
            self.pass_turn(caller, now);
            let deadline = self.next_turn_end();
            self.alarm.set(&mut self.platform, deadline, now);
        }
        done(0)
    }

    /// Ends or extends the turns whose time is up.
    pub(crate) fn end_due_turns(&mut self, now: u64) {
        for member in self.state.turns {
            if self.state[member].turn_ends <= now && !self.extend_turn(member, now) {
                self.pass_turn(member, now);
            }
        }
    }

    /// When the first of the present turns will be up.
    pub(crate) fn next_turn_end(&self) -> u64 {
        self.state.turns.map(|member| self.state[member].turn_ends).min().unwrap_or(NEVER)
    }

    /// Grants the one extension of a turn, if the member is in a section. Returns whether it did.
    fn extend_turn(&mut self, member: ClientId, now: u64) -> bool {
        if self.state[member].extended_at != NEVER {
            return false;
        }
        let hint = self.platform.hint(member);
        hint.running.store(0, Relaxed);
        hint.wanted.store(1, Relaxed);
        fence(SeqCst);
        // A member turns `handed` into a hold before it clears it, so this order misses neither.
        if hint.handed.load(SeqCst) == 0 && hint.holds.load(SeqCst) == 0 {
            return false;
        }
        let extension = nanoseconds(self.config.client(member).extension_microseconds);
        self.state[member].extended_at = now;
        self.state[member].turn_ends = now.saturating_add(extension);
        true
    }

    /// Gives the turn to the next member that can run, or back to `member` if there is none.
    fn pass_turn(&mut self, member: ClientId, now: u64) {
        let config = self.config.client(member);
        let hint = self.platform.hint(member);
        hint.running.store(0, Relaxed);
        hint.wanted.store(0, Relaxed);
        // What it used of an extension comes out of its next slice.
        let used = now.saturating_sub(self.state[member].extended_at);
        self.state[member].debt = used.min(nanoseconds(config.slice_microseconds) / 2);
        self.state.turns.remove(member);
        self.state.unsettled.insert(member);

        let later = u64::MAX << member.number() << 1;
        let mut in_turn = ClientSet(config.rota.0 & later).chain(ClientSet(config.rota.0 & !later));
        let next = in_turn.find(|&next| {
            self.state[next].ending().is_none()
                && !self.state[next].queued.meets(WaiterSet::BLOCKING)
        });
        self.start_turn(next.unwrap_or(member), now);
    }

    fn start_turn(&mut self, member: ClientId, now: u64) {
        let slice = nanoseconds(self.config.client(member).slice_microseconds);
        let ends = now.saturating_add(slice.saturating_sub(self.state[member].debt));
        self.state[member].turn_ends = ends;
        self.state[member].extended_at = NEVER;
        self.state.turns.insert(member);
        self.state.unsettled.insert(member);
        self.platform.hint(member).running.store(1, Relaxed);
    }

    /// A new life is in none of the sections that the last one was.
    pub(crate) fn clear_hint(&self, client: ClientId) {
        if !self.config.client(client).rota.is_empty() {
            self.platform.hint(client).holds.store(0, Relaxed);
            self.platform.hint(client).handed.store(0, Relaxed);
        }
    }
}
