//! The core's platform: the memory and capabilities that `wire` gave the server.

use microkit_futex_abi::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, Ordering::Relaxed};
use microkit_futex_abi::config::{SERVER_TCB_SLOT, TIMER_CHANNEL, tcb_slot};
use microkit_futex_abi::hints::{Hint, Hints};
use microkit_futex_abi::timer::{GET_TIME, SET_TIMEOUT};
use microkit_futex_abi::{ClientId, Configuration, Error, Key, Mailbox, Place, Width};
use microkit_futex_kernel::counter::{self, Ratio};
use microkit_futex_kernel::{self as kernel, Event, Invocation, Kernel};
use microkit_futex_turnstile::{Effect, Platform};

use crate::clock;
use crate::contexts::{Contexts, announce_refill};

pub(crate) struct System {
    config: Configuration<'static>,
    /// The channel of a signal that is still to be sent.
    held_back: Option<u8>,
    /// By client: the client whose scheduling context it was last given.
    context_of: [ClientId; ClientId::TABLE],
    /// What a tick of the CPU's counter is, if that counter is the clock.
    nanoseconds_per_tick: Option<Ratio>,
}

impl System {
    pub fn new(config: Configuration<'static>) -> Self {
        let context_of = core::array::from_fn(|number| ClientId::new(number as u8));
        let nanoseconds_per_tick = clock::nanoseconds_per_tick();
        let system = Self { config, held_back: None, context_of, nanoseconds_per_tick };
        if let Some(factor) = nanoseconds_per_tick {
            clock::publish(factor, config, &system);
        }
        system
    }

    /// It is out of line so that the loops which end waits stay small enough to be inlined whole.
    #[inline(never)]
    fn resume(&self, client: ClientId) {
        kernel::current().invoke(Invocation::Resume { tcb: tcb_slot(client) });
        announce_refill(self.config, self.context_of[client.index()]);
    }

    #[inline]
    pub fn receive(&mut self) -> Event {
        kernel::current().receive(self.held_back.take())
    }

    /// The `T` at `offset` in what the server maps for the region of `key`.
    ///
    /// # Safety
    /// `T` is an atomic, and it is aligned and inside the mapping.
    #[inline]
    unsafe fn in_region<T>(&self, key: Key, offset: u64) -> &T {
        let region = self.config.valid_region(key);
        // SAFETY: by the caller's promise; and mappings last as long as the PD.
        unsafe { &*core::ptr::with_exposed_provenance((region.address + offset) as usize) }
    }
}

impl Platform for System {
    #[inline]
    fn mailbox(&self, client: ClientId) -> &Mailbox {
        let address = self.config.client(client).mailbox as usize;
        // SAFETY: the core names only configured clients, whose pages `wire` mapped. A mailbox is
        // all atomics, so the client may write to it at any time.
        unsafe { &*core::ptr::with_exposed_provenance(address) }
    }

    #[inline]
    fn read(&self, place: Place) -> u64 {
        let (key, offset) = (place.key(), place.key().offset());
        // SAFETY: the core has checked the alignment and the bounds. Relaxed loads of up to 64 bits
        // are allowed on read-only memory.
        unsafe {
            match place.width() {
                Width::U32 => self.in_region::<AtomicU32>(key, offset).load(Relaxed).into(),
                Width::U64 => self.in_region::<AtomicU64>(key, offset).load(Relaxed),
                Width::U16 => self.in_region::<AtomicU16>(key, offset).load(Relaxed).into(),
                Width::U8 => self.in_region::<AtomicU8>(key, offset).load(Relaxed).into(),
            }
        }
    }

    #[inline]
    fn counter(&self, key: Key) -> &AtomicU64 {
        // SAFETY: an unmapped region's address is that of a page of counters, which the index fits.
        unsafe { self.in_region(key, (key.counter() * size_of::<u64>()) as u64) }
    }

    fn hint(&self, member: ClientId) -> &Hint {
        let page =
            core::ptr::with_exposed_provenance::<Hints>(self.config.client(member).hints as usize);
        // SAFETY: the core names only members, whose group's page `wire` mapped. It is all atomics.
        let hints = unsafe { &*page };
        &hints[member.index()]
    }

    #[inline]
    fn apply(&mut self, client: ClientId, effect: Effect) {
        let tcb = tcb_slot(client);
        kernel::current().invoke(match effect {
            Effect::Signal => {
                self.flush();
                self.held_back = Some(client.number());
                return;
            }
            Effect::Suspend => Invocation::Suspend { tcb },
            Effect::Resume => return self.resume(client),
            Effect::SetPriority(priority) => {
                Invocation::SetPriority { tcb, authority: SERVER_TCB_SLOT, priority }
            }
        });
    }

    #[inline]
    fn flush(&mut self) {
        if let Some(channel) = self.held_back {
            self.held_back = None;
            kernel::current().invoke(Invocation::Signal { channel });
        }
    }

    fn restart(&mut self, client: ClientId, entry: u64) {
        kernel::current().restart(tcb_slot(client), entry);
        announce_refill(self.config, self.context_of[client.index()]);
    }

    fn call_in_progress(&mut self, client: ClientId) -> Option<u8> {
        kernel::current().call_in_progress(tcb_slot(client))
    }

    fn reclaim_context(&mut self, client: ClientId) -> Result<(), Error> {
        let has_tcb = self.config.client(client).has_tcb != 0;
        if has_tcb { Contexts(self.config).reclaim(client) } else { Ok(()) }
    }

    #[inline]
    fn unbind(&mut self, context: ClientId, thread: ClientId) -> bool {
        Contexts(self.config).unbind(context, thread)
    }

    #[inline]
    fn bind(&mut self, context: ClientId, thread: ClientId) -> bool {
        self.context_of[thread.index()] = context;
        Contexts(self.config).bind(context, thread)
    }

    #[inline(never)]
    fn now(&mut self) -> u64 {
        match self.nanoseconds_per_tick {
            Some(factor) => factor.times(counter::ticks()),
            None => kernel::current().call(TIMER_CHANNEL, GET_TIME, 0),
        }
    }

    fn set_timeout(&mut self, nanoseconds: u64) {
        kernel::current().call(TIMER_CHANNEL, SET_TIMEOUT, nanoseconds);
    }

    #[cfg(all(feature = "trace", target_os = "none"))]
    fn trace(&mut self, event: microkit_futex_turnstile::Trace) {
        crate::trace::record(self.config, crate::trace::Entry::Event(event));
    }

    #[cfg(all(feature = "trace", target_os = "none"))]
    fn trace_loan(&mut self, borrower: ClientId, lender: Option<ClientId>) {
        let entry = crate::trace::Entry::Loan { borrower, lender };
        crate::trace::record(self.config, entry);
    }
}
