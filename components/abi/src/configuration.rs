//! A configuration of either version, as its readers see it.

use crate::config::{ClientConfig, RegionConfig};
use crate::extension::{Calls, Lending};
use crate::{ClientId, ClientSet, Config, Extension, Key, MAX_REGIONS};

/// What the server knows of its system. A blob of version 1 has no [`Extension`], and reads as one
/// in which nobody calls, is passive or lends.
#[derive(Clone, Copy, Debug)]
pub struct Configuration<'a> {
    base: &'a Config,
    /// Those of `base`. Their offset there is too large for one instruction on ARM and RISC-V.
    regions: &'a [RegionConfig; MAX_REGIONS],
    extension: Option<&'a Extension>,
}

const NO_CALLS: Calls = Calls {
    always_boosted: ClientSet::EMPTY,
    passive_channels: 0,
    callees: [0; 64],
    context_slot: 0,
    reserved: [0; 7],
};

const NO_LENDING: Lending = Lending {
    callers: ClientSet::EMPTY,
    receivers: ClientSet::EMPTY,
    lenders_of: [ClientSet::EMPTY; ClientId::TABLE],
};

impl<'a> Configuration<'a> {
    /// Joins the two parts without checking them.
    pub const fn new(base: &'a Config, extension: Option<&'a Extension>) -> Self {
        Self { base, regions: &base.regions, extension }
    }

    /// Checks a blob of either version, which must be aligned to eight bytes.
    ///
    /// # Errors
    /// A sentence that names the fault and its fix.
    pub fn parse(blob: &'a [u8]) -> Result<Self, &'static str> {
        Extension::parse(blob).map(|(base, extension)| Self::new(base, extension))
    }

    /// Every client.
    #[inline]
    pub const fn all_clients(self) -> ClientSet {
        self.base.all_clients()
    }

    /// One client or callee.
    #[inline]
    pub const fn client(self, client: ClientId) -> &'a ClientConfig {
        self.base.client(client)
    }

    /// The region of `key`. One that does not exist is `None`, or has no clients.
    #[inline]
    pub fn region(self, key: Key) -> Option<&'a RegionConfig> {
        self.regions.get(usize::from(key.region()))
    }

    /// The region of a key that has been validated. For any other key it is an arbitrary entry.
    #[inline]
    pub const fn valid_region(self, key: Key) -> &'a RegionConfig {
        &self.regions[key.region() as usize % MAX_REGIONS]
    }

    /// Whether the region of `key` is one that the server does not map.
    #[inline]
    pub const fn is_unmapped(self, key: Key) -> bool {
        self.base.is_unmapped(key)
    }

    /// Whether there is a timer on [`TIMER_CHANNEL`](crate::config::TIMER_CHANNEL).
    #[inline]
    pub const fn has_timer(self) -> bool {
        self.base.has_timer != 0
    }

    /// The PDs that are called but are not clients.
    #[inline]
    pub fn callees(self) -> ClientSet {
        self.extension.map_or(ClientSet::EMPTY, |it| it.callees)
    }

    /// The clients that announce their calls in [`Mailbox::call`](crate::Mailbox::call).
    #[inline]
    pub fn announcers(self) -> ClientSet {
        self.extension.map_or(ClientSet::EMPTY, |it| it.announcers)
    }

    /// The clients that are passive.
    #[inline]
    pub fn passive(self) -> ClientSet {
        self.extension.map_or(ClientSet::EMPTY, |it| it.passive)
    }

    /// The clients that run a virtual machine.
    #[inline]
    pub fn virtual_machines(self) -> ClientSet {
        self.extension.map_or(ClientSet::EMPTY, |it| it.virtual_machines)
    }

    /// The protected calls of one client or callee.
    #[inline]
    pub fn calls_of(self, caller: ClientId) -> &'a Calls {
        self.extension.map_or(&NO_CALLS, |it| it.calls_of(caller))
    }

    /// Who may run on whose scheduling context.
    #[inline]
    pub fn lending(self) -> &'a Lending {
        self.extension.map_or(&NO_LENDING, |it| &it.lending)
    }
}

impl<'a> From<&'a Config> for Configuration<'a> {
    fn from(base: &'a Config) -> Self {
        Self::new(base, None)
    }
}
