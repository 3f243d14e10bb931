//! `std`'s threads, locks and channels, for a `no_std` program on the stock seL4 Microkit.
//!
//! ```ignore
//! #![no_std]
//! use microkit_futex_std::{println, sync::Mutex, thread};
//!
//! microkit_futex_std::entry!(main);
//!
//! fn main() {
//!     let total = Mutex::new(0);
//!     thread::scope(|scope| {
//!         for _ in 0..4 {
//!             scope.spawn(|| *total.lock().unwrap() += 1);
//!         }
//!     });
//!     println!("{total:?}");
//! }
//! ```
//!
//! Names and signatures are `std`'s. A panic ends the program, so no lock is ever poisoned. The crate
//! is also the program's global allocator. On a host it is empty.

#![no_std]
#![cfg(target_os = "none")]
#![deny(missing_docs)]

extern crate alloc;

pub mod env;
mod heap;
pub mod process;
pub mod sync;
pub mod thread;
pub mod time;

pub use microkit_futex_thread::{channels, events};

/// What `std` keeps in `io` and the other modules need.
pub mod io {
    pub use microkit_futex_thread::Error;
    #[doc(hidden)]
    pub use microkit_futex_thread::console::print as _print;

    /// What starting a thread returns.
    pub type Result<T> = core::result::Result<T, Error>;
}

/// Prints on the program's console. Other output never breaks into up to 256 bytes of it.
#[macro_export]
macro_rules! print {
    ($($argument:tt)*) => { $crate::io::_print(format_args!($($argument)*)) };
}

/// [`print!`] with a line feed.
#[macro_export]
macro_rules! println {
    () => { $crate::print!("\n") };
    ($($argument:tt)*) => { $crate::print!("{}\n", format_args!($($argument)*)) };
}

/// Makes a function the program's `main`, and has a panic end the program with status 101.
#[macro_export]
macro_rules! entry {
    ($main:path) => {
        const _: () = {
            #[unsafe(export_name = "main")]
            extern "C" fn entry() -> core::ffi::c_int {
                $crate::process::Termination::report($main())
            }

            #[panic_handler]
            fn panic(info: &core::panic::PanicInfo) -> ! {
                $crate::process::exit_on_panic(info)
            }
        };
    };
}
