//! The suite `threads`. Threads need the Microkit's address spaces, so it runs only on seL4.

#![no_std]
#![cfg(target_os = "none")]

extern crate alloc;

mod lending;
mod library;
mod life;
mod neighbours;
mod soundness;
#[cfg(target_arch = "x86_64")]
mod thread_pointer;

use core::time::Duration;

use microkit_futex_std::thread;

pd::programs! {
    player: Player,
    lender: lending::Lender,
    director: neighbours::Director,
    service: neighbours::Service,
    victim: neighbours::Victim,
}

type Cases = &'static [(&'static str, fn())];

/// Lists a file's cases under their functions' names.
macro_rules! cases {
    ($($case:ident),* $(,)?) => {
        pub const CASES: crate::Cases = &[$((stringify!($case), $case)),*];
    };
}
use cases;

struct Player;

impl pd::Program for Player {
    fn init() -> Self {
        let files = [
            life::CASES,
            library::CASES,
            soundness::CASES,
            #[cfg(target_arch = "x86_64")]
            thread_pointer::CASES,
        ];
        for (name, case) in files.concat() {
            if pd::cases::is_selected("threads", name) {
                case();
                pd::cases::report("threads", name);
            }
        }
        pd::pass();
        Self
    }
}

/// Sleeps between looks, so that lower priorities can make `condition` true.
fn wait_until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::sleep(Duration::from_millis(1));
    }
}

fn has_waiters<T>(lock: &T, count: u32) -> bool {
    microkit_futex::diagnostics::waiters(lock) == Ok(count)
}
