//! The end of the program.

use core::fmt::Debug;
use core::panic::PanicInfo;

use microkit_futex_thread::Thread;
pub use microkit_futex_thread::{exit, print_threads};

use crate::println;

/// The status with which `std` ends a process whose main thread panics.
const PANICKED: i32 = 101;

/// Ends the program with a report that names the calling thread, and status 134.
pub fn abort() -> ! {
    microkit_futex_thread::abort(format_args!("aborted"))
}

/// What the panic handler of [`entry!`](crate::entry) does, for a program that has its own.
pub fn exit_on_panic(info: &PanicInfo) -> ! {
    println!("thread {} {info}", Thread::current());
    microkit_futex_thread::exit_with_backtrace(PANICKED)
}

/// What `main` may return.
pub trait Termination {
    /// The program's exit status.
    fn report(self) -> i32;
}

impl Termination for () {
    fn report(self) -> i32 {
        0
    }
}

impl<T: Termination, E: Debug> Termination for Result<T, E> {
    fn report(self) -> i32 {
        self.map_or_else(
            |error| {
                println!("Error: {error:?}");
                1
            },
            T::report,
        )
    }
}
