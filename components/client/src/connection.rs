//! This PD's link to the server: its pages, the keys of its addresses, and the exchange of a request
//! for an answer.

use microkit_futex_abi::atomic::Ordering::{Acquire, Relaxed, Release};
use microkit_futex_abi::atomic::{AtomicU64, spin_loop};
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::setup::{ClientPages, Mapping, SetupExtension};
use microkit_futex_abi::{
    Answer, Error, Key, Mailbox, OwnerId, Parking, Place, Request, Setup, Width,
};
use microkit_futex_kernel::{self as kernel, Invocation, Kernel, setvar};

setvar!(fn pages_address = microkit_futex_client_v1);

const TOKEN_MAKER_BITS: u32 = 6;
/// Multiplying by an odd number keeps different values different, in any number of low bits.
const TOKEN_SPREAD: u32 = 0x9e37_79b1;

#[derive(Clone, Copy)]
pub(crate) struct Connection(&'static ClientPages);

/// A word in a futex region.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub place: Place,
    /// Its wake counter, if the server cannot read it.
    counter: Option<&'static AtomicU64>,
}

impl Site {
    /// What to tell the server, so that it blocks the caller only while the word holds `expected`.
    #[inline]
    pub fn observe(self, expected: u64, read_word: impl FnOnce() -> u64) -> u64 {
        /// No counter gets this far.
        const STALE: u64 = u64::MAX;
        let Some(counter) = self.counter else { return expected };
        // Pairs with the server's release. The counter comes first: a wake that follows a later
        // change of the word then moves the counter past what is sent.
        let wakes = counter.load(Acquire);
        if read_word() == expected { wakes } else { STALE }
    }
}

impl Connection {
    #[inline]
    pub fn get() -> Self {
        Self::if_wired().unwrap_or_else(|| not_wired())
    }

    /// For a fast path, which needs no stack frame if it leaves the panic to its slow path.
    #[inline]
    pub fn if_wired() -> Option<Self> {
        let pages = core::ptr::with_exposed_provenance::<ClientPages>(pages_address());
        // SAFETY: the address is zero or that of the pages that `wire` mapped for the PD's life.
        // The setup is read-only, and the mailbox is all atomics.
        unsafe { pages.as_ref() }.map(Self)
    }

    pub fn pages(self) -> &'static ClientPages {
        self.0
    }

    #[inline]
    pub fn mailbox(self) -> &'static Mailbox {
        &self.0.mailbox
    }

    #[inline]
    pub fn setup(self) -> &'static Setup {
        &self.0.setup
    }

    #[inline]
    pub fn setup_extension(self) -> &'static SetupExtension {
        let address = core::ptr::from_ref(self.setup()).addr() + size_of::<Setup>();
        // SAFETY: it lies in the rest of the setup's last page, which `wire` fills and maps
        // read-only. Any bytes are a valid extension, and the setup's size keeps it aligned.
        unsafe { &*core::ptr::with_exposed_provenance(address) }
    }

    /// A number that is not zero, and that no other client makes. Its low 24 bits repeat after
    /// 2<sup>18</sup> tokens. Tokens lie far apart, so counting on from one seldom meets another.
    pub fn token(self) -> u32 {
        let made = &self.mailbox().private.tokens;
        let count = made.load(Relaxed).wrapping_add(1);
        made.store(count, Relaxed);
        (count << TOKEN_MAKER_BITS | self.setup().first_owner.0).wrapping_mul(TOKEN_SPREAD)
    }

    /// Whether a [`token`](Self::token) is one of this client's. Its low six bits decide that.
    #[inline]
    pub fn made(self, token: u32) -> bool {
        let own = self.setup().first_owner.0.wrapping_mul(TOKEN_SPREAD);
        (token ^ own).trailing_zeros() >= TOKEN_MAKER_BITS
    }

    #[inline]
    pub fn owner(self) -> OwnerId {
        OwnerId(self.setup().first_owner.0 | self.mailbox().generation.load(Relaxed))
    }

    #[inline]
    pub fn mappings(self) -> impl Iterator<Item = &'static Mapping> {
        self.setup().mappings.iter().take(self.setup().mapping_count.into())
    }

    #[inline]
    pub fn locate(self, address: usize, width: Width) -> Result<Site, Error> {
        let offset_in = |mapping: &Mapping| (address as u64).wrapping_sub(mapping.address);
        let has_it = |mapping: &&Mapping| offset_in(mapping) < mapping.size;
        // Most PDs have one mapping. The search needs no count, since unused entries have no size.
        let [first, rest @ ..] = &self.setup().mappings;
        let mapping = Some(first).filter(has_it).or_else(|| rest.iter().find(has_it));
        let mapping = mapping.ok_or(Error::OutsideRegions)?;
        let key = Key::new(mapping.region, offset_in(mapping));
        let counters = core::ptr::with_exposed_provenance::<[AtomicU64; Key::COUNTERS]>(
            mapping.counters as usize,
        );
        // SAFETY: the address is zero or that of a page of counters that `wire` mapped.
        let counter = unsafe { counters.as_ref() }.map(|counters| &counters[key.counter()]);
        Ok(Site { place: Place::new(key, width), counter })
    }

    /// Makes a request that the server answers at once.
    ///
    /// Inlining this and [`block`](Self::block) lets a request go straight from registers to the mailbox.
    #[inline(always)]
    pub fn ask(self, request: &Request) -> Answer {
        self.mailbox().write_request(request);
        self.post_and_poll()
    }

    /// Makes a request that may have to wait.
    #[inline(always)]
    pub fn block(self, request: &Request) -> Answer {
        // libmicrokit would send it only at the PD's next receive, and it may be what ends this wait.
        kernel::current().send_deferred();
        self.mailbox().write_request(request);
        if self.setup().parking == Parking::NOTIFICATION {
            self.post_and_sleep()
        } else {
            // The server suspends this PD somewhere in the polling.
            self.post_and_poll()
        }
    }

    /// Makes a request that gets no answer.
    pub fn tell(self, request: &Request) {
        self.mailbox().write_request(request);
        self.post(status::POSTED);
        self.signal();
    }

    /// On the server's core the answer is there when the signal returns, since the server is above
    /// every client.
    #[inline]
    fn post_and_poll(self) -> Answer {
        self.post(status::POSTED);
        self.signal();
        loop {
            match self.answer() {
                Some(answer) => return answer,
                None => spin_loop(),
            }
        }
    }

    #[inline]
    fn post_and_sleep(self) -> Answer {
        self.post(status::POSTED_ASLEEP);
        loop {
            // This repeats only for a signal left over from before a restart.
            kernel::current().signal_and_wait(self.setup().channel);
            if let Some(answer) = self.answer() {
                return answer;
            }
        }
    }

    #[inline]
    fn post(self, status: u64) {
        // Pairs with the server's acquire of the status.
        self.mailbox().status.store(status, Release);
    }

    #[inline]
    fn signal(self) {
        kernel::current().invoke(Invocation::Signal { channel: self.setup().channel });
    }

    #[inline]
    fn answer(self) -> Option<Answer> {
        // Pairs with the server's release of the answer.
        let status = self.mailbox().status.load(Acquire);
        (status >= Answer::FIRST).then_some(Answer(status))
    }
}

#[cold]
fn not_wired() -> ! {
    panic!("this PD is not a futex client: pass its system through `microkit-futex wire`")
}
