//! The names of clients: one, a set of them, and one life of one.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// A client's number, which is also its channel in the server.
///
/// It is always below 64, so it indexes a table of 64 with no bounds check.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(u8);

impl ClientId {
    /// The size of a table that any id can index.
    pub const TABLE: usize = 64;

    /// Keeps the low six bits of `number`.
    #[inline]
    pub const fn new(number: u8) -> Self {
        Self(number % Self::TABLE as u8)
    }

    /// The number.
    #[inline]
    pub const fn number(self) -> u8 {
        self.0 % Self::TABLE as u8
    }

    /// The number, as an index.
    #[inline]
    pub const fn index(self) -> usize {
        self.number() as usize
    }
}

/// A set of clients, laid out like a notification badge. Iterates from the lowest number.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout,
)]
#[repr(transparent)]
pub struct ClientSet(pub u64);

impl ClientSet {
    /// No clients.
    pub const EMPTY: Self = Self(0);

    /// `client` alone.
    #[inline]
    pub const fn of(client: ClientId) -> Self {
        Self(1 << client.number())
    }

    /// Whether `client` is a member.
    #[inline]
    pub const fn contains(self, client: ClientId) -> bool {
        self.0 >> client.number() & 1 != 0
    }

    /// Whether there are no members.
    #[inline]
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The members of either set.
    #[inline]
    #[must_use]
    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The members of both sets.
    #[inline]
    #[must_use]
    pub const fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// The members that `other` lacks.
    #[inline]
    #[must_use]
    pub const fn difference(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Adds `client`.
    #[inline]
    pub fn insert(&mut self, client: ClientId) {
        self.0 |= 1 << client.number();
    }

    /// Takes `client` out.
    #[inline]
    pub fn remove(&mut self, client: ClientId) {
        self.0 &= !(1 << client.number());
    }
}

impl DoubleEndedIterator for ClientSet {
    #[inline]
    fn next_back(&mut self) -> Option<ClientId> {
        let highest = ClientId::new(self.0.checked_ilog2()? as u8);
        self.remove(highest);
        Some(highest)
    }
}

impl Iterator for ClientSet {
    type Item = ClientId;

    #[inline]
    fn next(&mut self) -> Option<ClientId> {
        if self.is_empty() {
            return None;
        }
        let lowest = ClientId::new(self.0.trailing_zeros() as u8);
        self.0 &= self.0 - 1;
        Some(lowest)
    }
}

/// One life of one client, as lock words name it.
///
/// Bits 0 to 5 hold the client's number plus one, so that zero names nobody. Bits 6 to 27 hold its
/// generation, which moves on at each death. The top four bits are left to the lock.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout,
)]
#[repr(transparent)]
pub struct OwnerId(pub u32);

impl OwnerId {
    /// Nobody.
    pub const NONE: Self = Self(0);
    /// The bits of a lock word that hold an owner.
    pub const MASK: u32 = (1 << 28) - 1;
    const GENERATION_STEP: u32 = ClientId::TABLE as u32;

    /// The first life of `client`.
    #[inline]
    pub const fn first(client: ClientId) -> Self {
        Self(client.number() as u32 + 1)
    }

    /// The same client's next life. Generations wrap after 2<sup>22</sup> deaths.
    #[inline]
    pub const fn next(self) -> Self {
        Self(self.0.wrapping_add(Self::GENERATION_STEP) & Self::MASK)
    }

    /// The client. For [`OwnerId::NONE`] it is number 63, which no system has.
    #[inline]
    pub const fn client(self) -> ClientId {
        ClientId::new((self.0 as u8).wrapping_sub(1))
    }

    /// The generation bits alone, in place.
    #[inline]
    pub const fn generation(self) -> u32 {
        self.0 & !(Self::GENERATION_STEP - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// docs/guarantees.md states this limit.
    #[test]
    fn an_owner_id_comes_round_again_after_two_to_the_22_deaths() {
        let first = OwnerId::first(ClientId::new(60));
        let mut later = core::iter::successors(Some(first.next()), |id| Some(id.next()));
        assert_eq!(later.position(|id| id == first), Some((1 << 22) - 1));
    }
}
