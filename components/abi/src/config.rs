//! The server's configuration, and the place of everything in its capability space.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::{
    ClientId, ClientSet, Key, MAX_ASYNC_SLOTS, MAX_CLIENTS, MAX_REGIONS, NAME_LENGTH, PAGE_SIZE,
    VERSION,
};

/// The server's symbol for the address of its configuration (`setvar_vaddr`).
pub const ADDRESS_SYMBOL: &str = "microkit_futex_config";
/// The server's symbol for the length of its configuration (`setvar_prefill_size`).
pub const LENGTH_SYMBOL: &str = "microkit_futex_config_length";

/// The server's symbol that is not zero if the clock is the CPU's counter and not the timer's (`setvar_id`).
pub const READS_COUNTER_SYMBOL: &str = "microkit_futex_reads_counter";
/// The server's symbol for the address of a [`CounterPage`](crate::timer::CounterPage) (`setvar_vaddr`).
pub const COUNTER_SYMBOL: &str = "microkit_futex_counter";
/// The symbol that makes the server's image a *rescheduler* if it is not zero (`setvar_id`). That PD only
/// waits for signals, each of which makes the kernel on its core look at the refills that are due.
pub const RESCHEDULER_SYMBOL: &str = "microkit_futex_is_rescheduler";

/// The server's channel to the timer. Each client's channel, and its id as a child, is its number.
pub const TIMER_CHANNEL: u8 = MAX_CLIENTS as u8;
/// The `cspace` slot of the server's own TCB, its authority for setting priorities.
pub const SERVER_TCB_SLOT: u8 = 63;

pub(crate) const TRUNCATED: &str =
    "the configuration is truncated: run `microkit-futex wire` again";
pub(crate) const DAMAGED: &str = "the configuration is damaged: run `microkit-futex wire` again";

/// The `cspace` slot of a client's TCB.
#[inline]
pub const fn tcb_slot(client: ClientId) -> u8 {
    client.number() + 1
}

/// How a client sleeps in a blocking call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(transparent)]
pub struct Parking(u8);

impl Parking {
    /// It cannot: it may only wait asynchronously.
    pub const NEVER: Self = Self(0);
    /// It waits on its own notification.
    pub const NOTIFICATION: Self = Self(1);
    /// The server suspends it.
    pub const SUSPENSION: Self = Self(2);
}

/// What the server knows of a client.
#[derive(Clone, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct ClientConfig {
    /// The address of its mailbox in the server.
    pub mailbox: u64,
    /// The clients that it may name and join: itself, those with which it shares a region, and
    /// those that it supervises.
    pub peers: ClientSet,
    /// The clients that it may stop and revive.
    pub supervises: ClientSet,
    /// The members of its time-slice group that share its core, or none.
    pub rota: ClientSet,
    /// The address in the server of its group's [`Hints`](crate::hints::Hints), or zero.
    pub hints: u64,
    /// The length of its time slice.
    pub slice_microseconds: u32,
    /// The longest extension of a slice: at most half of one.
    pub extension_microseconds: u32,
    /// Its priority in the system description.
    pub priority: u8,
    /// The highest base priority that it may ask for.
    pub priority_limit: u8,
    /// How it sleeps.
    pub parking: Parking,
    /// One if the server holds its TCB.
    pub has_tcb: u8,
    /// One if it can run while the server does: it is on another core, or passive in a system that
    /// uses several.
    pub remote: u8,
    /// How many asynchronous waits it may have outstanding.
    pub async_slots: u8,
    /// The first byte is one more than its [`rescheduler`](Self::rescheduler), or zero. The rest are zero.
    pub reserved: [u8; 10],
    /// Its name, padded with zeros.
    pub name: [u8; NAME_LENGTH],
}

impl ClientConfig {
    /// The channel to signal after giving its scheduling context to a thread, or resuming a thread that
    /// has it. Only a context with a budget, on another core than the server's, needs one.
    #[inline]
    pub const fn rescheduler(&self) -> Option<u8> {
        self.reserved[0].checked_sub(1)
    }

    /// Sets that channel.
    pub const fn set_rescheduler(&mut self, channel: u8) {
        self.reserved[0] = channel + 1;
    }
}

/// What the server knows of a region.
#[derive(Clone, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct RegionConfig {
    /// The address in the server of the region or, if it is unmapped, of its wake counters.
    pub address: u64,
    /// The region's size in bytes.
    pub size: u64,
    /// The clients that map it.
    pub clients: ClientSet,
    /// The clients that map it writable, and so can own its locks.
    pub writers: ClientSet,
}

/// The configuration blob. Entries past the counts are zero, except for the
/// [callees](crate::extension::Extension::callees) of an extended one.
#[derive(Clone, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Config {
    /// [`Config::MAGIC`].
    pub magic: [u8; 8],
    /// [`VERSION`], or [`extension::VERSION`](crate::extension::VERSION).
    pub version: u32,
    /// The number of clients.
    pub client_count: u8,
    /// The number of regions.
    pub region_count: u8,
    /// One if there is a timer on [`TIMER_CHANNEL`].
    pub has_timer: u8,
    /// The server's own priority, which is above every client's limit.
    pub server_priority: u8,
    /// A bit for each region that the server does not map.
    pub unmapped_regions: u64,
    /// The clients, by number.
    pub clients: [ClientConfig; ClientId::TABLE],
    /// The regions, by number.
    pub regions: [RegionConfig; MAX_REGIONS],
}

impl Config {
    /// The first bytes of a configuration.
    pub const MAGIC: [u8; 8] = *b"MKFUTEXC";

    /// Checks a blob, which must be aligned to eight bytes.
    ///
    /// # Errors
    /// A sentence that names the fault and its fix.
    pub fn parse(blob: &[u8]) -> Result<&Self, &'static str> {
        Self::parse_version(blob, VERSION)
    }

    pub(crate) fn parse_version(blob: &[u8], version: u32) -> Result<&Self, &'static str> {
        let (magic, rest) = blob.split_first_chunk::<8>().ok_or(TRUNCATED)?;
        if *magic != Self::MAGIC {
            return Err("the configuration was not written by `microkit-futex wire`");
        }
        if *rest.first_chunk::<4>().ok_or(TRUNCATED)? != version.to_le_bytes() {
            return Err(
                "the configuration has another version: wire with the release that built this server",
            );
        }
        let (config, _) = Self::ref_from_prefix(blob).map_err(|_| TRUNCATED)?;
        if config.is_consistent() { Ok(config) } else { Err(DAMAGED) }
    }

    /// Every client.
    #[inline]
    pub const fn all_clients(&self) -> ClientSet {
        ClientSet((1 << (self.client_count as usize % ClientId::TABLE)) - 1)
    }

    /// One client.
    #[inline]
    pub const fn client(&self, client: ClientId) -> &ClientConfig {
        &self.clients[client.index()]
    }

    /// Whether the region of `key` is one that the server does not map.
    #[inline]
    pub const fn is_unmapped(&self, key: Key) -> bool {
        self.unmapped_regions >> (key.region() as usize % MAX_REGIONS) & 1 != 0
    }

    fn is_consistent(&self) -> bool {
        let is_page = |address: u64| address != 0 && address.is_multiple_of(PAGE_SIZE as u64);
        let within = |inner: ClientSet, outer: ClientSet| inner.0 & !outer.0 == 0;
        let all = self.all_clients();

        let member_is_sound = |id: ClientId| {
            let member = self.client(id);
            self.has_timer != 0
                && member.has_tcb != 0
                && is_page(member.hints)
                && member.rota.contains(id)
                && within(member.rota, all)
                && { member.rota }.all(|other| self.client(other).rota == member.rota)
                && member.priority_limit.saturating_add(1) < self.server_priority
                && member.slice_microseconds > 0
                && member.extension_microseconds <= member.slice_microseconds / 2
        };
        let client_is_sound = |id: ClientId| {
            let client = self.client(id);
            is_page(client.mailbox)
                && client.peers.contains(id)
                && within(client.peers, all)
                && within(client.supervises, client.peers)
                && client.priority <= client.priority_limit
                && client.priority_limit < self.server_priority
                && usize::from(client.async_slots) <= MAX_ASYNC_SLOTS
                && (client.rota.is_empty() || member_is_sound(id))
                && match client.parking {
                    Parking::SUSPENSION => client.has_tcb != 0,
                    other => other == Parking::NEVER || other == Parking::NOTIFICATION,
                }
        };
        let region_is_sound = |(number, region): (usize, &RegionConfig)| {
            if number >= self.region_count.into() {
                return region.clients.is_empty() && region.writers.is_empty();
            }
            is_page(region.address)
                && is_page(region.size)
                && region.size <= Key::MAX_REGION_SIZE
                && region.address.checked_add(region.size).is_some()
                && within(region.clients, all)
                && within(region.writers, region.clients)
        };

        usize::from(self.client_count) <= MAX_CLIENTS
            && usize::from(self.region_count) <= MAX_REGIONS
            && { all }.all(client_is_sound)
            && self
                .clients
                .iter()
                .filter_map(ClientConfig::rescheduler)
                .all(|it| it <= TIMER_CHANNEL)
            && self.regions.iter().enumerate().all(region_is_sound)
    }
}
