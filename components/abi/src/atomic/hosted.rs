//! Atomics that hand every access to the current thread's [`Memory`].

use core::cell::Cell;
use core::sync::atomic::{self as real, Ordering};

use zerocopy::FromBytes;

/// What an access does to its word. Values are zero-extended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "named after `core`'s methods")]
pub enum Action {
    Load,
    Store(u64),
    Swap(u64),
    CompareExchange { current: u64, new: u64, failure: Ordering },
    Add(u64),
    And(u64),
    Or(u64),
    Xor(u64),
}

/// One atomic access.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    /// The word's address.
    pub address: usize,
    /// The word's size in bytes.
    pub size: usize,
    /// What to do.
    pub action: Action,
    /// The ordering; for a compare-exchange, that of its success.
    pub ordering: Ordering,
}

/// A test tool's view of shared memory.
pub trait Memory {
    /// Returns the word's previous value. `perform` does the access on the real word; a tool that
    /// models memory itself need not call it.
    fn access(&self, access: Access, perform: &dyn Fn() -> u64) -> u64;
    /// A fence.
    fn fence(&self, ordering: Ordering);
    /// The caller is waiting for another to change memory.
    fn spin(&self);
}

std::thread_local! {
    static MEMORY: Cell<Option<&'static dyn Memory>> = const { Cell::new(None) };
}

/// Sets this thread's tool and returns the previous one. With none, the atomics are plain ones.
pub fn install(memory: Option<&'static dyn Memory>) -> Option<&'static dyn Memory> {
    MEMORY.replace(memory)
}

/// [`core::sync::atomic::fence`].
pub fn fence(ordering: Ordering) {
    match MEMORY.get() {
        Some(memory) => memory.fence(ordering),
        None => real::fence(ordering),
    }
}

/// [`core::hint::spin_loop`].
pub fn spin_loop() {
    match MEMORY.get() {
        Some(memory) => memory.spin(),
        None => core::hint::spin_loop(),
    }
}

macro_rules! read_modify_write {
    ($int:ty: $($method:ident $action:ident),*) => {$(
        pub fn $method(&self, value: $int, ordering: Ordering) -> $int {
            self.access(Action::$action(value.into()), ordering, || self.0.$method(value, ordering))
        }
    )*};
}

macro_rules! atomic {
    ($name:ident, $int:ty) => {
        /// Stands in for `core`'s type of the same name.
        #[derive(Debug, Default, FromBytes)]
        #[repr(transparent)]
        pub struct $name(real::$name);

        #[allow(missing_docs, reason = "as in `core`")]
        impl $name {
            pub const fn new(value: $int) -> Self {
                Self(real::$name::new(value))
            }

            fn access(&self, action: Action, ordering: Ordering, perform: impl Fn() -> $int) -> $int {
                let Some(memory) = MEMORY.get() else { return perform() };
                let address = core::ptr::from_ref(self).addr();
                let access = Access { address, size: size_of::<Self>(), action, ordering };
                memory.access(access, &|| perform().into()) as $int
            }

            pub fn load(&self, ordering: Ordering) -> $int {
                self.access(Action::Load, ordering, || self.0.load(ordering))
            }

            pub fn store(&self, value: $int, ordering: Ordering) {
                self.access(Action::Store(value.into()), ordering, || self.0.swap(value, ordering));
            }

            pub fn compare_exchange(
                &self,
                current: $int,
                new: $int,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$int, $int> {
                let action = Action::CompareExchange { current: current.into(), new: new.into(), failure };
                let previous = self.access(action, success, || {
                    self.0.compare_exchange(current, new, success, failure).unwrap_or_else(|found| found)
                });
                if previous == current { Ok(previous) } else { Err(previous) }
            }

            pub fn compare_exchange_weak(
                &self,
                current: $int,
                new: $int,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$int, $int> {
                self.compare_exchange(current, new, success, failure)
            }

            pub fn fetch_sub(&self, value: $int, ordering: Ordering) -> $int {
                self.fetch_add(value.wrapping_neg(), ordering)
            }

            read_modify_write!($int: swap Swap, fetch_add Add, fetch_and And, fetch_or Or, fetch_xor Xor);
        }
    };
}

atomic!(AtomicU8, u8);
atomic!(AtomicU16, u16);
atomic!(AtomicU32, u32);
atomic!(AtomicU64, u64);
