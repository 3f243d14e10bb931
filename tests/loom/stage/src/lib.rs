//! The real client and turnstile core on threads that the caller schedules: loom's or the host's.
//!
//! There is one region, and every client is on a core of its own, so that priorities only order the
//! queues. A suspended client goes on polling, which allows all that a real one can do.

use std::any::Any;
use std::cell::OnceCell;
use std::ptr::{from_ref, with_exposed_provenance};

use microkit_futex_abi::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use microkit_futex_abi::hints::Hint;
use microkit_futex_abi::setup::{ClientPages, PAGES_SYMBOL};
use microkit_futex_abi::{ClientId, Config, Key, Mailbox, OwnerId, Parking, Place, Width};
use microkit_futex_kernel::hosted::Machine;
use microkit_futex_kernel::{Event, Invocation, Kernel};
use microkit_futex_turnstile::{Core, Effect, Platform, State};
use zerocopy::FromZeros;

pub use microkit_futex_kernel::hosted::install;

/// The highest priority that a client may ask for.
pub const PRIORITY_LIMIT: u8 = 200;

/// The wake counters of a region that the server does not map.
pub type Counters = [AtomicU64; Key::COUNTERS];

/// What `wire` would make of a system.
pub struct Stage {
    config: Box<Config>,
    pub pages: Vec<ClientPages>,
}

impl Stage {
    /// One client for each priority. With `spin`, a contended `Mutex` spins before it blocks.
    ///
    /// # Safety
    /// `region` and `counters` must outlive the stage.
    pub unsafe fn new<T>(
        region: &T,
        counters: Option<&Counters>,
        priorities: &[u8],
        parking: Parking,
        spin: bool,
    ) -> Self {
        let address = from_ref(region).expose_provenance() as u64;
        let counters = counters.map(|page| from_ref(page).expose_provenance() as u64);
        let mut config = Box::new(Config::new_zeroed());
        config.client_count = priorities.len() as u8;
        config.region_count = 1;
        config.has_timer = 1;
        config.server_priority = PRIORITY_LIMIT + 1;
        config.unmapped_regions = counters.is_some().into();
        let (all, size) = (config.all_clients(), size_of::<T>() as u64);
        let region = &mut config.regions[0];
        (region.address, region.size) = (counters.unwrap_or(address), size);
        (region.clients, region.writers) = (all, all);

        let pages = all.zip(priorities).map(|(id, &priority)| {
            let client = &mut config.clients[id.index()];
            (client.priority, client.priority_limit) = (priority, PRIORITY_LIMIT);
            (client.peers, client.parking, client.has_tcb, client.remote) = (all, parking, 1, 1);

            let mut pages =
                ClientPages { mailbox: FromZeros::new_zeroed(), setup: FromZeros::new_zeroed() };
            let setup = &mut pages.setup;
            (setup.first_owner, setup.peers, setup.parking) = (OwnerId::first(id), all, parking);
            setup.parallel_peers.0 = if spin { all.0 & !(1 << id.index()) } else { 0 };
            setup.mapping_count = 1;
            let mapping = &mut setup.mappings[0];
            (mapping.address, mapping.size, mapping.writable) = (address, size, 1);
            mapping.counters = counters.unwrap_or(0);
            pages
        });
        Self { pages: pages.collect(), config }
    }

    /// The server, in `state`, which is zeroed.
    pub fn server<'a>(&'a self, state: &'a mut State) -> Server<'a> {
        Core::new(&*self.config, state, World { stage: self, signalled: Vec::new(), time: 0 })
    }
}

pub type Server<'a> = Core<'a, World<'a>>;
pub type ServerState = State;

/// What the server sees and does.
pub struct World<'a> {
    stage: &'a Stage,
    /// The clients that the server has signalled, for the caller to wake.
    pub signalled: Vec<usize>,
    /// The timer's clock, which only the caller moves.
    pub time: u64,
}

impl World<'_> {
    fn at<T>(&self, offset: u64) -> &T {
        let address = self.stage.config.regions[0].address + offset;
        // SAFETY: the core has checked the offset, and the region outlives the stage.
        unsafe { &*with_exposed_provenance(address as usize) }
    }
}

impl Platform for World<'_> {
    fn mailbox(&self, client: ClientId) -> &Mailbox {
        &self.stage.pages[client.index()].mailbox
    }

    fn read(&self, place: Place) -> u64 {
        match place.width() {
            Width::U32 => self.at::<AtomicU32>(place.key().offset()).load(Relaxed).into(),
            Width::U64 => self.at::<AtomicU64>(place.key().offset()).load(Relaxed),
            narrow => panic!("no lock has a word of {narrow:?}"),
        }
    }

    fn counter(&self, key: Key) -> &AtomicU64 {
        &self.at::<Counters>(0)[key.counter()]
    }

    fn hint(&self, _: ClientId) -> &Hint {
        panic!("no client is in a time-slice group");
    }

    fn apply(&mut self, client: ClientId, effect: Effect) {
        if effect == Effect::Signal {
            self.signalled.push(client.index());
        }
    }

    fn flush(&mut self) {}

    fn restart(&mut self, _: ClientId, _: u64) {
        panic!("a thread cannot be restarted");
    }

    fn call_in_progress(&mut self, _: ClientId) -> Option<u8> {
        unreachable!("nobody on this stage makes calls")
    }

    fn reclaim_context(&mut self, _: ClientId) -> Result<(), microkit_futex_abi::Error> {
        Ok(())
    }

    fn unbind(&mut self, _: ClientId, _: ClientId) -> bool {
        unreachable!("nobody on this stage lends time")
    }

    fn bind(&mut self, _: ClientId, _: ClientId) -> bool {
        unreachable!("nobody on this stage lends time")
    }

    fn now(&mut self) -> u64 {
        self.time
    }

    fn set_timeout(&mut self, _: u64) {}
}

/// The calling thread, as a client.
pub trait Thread {
    fn pages(&self) -> &ClientPages;
    /// See [`Machine::client_state`].
    fn statics(&self) -> &OnceCell<Box<dyn Any>>;
    fn signal_server(&self);
    fn await_signal(&self);
}

/// The [`Machine`] of a [`Thread`].
pub struct Client<T>(pub T);

impl<T: Thread> Machine for Client<T> {
    fn symbol(&self, symbol: &str) -> usize {
        assert_eq!(symbol, PAGES_SYMBOL);
        from_ref(self.0.pages()).expose_provenance()
    }

    fn client_state(&self) -> &OnceCell<Box<dyn Any>> {
        self.0.statics()
    }
}

impl<T: Thread> Kernel for Client<T> {
    fn invoke(&self, invocation: Invocation) {
        assert_eq!(invocation, Invocation::Signal { channel: 0 });
        self.0.signal_server();
    }

    fn signal_and_wait(&self, _: u8) {
        self.0.signal_server();
        self.0.await_signal();
    }

    fn receive(&self, _: Option<u8>) -> Event {
        panic!("a thread has no event loop");
    }

    fn call(&self, _: u8, _: u64, _: u64) -> u64 {
        panic!("a client makes no protected call");
    }

    fn restart(&self, _: u8, _: u64) {
        panic!("a client restarts nobody itself");
    }

    fn debug_print(&self, _: u8) {}
}
