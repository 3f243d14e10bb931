//! What `wire --share-channels` tells each PD of a threaded program. It lies in the PD's private page,
//! and is all zeros without that option.
//!
//! A **relay** is a PD that owns some of the program's channels and interrupts on behalf of all its
//! threads. Each channel on which the program makes calls has a relay of its own, and the rest share
//! one. A thread reaches a relay by the lowest id that the relay owns.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// The symbol of the [`Channels`]. The name carries the format's version.
pub const CHANNELS_SYMBOL: &str = "microkit_futex_channels_v1";

/// In [`ThreadSetup::index`](crate::program::ThreadSetup::index): the PD is no thread, but a relay.
pub const RELAY: u8 = 0xfe;

/// Sets of the ids that the system description gave the program, as bits.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Channels {
    /// Those that relays own. A relay is told only of its own.
    pub relayed: u64,
    /// Those of them that are interrupts.
    pub irqs: u64,
    /// Those of them on which the program makes calls.
    pub callable: u64,
    /// Those that stay with the first thread, because the program is called on them.
    pub kept: u64,
    /// Those for which the first thread runs `notified`: all, or none if the program lacks it.
    pub handled: u64,
}

impl Channels {
    /// A thread's id for its channel to the relay that owns `id`.
    pub const fn relay_of(&self, id: u8) -> u8 {
        if self.callable >> id & 1 != 0 {
            id
        } else {
            (self.relayed & !self.callable).trailing_zeros() as u8
        }
    }

    /// A relay's id for its channel to the first thread. Those to the others take the next free ids.
    pub const fn first_thread(&self) -> u8 {
        self.relayed.trailing_ones() as u8
    }
}
