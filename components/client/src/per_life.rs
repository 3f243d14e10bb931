//! State that is private to this PD and to its present life.
//!
//! A restart leaves a PD's statics as they were, so each is stamped with the life that set it up.
//!
//! Threads share their statics, so one that they use must be in `.bss.microkit_futex_private`. A
//! threaded program has a copy of that section in each PD.

use core::cell::{Cell, UnsafeCell};

use microkit_futex_abi::OwnerId;
use microkit_futex_kernel::own_copy;

use crate::connection::Connection;

pub(crate) struct PerLife<T> {
    life: Cell<OwnerId>,
    value: UnsafeCell<T>,
}

// SAFETY: a PD has one thread, and the value is its own. Anywhere else, `get` panics or uses the simulated PD's own copy.
unsafe impl<T> Sync for PerLife<T> {}

/// The value at the start of a life.
pub(crate) trait Fresh: 'static {
    const FRESH: Self;
}

impl<T: Fresh> PerLife<T> {
    pub const fn new() -> Self {
        Self { life: Cell::new(OwnerId::NONE), value: UnsafeCell::new(T::FRESH) }
    }

    pub fn get(&'static self) -> &'static T {
        let life = Connection::get().owner();
        let own = own_copy(self, Self::new);
        if own.life.replace(life) != life {
            // SAFETY: this is the life's first use, so there is no reference to the value. The old
            // one is not dropped, since it may point into a stack that is gone.
            unsafe { own.value.get().write(T::FRESH) };
        }
        // SAFETY: nothing takes a unique reference for the rest of this life.
        unsafe { &*own.value.get() }
    }
}
