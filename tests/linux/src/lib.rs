//! The native PD beside the Linux executable of `calls.system`. Its other neighbour is the mock driver
//! of the suite `channels`.

#![no_std]
#![cfg(target_os = "none")]

use core::time::Duration;

use microkit_futex::{Mutex, region, sleep};

/// As in `calls/neighbours.c`.
const ROUNDS: u32 = 200;

/// When notified, counts under the mutex at the start of the region, and then notifies back.
struct Counter;

impl pd::Program for Counter {
    fn init() -> Self {
        Self
    }

    fn notified(&mut self, channel: u8) {
        // A `pthread_mutex_t` starts with its word too. The count lies 64 bytes after that.
        let shared = region::<Mutex<[u32; 16]>>("shared").unwrap();
        for _ in 0..ROUNDS {
            let mut words = shared.lock().unwrap();
            let count = words[15];
            sleep(Duration::from_micros(50)).unwrap();
            words[15] = count + 1;
        }
        pd::notify(channel);
    }
}

pd::programs! { counter: Counter }
