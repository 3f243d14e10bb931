//! What the example and test PDs need to run both on seL4 and in the simulator.
//!
//! It is not part of the product: the client library works with any runtime, and no other component
//! depends on this one. It is here because it runs on seL4, and because the examples, which come before
//! `tools` and `tests` in the tree, may not depend on those.
//!
//! In the simulator all PDs share one process, so a program keeps its state in `self` or in a region,
//! never in a static.

#![no_std]

#[cfg(not(target_os = "none"))]
extern crate std;

pub mod cases;
#[cfg(not(target_os = "none"))]
pub mod hosted;
#[cfg(target_os = "none")]
pub mod sel4;
pub mod settings;

use core::fmt;

#[cfg(not(target_os = "none"))]
use hosted as backend;
#[cfg(target_os = "none")]
use sel4 as backend;

pub use microkit_futex_kernel::setvar;
use microkit_futex_kernel::{Invocation, Kernel};

/// A PD's entry points, as in libmicrokit. [`programs!`] gives each program its image's name.
pub trait Program {
    fn init() -> Self
    where
        Self: Sized;

    fn notified(&mut self, channel: u8) {
        panic!("unexpected notification on channel {channel}");
    }

    /// Takes the call's label and first word, and returns the reply's first word.
    fn protected(&mut self, channel: u8, _label: u64, _argument: u64) -> u64 {
        panic!("unexpected call on channel {channel}");
    }

    /// The child is left stopped.
    fn fault(&mut self, child: u8, label: u32) {
        panic!("unexpected fault {label} of child {child}");
    }
}

/// Prints a line on the serial port, in every kernel configuration.
#[macro_export]
macro_rules! println {
    ($($argument:tt)*) => { $crate::print_line(format_args!($($argument)*)) };
}

#[doc(hidden)]
pub fn print_line(text: fmt::Arguments) {
    backend::print_line(text);
}

/// Tells the runner that the whole system has succeeded. A panic tells it the opposite.
pub fn pass() {
    println!("PASS");
}

/// This PD's name in the system description.
pub fn name() -> &'static str {
    backend::name()
}

/// The number that ends this PD's name: 3 in `worker3`.
pub fn number() -> usize {
    let digits = name().trim_start_matches(|letter: char| !letter.is_ascii_digit());
    digits.parse().expect("the PD's name ends in a number")
}

/// The text that the runner passes to every PD, such as a filter for test names.
pub fn argument() -> &'static str {
    backend::argument()
}

/// The number of cores that the system runs on.
pub fn cores() -> usize {
    backend::cores()
}

/// Whether this is the simulator, where a step costs more and finds more, so that fewer will do.
pub const SIMULATED: bool = cfg!(not(target_os = "none"));

/// Nanoseconds on a clock that owes nothing to the futex server or its timer.
pub fn clock() -> u64 {
    backend::clock()
}

/// Keeps the CPU busy for about `steps` instructions.
pub fn work(steps: u64) {
    backend::work(steps);
}

/// `seL4_Yield`: gives up the rest of this PD's time slice.
pub fn yield_now() {
    backend::yield_now();
}

/// Faults on purpose.
pub fn crash() -> ! {
    backend::crash()
}

/// `microkit_pd_stop`.
pub fn stop_child(child: u8) {
    backend::stop_child(child);
}

/// `microkit_pd_restart`, from the image's entry point.
pub fn restart_child(child: u8) {
    backend::restart_child(child);
}

/// `microkit_notify`.
pub fn notify(channel: u8) {
    microkit_futex_kernel::current().invoke(Invocation::Signal { channel });
}

/// `microkit_ppcall` with one word each way.
pub fn call(channel: u8, label: u64, argument: u64) -> u64 {
    microkit_futex_kernel::current().call(channel, label, argument)
}
