//! What a flood of requests from another core costs the server's core, and the other clients.
//!
//! The figures are printed, not judged: under QEMU they depend on the host.

use microkit_futex::atomic::{AtomicU32, Ordering::SeqCst};
use microkit_futex::protocol::{Figure, Operation, Request};
use microkit_futex::{Semaphore, diagnostics, region, shared};
use pd::Program;

use crate::raw;

const WINDOWS: u64 = 10;
const WINDOW_NANOSECONDS: u64 = 100_000_000;
const ROUND_TRIPS: u64 = 50;

shared! {
    struct Flood {
        /// Odd while there is to be a flood. The flooder copies it to `obeyed`.
        order: AtomicU32,
        obeyed: AtomicU32,
        /// How many of the flooder's requests had been served when it last obeyed.
        served: AtomicU32,
        ping: Semaphore,
        pong: Semaphore,
    }
}

fn flood() -> &'static Flood {
    region("flood").unwrap()
}

/// Posts and signals without waiting for answers. Between floods it spins, so that the host is as
/// busy as during one.
pub struct Flooder;

impl Program for Flooder {
    fn init() -> Self {
        let flood = flood();
        let request = Request { count: Figure::Requests as u32, ..Request::of(Operation::Query) };
        loop {
            let order = flood.order.load(SeqCst);
            flood.served.store(diagnostics::requests(), SeqCst);
            flood.obeyed.store(order, SeqCst);
            while flood.order.load(SeqCst) == order {
                if order % 2 == 1 {
                    raw::post(&request);
                }
            }
            // A late answer to the flood must not be taken for that of the next request.
            raw::ask(&request);
        }
    }
}

pub struct Partner;

impl Program for Partner {
    fn init() -> Self {
        loop {
            flood().ping.acquire().unwrap();
            flood().pong.release(1).unwrap();
        }
    }
}

/// Shares the server's core. Its name says whether the server is bounded.
pub struct Meter;

impl Program for Meter {
    fn init() -> Self {
        // Quiet and flooded windows alternate, so that the host's other work falls on both.
        let (mut work, mut served) = ([0; 2], 0);
        for _ in 0..WINDOWS {
            work[0] += work_done_in_a_window();
            served += under_flood(|| work[1] += work_done_in_a_window());
        }
        let quiet_trip = round_trip_microseconds();
        let mut flooded_trip = 0;
        let meanwhile = under_flood(|| flooded_trip = round_trip_microseconds());
        assert!(served > 0 && meanwhile > 0, "there was no flood");

        pd::println!(
            "{}: served {} flood requests a second, and left its core {}% of its work",
            pd::name(),
            served * 1_000_000_000 / (WINDOWS * WINDOW_NANOSECONDS),
            100 * work[1] / work[0],
        );
        pd::println!("a round trip took {quiet_trip} us, and {flooded_trip} us in the flood");
        pd::println!("ok hostile::others_are_served_in_a_flood_when_the_server_is_{}", pd::name());
        pd::pass();
        Self
    }
}

/// Returns how many requests of the flood were served.
fn under_flood(act: impl FnOnce()) -> u64 {
    let switch = || {
        let order = flood().order.fetch_add(1, SeqCst) + 1;
        while flood().obeyed.load(SeqCst) != order {
            core::hint::spin_loop();
        }
        flood().served.load(SeqCst)
    };
    let before = switch();
    act();
    // Two were the flooder's book-keeping.
    u64::from(switch() - before).saturating_sub(2)
}

fn work_done_in_a_window() -> u64 {
    let end = pd::clock() + WINDOW_NANOSECONDS;
    (0..).take_while(|_| pd::clock() < end).map(|_: u64| pd::work(10_000)).count() as u64
}

fn round_trip_microseconds() -> u64 {
    let start = pd::clock();
    for _ in 0..ROUND_TRIPS {
        flood().ping.release(1).unwrap();
        flood().pong.acquire().unwrap();
    }
    (pd::clock() - start) / ROUND_TRIPS / 1000
}
