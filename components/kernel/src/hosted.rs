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

/// Finds the PD's `T` in the chain that hangs from [`Machine::client_state`], or adds one.
pub(crate) fn own_copy<T: Any>(fresh: fn() -> T) -> &'static T {
    struct Link(Box<dyn Any>, OnceCell<Box<dyn Any>>);

    let mut next = current().client_state();
    loop {
        let link = next.get_or_init(|| Box::new(Link(Box::new(fresh()), OnceCell::new())));
        let Link(value, rest) = link.downcast_ref().expect("only this function fills the chain");
        match value.downcast_ref() {
            Some(value) => return value,
            None => next = rest,
        }
    }
}
