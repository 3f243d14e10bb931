//! An owner faults while clients on other cores signal the server without a pause.

use microkit_futex::atomic::{AtomicU32, Ordering::SeqCst, spin_loop};
use microkit_futex::protocol::{Figure, Operation, Request};
use microkit_futex::sync::{Acquired, Patience, RawLock, RawMutex};
use microkit_futex::{diagnostics, futex, region, shared};
use pd::Program;

use crate::raw;

shared! {
    struct Shared {
        mutex: RawMutex,
        is_held: AtomicU32,
        /// A bit for each flooder that has begun.
        flooding: AtomicU32,
    }
}

pub struct Player;

impl Program for Player {
    fn init() -> Self {
        let shared = region::<Shared>("shared").unwrap();
        match pd::name() {
            "owner" => {
                assert!(shared.mutex.lock(Patience::FOREVER).is_ok());
                shared.is_held.store(1, SeqCst);
                futex::wake(&shared.is_held, 1).unwrap();
                while diagnostics::waiters(&shared.mutex) != Ok(1)
                    || shared.flooding.load(SeqCst) != 0b11
                {
                    spin_loop();
                }
                pd::crash()
            }
            "waiter" => {
                while shared.is_held.load(SeqCst) == 0 {
                    let _ = futex::wait(&shared.is_held, 0);
                }
                assert_eq!(shared.mutex.lock(Patience::FOREVER), Ok(Acquired::OwnerDied));
                pd::println!("ok hostile::a_flood_of_signals_does_not_put_off_a_fault");
                pd::pass();
                Self
            }
            _ => {
                raw::post(&Request {
                    count: Figure::Requests as u32,
                    ..Request::of(Operation::Query)
                });
                shared.flooding.fetch_or(1 << pd::number(), SeqCst);
                loop {
                    raw::signal();
                }
            }
        }
    }
}
