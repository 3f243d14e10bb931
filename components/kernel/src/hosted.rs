//! [`Kernel`] on the host, where a test tool stands in for seL4 and the Microkit.

use core::any::Any;
use core::cell::{Cell, OnceCell};
use std::boxed::Box;

use crate::Kernel;

/// A test tool's stand-in for the kernel and the PD that is running on it.
pub trait Machine: Kernel {
    /// The word that a `setvar_*` attribute gives `symbol` in this PD, or zero.
    fn symbol(&self, symbol: &str) -> usize;

    /// Stands in for the client library's statics, which on the host all PDs would share. Like
    /// them, it outlives a restart.
    fn client_state(&self) -> &OnceCell<Box<dyn Any>>;
}

std::thread_local! {
    static MACHINE: Cell<Option<&'static dyn Machine>> = const { Cell::new(None) };
}

/// Sets this thread's machine and returns the previous one.
pub fn install(machine: Option<&'static dyn Machine>) -> Option<&'static dyn Machine> {
    MACHINE.replace(machine)
}

/// This thread's machine.
///
/// # Panics
/// If none is installed.
pub fn current() -> &'static dyn Machine {
    MACHINE.get().expect("not running in a simulated PD")
}
