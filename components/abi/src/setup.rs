//! What a client is told about its system. It maps this read-only, and the server not at all.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::{ClientId, ClientSet, Mailbox, NAME_LENGTH, OwnerId, PAGE_SIZE, Parking};

/// The client's symbol for the address of its [`ClientPages`] (`setvar_vaddr`).
///
/// The name carries the format's version, so a mismatch stops the build and costs nothing at run
/// time.
pub const PAGES_SYMBOL: &str = "microkit_futex_client_v1";

/// The most mappings of futex regions in one client.
pub const MAX_MAPPINGS: usize = 80;

/// Two memory regions, which a client maps side by side.
#[repr(C)]
pub struct ClientPages {
    /// Shared with the server.
    pub mailbox: Mailbox,
    /// Private and read-only.
    pub setup: Setup,
}

/// One mapping of a futex region in a client.
#[derive(Clone, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Mapping {
    /// Its address in the client.
    pub address: u64,
    /// Its size in bytes.
    pub size: u64,
    /// The address in the client of an unmapped region's wake counters, else zero.
    pub counters: u64,
    /// The [`name_hash`] of the region's name.
    pub name_hash: u64,
    /// The region's number.
    pub region: u8,
    /// One if the mapping is writable.
    pub writable: u8,
    /// Zero.
    pub reserved: [u8; 6],
}

/// What a client is told about its system.
#[derive(Clone, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Setup {
    /// The id of its first life.
    pub first_owner: OwnerId,
    /// Its channel to the server.
    pub channel: u8,
    /// How it sleeps.
    pub parking: Parking,
    /// How many asynchronous waits it may have outstanding.
    pub async_slots: u8,
    /// How many of `mappings` are in use.
    pub mapping_count: u8,
    /// The clients that it may name: see [`ClientConfig::peers`](crate::config::ClientConfig::peers).
    pub peers: ClientSet,
    /// The peers that can run while it does.
    pub parallel_peers: ClientSet,
    /// The address of its time-slice group's [`Hints`](crate::hints::Hints), or zero.
    pub hints: u64,
    /// Its mappings. A region's writable mappings come before its read-only ones.
    pub mappings: [Mapping; MAX_MAPPINGS],
    /// The names of its peers, by number, padded with zeros.
    pub names: [[u8; NAME_LENGTH]; ClientId::TABLE],
}

/// What follows a [`Setup`] in its pages. A system that uses none of it has zeros there.
#[derive(Clone, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
#[non_exhaustive]
pub struct SetupExtension {
    /// A bit for each channel on which the client may announce a protected call.
    pub call_channels: u64,
    /// By number: the budget and the period, in microseconds, of the client itself and of those that it
    /// supervises. A longer time than fits is `u32::MAX`.
    pub budgets: [[u32; 2]; ClientId::TABLE],
}

const _: () = assert!(size_of::<Setup>() + size_of::<SetupExtension>() <= 2 * PAGE_SIZE);

/// The 64-bit FNV-1a hash by which a client finds a region by name.
pub const fn name_hash(name: &str) -> u64 {
    let mut hash = 0xcbf2_9ce4_8422_2325_u64;
    let mut rest = name.as_bytes();
    while let [byte, tail @ ..] = rest {
        hash = (hash ^ *byte as u64).wrapping_mul(0x100_0000_01b3);
        rest = tail;
    }
    hash
}
