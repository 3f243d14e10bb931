//! Each request: its checks, in the order that decides which error wins, and then its work.

use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::request::{Figure, flag};
use microkit_futex_abi::{
    Answer, ClientId, ClientSet, Ending, Error, Key, Operation, OwnerId, Parking, Place, Request,
};
use microkit_futex_turnstile::Effect;

use super::{ANY, Call, Kind, Limit, Outcome, Reference, Wait, done, require};

impl Reference<'_> {
    /// Returns the answer that the caller gets at once, if it gets one.
    pub fn serve(
        &mut self,
        caller: ClientId,
        request: &Request,
        words: &[(Place, u64)],
    ) -> Option<Answer> {
        let posted = self.mail(caller).status;
        let client = &mut self.clients[caller.index()];
        if client.ending.is_some() || ![status::POSTED, status::POSTED_ASLEEP].contains(&posted) {
            return None;
        }
        client.requests += 1;
        self.unused_wakes.retain(|woken| woken.call() != (caller, 0));

        let outcome = self.handle(caller, request, words);
        self.settle();
        let answer = match outcome {
            Ok(Some(answer)) => answer,
            Err(error) => Answer::failed(error),
            Ok(None) if request.operation() == Some(Operation::Exit) => return None,
            Ok(None) if request.slot != 0 => Answer::PENDING,
            Ok(None) => {
                assert!(self.is_waiting((caller, 0)), "parked with no wait to end");
                self.clients[caller.index()].times_blocked += 1;
                self.mail(caller).status = status::PARKED;
                if self.setting(caller).parking == Parking::SUSPENSION {
                    self.log.effects.push((caller, Effect::Suspend));
                }
                return None;
            }
        };
        self.mail(caller).status = answer.0;
        if posted == status::POSTED_ASLEEP {
            self.log.effects.push((caller, Effect::Signal));
        }
        Some(answer)
    }

    fn handle(&mut self, caller: ClientId, request: &Request, words: &[(Place, u64)]) -> Outcome {
        require(!self.is_waiting((caller, 0)), Error::Busy)?;
        let call = (caller, request.slot);
        let setting = self.setting(caller);
        let named = |mut allowed: ClientSet| {
            allowed.find(|id| u32::from(id.number()) == request.count).ok_or(Error::NotPermitted)
        };
        let supervised = named(ClientSet(setting.supervises.0 & !ClientSet::of(caller).0));
        match request.operation().ok_or(Error::Invalid)? {
            Operation::Wait => self.wait(call, request),
            Operation::WaitAny => self.wait_any(call, request, words),
            Operation::Wake => self.wake_request(caller, request),
            Operation::Requeue => self.requeue(caller, request),
            Operation::Lock => self.lock(call, request),
            Operation::Unlock => {
                self.check_lock(caller, request.place)?;
                let key = request.place.key();
                if request.has(flag::SEALED)
                    && self.look_at(key, true).is_ok()
                    && self.inheritor(key) == Some(caller)
                {
                    self.complete_all(key, Answer::failed(Error::NotRecoverable));
                }
                self.unlock(caller, key);
                done(0)
            }
            Operation::Cancel => {
                require(request.slot <= setting.async_slots, Error::NoSlot)?;
                self.withdraw(caller, request.slot..=request.slot);
                self.pass_on_wakes(caller, request.slot..=request.slot);
                done(0)
            }
            Operation::Now => {
                require(self.config.has_timer != 0, Error::NoTimer)?;
                self.mail(caller).time = self.clock;
                done(0)
            }
            Operation::Sleep => {
                self.check_can_wait(call)?;
                require(request.has(flag::DEADLINE | flag::RELATIVE), Error::Invalid)?;
                let limit = self.limit(caller, request)?;
                let alone = u64::from(caller.number()) << 8 | u64::from(request.slot);
                self.wait_on_keys(call, &[Key::new(Key::SLEEP_REGION, alone)], limit)
            }
            Operation::SetPriority => self.change_base(caller, request.count.into()),
            Operation::Exit => {
                self.end_life(caller, Ending::Exited(request.count as i32));
                Ok(None)
            }
            Operation::Join => self.join(call, named(setting.peers)?, request),
            Operation::Stop => {
                self.end_life(
                    supervised?,
                    Answer(request.expected).ending().ok_or(Error::Invalid)?,
                );
                done(0)
            }
            Operation::Revive => self.revive(supervised?, request),
            Operation::Query => self.query(caller, request),
            // The systems of the model have no time-slice groups.
            Operation::Yield => Err(Error::NotPermitted),
            Operation::PrintTrace => {
                self.log.prints += 1;
                done(0)
            }
            Operation::Call => {
                let announces = self.extension.is_some_and(|it| it.announcers.contains(caller));
                require(announces, Error::NotPermitted).and(done(0))
            }
            Operation::Acquire => self.acquire(call, request),
            Operation::Post => self.post(caller, request),
            Operation::WaitUnlessOutranked => {
                self.check_lock(caller, request.other)?;
                self.wait_as(Kind::Outrankable(request.other.key()), call, request)
            }
            Operation::Outranks => self.outranks(caller, request),
            Operation::SetCeiling => {
                self.clients[caller.index()].ceiling =
                    self.check_priority(caller, request.count.into())?;
                done(0)
            }
            Operation::SetPriorityOf => self.change_base(supervised?, request.other_count),
            Operation::Interrupt => self.interrupt(supervised?, request),
            _ => Err(Error::Invalid),
        }
    }

    /// A blocking wait with nothing but a word and a limit.
    pub(super) fn wait_as(&mut self, kind: Kind, call: Call, request: &Request) -> Outcome {
        require(request.slot == 0, Error::Invalid)?;
        let flags = request.flags
            & (flag::DEADLINE | flag::RELATIVE | flag::INTERRUPTIBLE | flag::ALLOW_CYCLE);
        self.wait(call, &Request { flags, mask: ANY, owner: OwnerId::NONE, ..*request })?;
        self.waits.iter_mut().find(|wait| wait.call() == call).unwrap().kind = kind;
        Ok(None)
    }

    fn wait(&mut self, call @ (client, slot): Call, request: &Request) -> Outcome {
        let (key, other) = (request.place.key(), request.other.key());
        self.check_place(client, request.place)?;
        let owner = self.living_owner(key, request.owner)?;
        require(request.mask != 0, Error::Invalid)?;
        if request.has(flag::RELOCK_OTHER | flag::UNLOCK_OTHER) {
            self.check_lock(client, request.other)?;
            require(other != key, Error::SameWord)?;
            require(slot == 0 && !request.has(flag::WAKE_OTHER), Error::Invalid)?;
        } else if request.has(flag::WAKE_OTHER) {
            self.check_place(client, request.other)?;
        }
        self.look_at(key, false)?;
        // The other word is seen to even if this client turns out to be unable to wait.
        let (can_wait, limit) = (self.check_can_wait(call), self.limit(client, request));

        let unchanged = self.current(request.place) == request.expected;
        if request.has(flag::WAKE_OTHER) {
            self.wake(Some(client), other, request.other_count, ANY)?;
        } else if request.has(flag::UNLOCK_OTHER) {
            self.unlock(client, other);
        }
        self.log.acted_on_other = request.has(flag::WAKE_OTHER | flag::UNLOCK_OTHER);
        let limit = can_wait.and(limit)?;
        require(unchanged, Error::ValueChanged)?;
        require(owner.is_some() || request.owner == OwnerId::NONE, Error::OwnerDead)?;
        self.check_ahead(limit)?;
        self.look_at(key, false)?;
        self.give_up_grant(call);
        if slot == 0 && !limit.allows_cycle {
            self.refuse_cycle(client, &[client], owner.or(self.inheritor(key)))?;
        }
        let (mask, relock) = (request.mask, request.has(flag::RELOCK_OTHER).then_some(other));
        let keeps_limit = relock.is_some() && request.has(flag::KEEP_LIMIT);
        self.enqueue(Wait {
            client,
            slot,
            key,
            mask,
            limit,
            relock,
            keeps_limit,
            ..Wait::default()
        });
        if let Some(owner) = owner {
            self.appoint(key, owner);
        }
        Ok(None)
    }

    fn wait_any(&mut self, call: Call, request: &Request, words: &[(Place, u64)]) -> Outcome {
        let (client, slot) = call;
        require(
            slot == 0 && (1..=words.len()).contains(&(request.count as usize)),
            Error::Invalid,
        )?;
        let words = &words[..request.count as usize];
        self.check_can_wait(call)?;
        for &(place, _) in words {
            self.check_place(client, place)?;
            self.look_at(place.key(), false)?;
        }
        let limit = self.limit(client, request)?;
        let unchanged = words.iter().all(|&(place, expected)| self.current(place) == expected);
        require(unchanged, Error::ValueChanged)?;
        let keys: Vec<_> = words.iter().map(|(place, _)| place.key()).collect();
        self.wait_on_keys(call, &keys, limit)
    }

    fn wait_on_keys(&mut self, call: Call, keys: &[Key], limit: Limit) -> Outcome {
        let (client, slot) = call;
        self.check_ahead(limit)?;
        self.give_up_grant(call);
        if let [key] = *keys
            && !limit.allows_cycle
        {
            self.refuse_cycle(client, &[client], self.inheritor(key))?;
        }
        for (index, &key) in (0..).zip(keys) {
            self.enqueue(Wait { client, slot, index, key, mask: ANY, limit, ..Wait::default() });
        }
        Ok(None)
    }

    fn wake_request(&mut self, caller: ClientId, request: &Request) -> Outcome {
        let (key, other) = (request.place.key(), request.other.key());
        self.check_place(caller, request.place)?;
        require(request.mask != 0, Error::Invalid)?;
        if request.has(flag::WAKE_OTHER) {
            self.check_place(caller, request.other)?;
            self.look_at(other, false)?;
        }
        let mut woken = if request.has(flag::HAND_OFF) {
            self.wake_and_hand_off(caller, key, request.count.into(), request.mask)?
        } else {
            self.wake(Some(caller), key, request.count.into(), request.mask)?
        };
        if request.has(flag::WAKE_OTHER) {
            woken += self.wake(Some(caller), other, request.other_count, ANY).unwrap_or(0);
        }
        done(woken)
    }

    fn requeue(&mut self, caller: ClientId, request: &Request) -> Outcome {
        let (source, target) = (request.place.key(), request.other.key());
        let to_lock = request.has(flag::RELOCK_OTHER);
        self.check_place(caller, request.place)?;
        self.check_place(caller, request.other)?;
        let owner = self.living_owner(target, request.owner)?;
        require(source != target, Error::SameWord)?;
        let well_formed = if to_lock { request.count == 0 } else { request.owner == OwnerId::NONE };
        require(well_formed, Error::Invalid)?;
        self.look_at(source, false)?;
        self.look_at(target, to_lock)?;
        require(self.current(request.place) == request.expected, Error::ValueChanged)?;

        let movers = self.queue(source).into_iter().skip(request.count as usize);
        let movers: Vec<_> = movers.take(request.other_count as usize).collect();
        require(
            !to_lock || movers.iter().all(|wait| wait.relock == Some(target)),
            Error::MixedUse,
        )?;
        let stuck = |wait: &&Wait| wait.slot == 0 && self.stuck_on(wait.client).is_some();
        let stuck: Vec<_> = (movers.iter().filter(stuck))
            .filter(|wait| to_lock || !wait.limit.allows_cycle)
            .map(|wait| wait.client)
            .collect();
        let holder = owner.filter(|_| self.current(request.other) == request.other_expected);
        self.refuse_cycle(caller, &stuck, holder.or(self.inheritor(target)))
            .inspect_err(|_| self.reach("a requeue would close a cycle"))?;

        let woken = self.wake(Some(caller), source, request.count.into(), ANY)?;
        let mut moved = 0;
        for wait in self.queue(source).into_iter().take(request.other_count as usize) {
            if to_lock {
                self.reach("a requeue moves a waiter to its lock");
                self.move_to_lock(wait, holder);
            } else if self.look_at(target, false).is_ok() {
                self.reach("a requeue moves a waiter to a word");
                self.remove_waits(|other| *other == wait);
                self.enqueue(Wait { key: target, ..wait });
            } else {
                break;
            }
            moved += 1;
        }
        self.break_cycle(target);
        done(woken + (moved << 16))
    }

    fn lock(&mut self, call @ (client, slot): Call, request: &Request) -> Outcome {
        let key = request.place.key();
        self.check_lock(client, request.place)?;
        let owner = self.living_owner(key, request.owner)?;
        if slot != 0 || !request.has(flag::NO_WAIT) {
            self.check_can_wait(call)?;
        }
        self.look_at(key, true)?;
        let limit = self.limit(client, request)?;

        // A writer that gives way goes back to the front of its equals.
        let yields = request.has(flag::YIELD) && self.inheritor(key) == Some(client);
        if yields {
            self.unlock(client, key);
            self.settle();
        }
        let may_barge = request.has(flag::MAY_BARGE) && request.owner == OwnerId::NONE;
        let mut wait = match self.grantee(key) {
            Some(grantee) if grantee.call() == call => grantee,
            _ if may_barge && self.allow_barging(client, key) => {
                return Ok(Some(Answer::MAY_BARGE));
            }
            _ => {
                self.give_up_grant(call);
                let wait = self.new_contender(call, key);
                if yields { Wait { ticket: client.number().into(), ..wait } } else { wait }
            }
        };
        (wait.limit, wait.has_had_wake) = (limit, false);
        if owner.is_none() && request.owner != OwnerId::NONE {
            self.reach("a locker names a dead owner");
            wait.dead_owner = request.owner;
        }
        let holder = owner.filter(|_| self.current(request.place) == request.expected);
        let may_wait = require(!request.has(flag::NO_WAIT), Error::WouldBlock);
        self.contend(wait, holder, may_wait.and(self.check_ahead(limit)))
    }

    fn join(&mut self, call @ (caller, _): Call, target: ClientId, request: &Request) -> Outcome {
        self.check_can_wait(call)?;
        self.refuse_cycle(caller, &[caller], Some(target).filter(|&target| target == caller))?;
        let limit = self.limit(caller, request)?;
        match self.client(target).ending {
            Some(ending) => Ok(Some(ending)),
            None => self.wait_on_keys(
                call,
                &[Key::new(Key::JOIN_REGION, target.number().into())],
                limit,
            ),
        }
    }

    fn outranks(&mut self, caller: ClientId, request: &Request) -> Outcome {
        let key = request.place.key();
        self.check_lock(caller, request.place)?;
        let holder = self.living_owner(key, request.owner)?;
        self.look_at(key, true)?;
        // The lock's waiters are no higher than the client that inherits from them.
        let mut rivals = holder.into_iter().chain(self.inheritor(key));
        let priority = self.client(caller).effective;
        done(rivals.all(|rival| self.client(rival).effective < priority).into())
    }

    fn check_priority(&self, id: ClientId, priority: u64) -> Result<u8, Error> {
        let setting = self.setting(id);
        require(
            priority <= setting.priority_limit.into() && setting.has_tcb != 0,
            Error::NotPermitted,
        )?;
        Ok(priority as u8)
    }

    /// A ceiling that was not above the old base has had no request, and must hold all the same.
    fn change_base(&mut self, id: ClientId, priority: u64) -> Outcome {
        self.set_base(id, self.check_priority(id, priority)?);
        let ceiling = self.check_priority(id, self.client(id).mail.ceiling.into());
        self.clients[id.index()].ceiling = ceiling.unwrap_or(0);
        done(0)
    }

    pub(super) fn set_base(&mut self, id: ClientId, priority: u8) {
        self.clients[id.index()].base = priority;
        self.mail(id).base_priority = u32::from(priority) + 1;
    }

    fn query(&mut self, caller: ClientId, request: &Request) -> Outcome {
        let figure = zerocopy::try_transmute!(request.count).map_err(|_| Error::Invalid)?;
        let key = request.place.key();
        // The mailbox shows the base priority from then on, so that a client asks only once.
        if figure == Figure::BasePriority {
            self.set_base(caller, self.client(caller).base);
        }
        done(match figure {
            Figure::BasePriority => self.client(caller).base.into(),
            Figure::EffectivePriority => self.client(caller).effective.into(),
            Figure::TimesBlocked => self.client(caller).times_blocked,
            Figure::Requests => self.client(caller).requests,
            Figure::Waiters => {
                self.check_place(caller, request.place)?;
                self.waits.iter().filter(|wait| wait.key == key).count() as u32
            }
            Figure::Turnstiles => {
                self.check_place(caller, request.place)?;
                for writer in self.config.regions[usize::from(key.region())].writers {
                    for slot in 0..=self.setting(writer).async_slots {
                        if let Some(lock) = self.granted_to((writer, slot)) {
                            self.notice_claim(lock);
                        }
                    }
                }
                self.words.keys().filter(|word| word.region() == key.region()).count() as u32
            }
        })
    }

    /// What a request must expect of `place`, if it is not to be stale.
    pub fn current(&self, place: Place) -> u64 {
        let key = place.key();
        if self.config.is_unmapped(key) {
            self.counters.get(&(key.region(), key.counter())).copied().unwrap_or(0)
        } else {
            self.memory.read(place)
        }
    }

    pub fn check_place(&self, caller: ClientId, place: Place) -> Result<(), Error> {
        let (key, bytes) = (place.key(), place.width().bytes());
        require(key.region() < self.config.region_count, Error::ForeignRegion)?;
        let region = &self.config.regions[usize::from(key.region())];
        require(region.clients.contains(caller), Error::ForeignRegion)?;
        require(key.offset().is_multiple_of(bytes), Error::Misaligned)?;
        require(key.offset() + bytes <= region.size, Error::OutsideRegions)
    }

    pub(super) fn can_write(&self, client: ClientId, key: Key) -> bool {
        self.config.regions[usize::from(key.region())].writers.contains(client)
    }

    pub(super) fn check_lock(&self, caller: ClientId, place: Place) -> Result<(), Error> {
        self.check_place(caller, place)?;
        require(self.can_write(caller, place.key()), Error::ReadOnly)
    }

    /// None if `id` names nobody, or a life that is over.
    fn living_owner(&self, key: Key, id: OwnerId) -> Result<Option<ClientId>, Error> {
        require(id == OwnerId::NONE || self.can_write(id.client(), key), Error::ForeignOwner)?;
        let lives = |client: &super::Client| client.owner == id && client.ending.is_none();
        Ok(self.clients.iter().any(lives).then_some(id.client()))
    }

    fn check_can_wait(&self, call @ (client, slot): Call) -> Result<(), Error> {
        require(slot != 0 || self.setting(client).parking != Parking::NEVER, Error::CannotBlock)?;
        require(slot <= self.setting(client).async_slots, Error::NoSlot)?;
        require(!self.is_waiting(call), Error::Busy)
    }

    fn limit(&mut self, caller: ClientId, request: &Request) -> Result<Limit, Error> {
        let mut limit = Limit {
            deadline: None,
            is_interruptible: request.has(flag::INTERRUPTIBLE),
            allows_cycle: request.has(flag::ALLOW_CYCLE),
        };
        if request.has(flag::DEADLINE | flag::RELATIVE) {
            require(self.config.has_timer != 0, Error::NoTimer)?;
            let origin = if request.has(flag::RELATIVE) { self.clock } else { 0 };
            let at = origin.saturating_add(request.deadline);
            self.mail(caller).time = at;
            limit.deadline = Some(at).filter(|&at| at != u64::MAX);
        }
        if limit.is_interruptible && self.client(caller).mail.is_interrupted {
            limit.deadline = Some(0);
        }
        Ok(limit)
    }

    fn check_ahead(&self, limit: Limit) -> Result<(), Error> {
        require(limit.deadline.is_none_or(|at| at > self.clock), Error::TimedOut)
    }
}
