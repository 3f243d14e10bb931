//! The clock, where it is the CPU's counter. Neither the server nor a client then asks the timer for it.

use microkit_futex_abi::atomic::Ordering::{Relaxed, Release};
use microkit_futex_abi::timer::CounterPage;
use microkit_futex_abi::{Configuration, Mailbox};
use microkit_futex_kernel::counter::{Clock, Ratio};
use microkit_futex_kernel::setvar;
use microkit_futex_turnstile::Platform;

setvar!(fn reads_counter = microkit_futex_reads_counter);
setvar!(fn counter_page = microkit_futex_counter);

/// The length of a tick, if `wire` chose the counter and its frequency is known. A simulated PD has no counter.
pub(crate) fn nanoseconds_per_tick() -> Option<Ratio> {
    if cfg!(feature = "hosted") || reads_counter() == 0 {
        return None;
    }
    let page = core::ptr::with_exposed_provenance::<CounterPage>(counter_page());
    // SAFETY: the address is zero, or that of a read-only page which `wire` mapped.
    Some(Clock::of_cpu(unsafe { page.as_ref() })?.nanoseconds_per_tick())
}

/// Gives every client the server's own factor, so that their readings agree to the nanosecond. A client
/// on another core that reads the clock before this asks the server.
pub(crate) fn publish(factor: Ratio, config: Configuration, platform: &impl Platform) {
    for Mailbox { private, .. } in config.all_clients().map(|client| platform.mailbox(client)) {
        let [whole, fraction] = &private.nanoseconds_per_tick;
        fraction.store(factor.fraction, Relaxed);
        // Pairs with the client's acquire.
        whole.store(factor.whole + 1, Release);
    }
}
