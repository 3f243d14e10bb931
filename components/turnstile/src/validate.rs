//! The checks on a request's arguments. None of them changes anything that a client could notice.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::config::RegionConfig;
use microkit_futex_abi::{ClientId, Error, Key, OwnerId, Parking, Place};

use crate::arguments::Seen;
use crate::ids::WaiterId;
use crate::{Core, Platform};

/// What an owner id in a request turns out to name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Nobody,
    Alive(ClientId),
    Dead,
}

impl Owner {
    #[inline]
    pub fn alive(self) -> Option<ClientId> {
        match self {
            Self::Alive(client) => Some(client),
            Self::Nobody | Self::Dead => None,
        }
    }
}

impl<'a, P: Platform> Core<'a, P> {
    /// A region that does not exist gets the same error as one that the caller does not map, so
    /// that the caller learns nothing of either.
    #[inline]
    pub(crate) fn check_place(
        &self,
        caller: ClientId,
        place: Place,
    ) -> Result<&'a RegionConfig, Error> {
        let key = place.key();
        let region = self.config.region(key).filter(|region| region.clients.contains(caller));
        let region = region.ok_or(Error::ForeignRegion)?;
        if key.offset() & (place.width().bytes() - 1) != 0 {
            return Err(Error::Misaligned);
        }
        // Regions are whole pages, so an aligned word that starts inside one ends inside it.
        if key.offset() >= region.size {
            return Err(Error::OutsideRegions);
        }
        Ok(region)
    }

    /// A client that cannot write to a lock could be granted it, but never claim it.
    #[inline]
    pub(crate) fn check_lock(
        &self,
        caller: ClientId,
        place: Place,
    ) -> Result<&'a RegionConfig, Error> {
        let region = self.check_place(caller, place)?;
        if region.writers.contains(caller) { Ok(region) } else { Err(Error::ReadOnly) }
    }

    /// Only a client that can write to the region can own a word in it.
    #[inline]
    pub(crate) fn check_owner(&self, region: &RegionConfig, id: OwnerId) -> Result<Owner, Error> {
        if id == OwnerId::NONE {
            return Ok(Owner::Nobody);
        }
        if !region.writers.contains(id.client()) {
            return Err(Error::ForeignOwner);
        }
        let client = &self.state[id.client()];
        Ok(if client.owner == id && client.ending().is_none() {
            Owner::Alive(id.client())
        } else {
            Owner::Dead
        })
    }

    /// The waiter of a slot that the caller has been given.
    #[inline]
    pub(crate) fn check_slot(&self, caller: ClientId, slot: u8) -> Result<WaiterId, Error> {
        if slot > self.config.client(caller).async_slots {
            return Err(Error::NoSlot);
        }
        Ok(WaiterId::of_slot(caller, slot))
    }

    /// The waiter with which the caller may start a wait.
    #[inline]
    pub(crate) fn check_waiter(&self, caller: ClientId, slot: u8) -> Result<WaiterId, Error> {
        if slot == 0 {
            let can_block = self.config.client(caller).parking != Parking::NEVER;
            return if can_block {
                Ok(WaiterId::of_slot(caller, 0))
            } else {
                Err(Error::CannotBlock)
            };
        }
        let waiter = self.check_slot(caller, slot)?;
        if self.state[caller].queued.meets(waiter.alone()) { Err(Error::Busy) } else { Ok(waiter) }
    }

    /// Whether what the client saw at a checked place still stands: the word's value or, where the
    /// server cannot read that, its wake counter.
    #[inline]
    pub(crate) fn still_holds(&self, Seen { place, expected }: Seen) -> bool {
        expected
            == if self.config.is_unmapped(place.key()) {
                self.platform.counter(place.key()).load(Relaxed)
            } else {
                self.platform.read(place)
            }
    }

    /// Fails if the word's waiters are not of the kind that the request is about.
    #[inline]
    pub(crate) fn check_kind(&mut self, key: Key, is_lock: bool) -> Result<(), Error> {
        self.refresh_and_find(key, is_lock).map(drop)
    }
}
