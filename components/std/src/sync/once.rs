//! One-time initialisation.

use core::cell::{Cell, UnsafeCell};
use core::fmt;
use core::ops::Deref;

use super::error::{fail, wait_for};

/// Runs one initialiser, which inherits the priority of those that wait for it.
#[derive(Debug, Default)]
pub struct Once(microkit_futex::Once);

impl Once {
    /// A `Once` that has not run.
    pub const fn new() -> Self {
        Self(microkit_futex::Once::new())
    }

    /// Returns when an initialiser has finished, running this one if none has begun.
    pub fn call_once<F: FnOnce()>(&self, initialise: F) {
        let mut initialise = Some(initialise);
        let mut run = |_| initialise.take().map_or((), |initialise| initialise());
        wait_for(|patience| self.0.call_once_with(patience, &mut run))
            .unwrap_or_else(|error| fail(error));
    }

    /// Whether an initialiser has finished.
    pub fn is_completed(&self) -> bool {
        self.0.is_completed()
    }
}

/// A cell that is written once.
pub struct OnceLock<T> {
    once: Once,
    value: UnsafeCell<Option<T>>,
}

// SAFETY: one thread writes the value, and then all share it.
unsafe impl<T: Send + Sync> Sync for OnceLock<T> {}

impl<T> OnceLock<T> {
    /// An empty cell.
    pub const fn new() -> Self {
        Self { once: Once::new(), value: UnsafeCell::new(None) }
    }

    /// The value, if there is one yet.
    pub fn get(&self) -> Option<&T> {
        // SAFETY: nothing writes the value once the initialiser has finished.
        self.once.is_completed().then(|| unsafe { &*self.value.get() })?.as_ref()
    }

    /// The value, which a unique reference may change.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.value.get_mut().as_mut()
    }

    /// The value, which `initialise` makes if there is none.
    pub fn get_or_init<F: FnOnce() -> T>(&self, initialise: F) -> &T {
        self.once.call_once(|| {
            let value = Some(initialise());
            // SAFETY: nothing reads the value until this, the only initialiser, has finished.
            unsafe { *self.value.get() = value };
        });
        self.get().expect("the initialiser has finished")
    }

    /// Fills the cell, or gives the value back if it is full.
    pub fn set(&self, value: T) -> Result<(), T> {
        let mut value = Some(value);
        self.get_or_init(|| value.take().expect("an initialiser runs at most once"));
        value.map_or(Ok(()), Err)
    }

    /// The value, without the cell.
    pub fn into_inner(self) -> Option<T> {
        self.value.into_inner()
    }
}

impl<T> Default for OnceLock<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: fmt::Debug> fmt::Debug for OnceLock<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("OnceLock").field(&self.get()).finish()
    }
}

/// A value that is made at its first use.
pub struct LazyLock<T, F = fn() -> T> {
    cell: OnceLock<T>,
    initialise: Cell<Option<F>>,
}

// SAFETY: only the one thread that initialises the cell touches the function.
unsafe impl<T: Send + Sync, F: Send> Sync for LazyLock<T, F> {}

impl<T, F: FnOnce() -> T> LazyLock<T, F> {
    /// A value that `initialise` will make.
    pub const fn new(initialise: F) -> Self {
        Self { cell: OnceLock::new(), initialise: Cell::new(Some(initialise)) }
    }

    /// The value.
    pub fn force(this: &Self) -> &T {
        this.cell
            .get_or_init(|| this.initialise.take().expect("an initialiser runs at most once")())
    }
}

impl<T, F: FnOnce() -> T> Deref for LazyLock<T, F> {
    type Target = T;

    fn deref(&self) -> &T {
        Self::force(self)
    }
}
