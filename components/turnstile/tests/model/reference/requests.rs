//! Each request: its checks, in the order that decides which error wins, and then its work.

use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::request::{Figure, flag};
use microkit_futex_abi::{
    Answer, ClientId, ClientSet, Ending, Error, Key, Op, OwnerId, Parking, Place, Request,
};
use microkit_futex_turnstile::Effect;

use super::{Call, Reference, Wait};

/// No answer means that the caller waits, or has exited.
type Outcome = Result<Option<Answer>, Error>;

const ANY: u32 = u32::MAX;

fn done(value: u32) -> Outcome {
    Ok(Some(Answer::done(value)))
}

fn require(condition: bool, error: Error) -> Result<(), Error> {
    if condition { Ok(()) } else { Err(error) }
}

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
            Ok(None) if request.op() == Some(Op::Exit) => return None,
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
        require(request.flags & !flag::ALL == 0, Error::Invalid)?;
        require(!self.is_waiting((caller, 0)), Error::Busy)?;
        let call = (caller, request.slot);
        let setting = self.setting(caller);
        let named = |mut allowed: ClientSet| {
            allowed.find(|id| u32::from(id.number()) == request.count).ok_or(Error::NotPermitted)
        };
        let supervised = named(ClientSet(setting.supervises.0 & !ClientSet::of(caller).0));
        match request.op().ok_or(Error::Invalid)? {
            Op::Wait => self.wait(call, request),
            Op::WaitAny => self.wait_any(call, request, words),
            Op::Wake => self.wake_request(caller, request),
            Op::Requeue => self.requeue(caller, request),
            Op::Lock => self.lock(call, request),
            Op::Unlock => {
                self.check_lock(caller, request.place)?;
                self.unlock(caller, request.place.key());
                done(0)
            }
            Op::Cancel => {
                require(request.slot <= setting.async_slots, Error::NoSlot)?;
                self.withdraw(caller, request.slot..=request.slot);
                done(0)
            }
            Op::Now => {
                require(self.config.has_timer != 0, Error::NoTimer)?;
                self.mail(caller).time = self.clock;
                done(0)
            }
            Op::Sleep => {
                self.check_can_wait(call)?;
                require(request.has(flag::DEADLINE | flag::RELATIVE), Error::Invalid)?;
                let deadline = self.deadline(caller, request)?;
                let alone = u64::from(caller.number()) << 8 | u64::from(request.slot);
                self.wait_on_keys(call, &[Key::new(Key::SLEEP_REGION, alone)], deadline)
            }
            Op::SetPriority => {
                let allowed = request.count <= setting.priority_limit.into();
                require(allowed && setting.has_tcb != 0, Error::NotPermitted)?;
                self.clients[caller.index()].base = request.count as u8;
                done(0)
            }
            Op::Exit => {
                self.end_life(caller, Ending::Exited(request.count as i32));
                Ok(None)
            }
            Op::Join => self.join(call, named(setting.peers)?, request),
            Op::Stop => {
                self.end_life(
                    supervised?,
                    Answer(request.expected).ending().ok_or(Error::Invalid)?,
                );
                done(0)
            }
            Op::Revive => self.revive(supervised?, request),
            Op::Query => self.query(caller, request),
            // The systems of the model have no time-slice groups.
            Op::Yield => Err(Error::NotPermitted),
            Op::PrintTrace => {
                self.log.prints += 1;
                done(0)
            }
        }
    }

    fn wait(&mut self, call @ (client, slot): Call, request: &Request) -> Outcome {
        let (key, other) = (request.place.key(), request.other.key());
        self.check_place(client, request.place)?;
        self.check_can_wait(call)?;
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
        let deadline = self.deadline(client, request)?;

        let unchanged = self.current(request.place) == request.expected;
        if request.has(flag::WAKE_OTHER) {
            self.wake(client, other, request.other_count, ANY)?;
        } else if request.has(flag::UNLOCK_OTHER) {
            self.unlock(client, other);
        }
        self.log.acted_on_other = request.has(flag::WAKE_OTHER | flag::UNLOCK_OTHER);
        require(unchanged, Error::ValueChanged)?;
        require(owner.is_some() || request.owner == OwnerId::NONE, Error::OwnerDead)?;
        self.check_ahead(deadline)?;
        self.look_at(key, false)?;
        self.give_up_grant(call);
        if slot == 0 {
            self.refuse_cycle(client, &[client], owner.or(self.inheritor(key)))?;
        }
        let (mask, relock) = (request.mask, request.has(flag::RELOCK_OTHER).then_some(other));
        self.enqueue(Wait { client, slot, key, mask, deadline, relock, ..Wait::default() });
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
        let deadline = self.deadline(client, request)?;
        let unchanged = words.iter().all(|&(place, expected)| self.current(place) == expected);
        require(unchanged, Error::ValueChanged)?;
        let keys: Vec<_> = words.iter().map(|(place, _)| place.key()).collect();
        self.wait_on_keys(call, &keys, deadline)
    }

    fn wait_on_keys(&mut self, call: Call, keys: &[Key], deadline: Option<u64>) -> Outcome {
        let (client, slot) = call;
        self.check_ahead(deadline)?;
        self.give_up_grant(call);
        if let [key] = *keys {
            self.refuse_cycle(client, &[client], self.inheritor(key))?;
        }
        for (index, &key) in (0..).zip(keys) {
            self.enqueue(Wait { client, slot, index, key, mask: ANY, deadline, ..Wait::default() });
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
        let first = self.queue(key).into_iter().find(|wait| wait.mask & request.mask != 0);
        let mut woken = self.wake(caller, key, request.count.into(), request.mask)?;
        if let Some(first) = first.filter(|_| request.has(flag::HAND_OFF) && woken > 0)
            && self.can_write(first.client, key)
            && self.words.get(&key).is_some_and(|word| !word.is_lock)
        {
            self.reach("a wake hands ownership off");
            self.appoint(key, first.client);
        }
        if request.has(flag::WAKE_OTHER) {
            woken += self.wake(caller, other, request.other_count, ANY).unwrap_or(0);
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
        let stuck: Vec<_> = movers.iter().filter(stuck).map(|wait| wait.client).collect();
        let holder = owner.filter(|_| self.current(request.other) == request.other_expected);
        self.refuse_cycle(caller, &stuck, holder.or(self.inheritor(target)))
            .inspect_err(|_| self.reach("a requeue would close a cycle"))?;

        let woken = self.wake(caller, source, request.count.into(), ANY)?;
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
        let deadline = self.deadline(client, request)?;

        let may_borrow = request.has(flag::MAY_BORROW) && request.owner == OwnerId::NONE;
        let mut wait = match self.heir(key) {
            Some(heir) if heir.call() == call => heir,
            _ if may_borrow && self.lend(client, key) => return Ok(Some(Answer::LOAN)),
            _ => {
                self.give_up_grant(call);
                self.new_contender(call, key)
            }
        };
        wait.deadline = deadline;
        if owner.is_none() && request.owner != OwnerId::NONE {
            self.reach("a locker names a dead owner");
            wait.dead_owner = request.owner;
        }
        let holder = owner.filter(|_| self.current(request.place) == request.expected);
        let may_wait = require(!request.has(flag::NO_WAIT), Error::WouldBlock);
        self.contend(wait, holder, may_wait.and(self.check_ahead(deadline)))
    }

    fn join(&mut self, call @ (caller, _): Call, target: ClientId, request: &Request) -> Outcome {
        self.check_can_wait(call)?;
        self.refuse_cycle(caller, &[caller], Some(target).filter(|&target| target == caller))?;
        let deadline = self.deadline(caller, request)?;
        match self.client(target).ending {
            Some(ending) => Ok(Some(ending)),
            None => self.wait_on_keys(
                call,
                &[Key::new(Key::JOIN_REGION, target.number().into())],
                deadline,
            ),
        }
    }

    fn revive(&mut self, id: ClientId, request: &Request) -> Outcome {
        let run = request.has(flag::RUN);
        require(!run || self.setting(id).has_tcb != 0, Error::NotPermitted)?;
        let client = &mut self.clients[id.index()];
        client.ending.take().ok_or(Error::Busy)?;
        client.mail.status = status::IDLE;
        client.mail.loan = 0;
        client.mail.generation = client.owner.generation();
        self.log.restarts.extend(run.then_some((id, request.expected)));
        self.reach("a client is revived");
        done(0)
    }

    fn query(&mut self, caller: ClientId, request: &Request) -> Outcome {
        let figure = zerocopy::try_transmute!(request.count).map_err(|_| Error::Invalid)?;
        let key = request.place.key();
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

    fn can_write(&self, client: ClientId, key: Key) -> bool {
        self.config.regions[usize::from(key.region())].writers.contains(client)
    }

    fn check_lock(&self, caller: ClientId, place: Place) -> Result<(), Error> {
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

    fn deadline(&mut self, caller: ClientId, request: &Request) -> Result<Option<u64>, Error> {
        if !request.has(flag::DEADLINE | flag::RELATIVE) {
            return Ok(None);
        }
        require(self.config.has_timer != 0, Error::NoTimer)?;
        let origin = if request.has(flag::RELATIVE) { self.clock } else { 0 };
        let at = origin.saturating_add(request.deadline);
        self.mail(caller).time = at;
        Ok(Some(at).filter(|&at| at != u64::MAX))
    }

    fn check_ahead(&self, deadline: Option<u64>) -> Result<(), Error> {
        require(deadline.is_none_or(|at| at > self.clock), Error::TimedOut)
    }
}
