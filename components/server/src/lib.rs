//! The futex server PD: an event loop around the turnstile core.
//!
//! The server is above all its clients and handles one event at a time, so the loop is the only
//! critical section.

#![no_std]

#[cfg(feature = "hosted")]
extern crate std;

mod clock;
mod contexts;
#[cfg(target_os = "none")]
mod entry;
mod faults;
#[cfg(feature = "hosted")]
pub mod hosted;
mod log;
mod system;
#[cfg(all(feature = "trace", target_os = "none"))]
mod trace;

use microkit_futex_abi::config::TIMER_CHANNEL;
use microkit_futex_abi::{ClientSet, Configuration};
use microkit_futex_kernel::{self as kernel, Event, Kernel, setvar};
use microkit_futex_turnstile::{Core, State};

#[cfg(feature = "hosted")]
pub use hosted::run;
use log::Line;
use system::System;

setvar!(fn config_address = microkit_futex_config);
setvar!(fn config_length = microkit_futex_config_length);
setvar!(fn is_rescheduler = microkit_futex_is_rescheduler);

/// Serves clients for ever, in `state`, which is zeroed.
#[inline]
pub fn serve(state: &mut State) -> ! {
    // Being woken is all that a rescheduler is for. It has this image so that a build needs no other.
    if is_rescheduler() != 0 {
        idle();
    }
    let config = load_config().unwrap_or_else(|reason| refuse_to_start(reason));
    let clients = config.all_clients();
    let mut core = Core::new(config, state, System::new(config));
    let between_searches = faults::notifications_between_searches(config);
    let mut until_search = between_searches;
    loop {
        match core.platform.receive() {
            Event::Notified { mut channels } => {
                until_search -= 1;
                if until_search == 0 {
                    until_search = between_searches;
                    channels |= faults::search(&mut core, config);
                }
                // Every client that has signalled is served before any is served again, so a flood
                // starves nobody. `wire` gives the low numbers to the high priorities.
                for client in ClientSet(channels & clients.0) {
                    core.serve(client);
                    #[cfg(feature = "hosted")]
                    core.check_invariants();
                }
                if channels & (1 << TIMER_CHANNEL) != 0 {
                    core.timer_fired();
                }
            }
            Event::Fault { child, label, words } => {
                faults::handle(&mut core, config, child, label, words);
            }
        }
        #[cfg(feature = "hosted")]
        hosted::going_idle(&core, clients);
    }
}

fn load_config() -> Result<Configuration<'static>, &'static str> {
    if config_address() == 0 {
        return Err("it has no configuration: add the server with `microkit-futex wire`");
    }
    let start = core::ptr::with_exposed_provenance(config_address());
    // SAFETY: the Microkit tool gave the address and length of a region that nobody can write to.
    Configuration::parse(unsafe { core::slice::from_raw_parts(start, config_length()) })
}

#[cold]
fn refuse_to_start(reason: &str) -> ! {
    Line::new().text("cannot start: ").text(reason).end();
    idle()
}

fn idle() -> ! {
    loop {
        kernel::current().receive(None);
    }
}
