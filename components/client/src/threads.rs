//! What changes when the PD is one thread of a program, and so shares its statics with others.
//!
//! It is for `microkit-futex-thread`, which turns on the feature `threads`. Without that feature the
//! checks here compile to nothing.

use core::hint::black_box;
use core::ptr;
use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering::Relaxed};

use microkit_futex_abi::ClientId;

use crate::connection::Connection;
pub use crate::sync::live_guards::seal_leaked_guards;

/// The released name of [`Hooks`].
pub use Hooks as Program;

/// What the client needs of a threaded program.
pub struct Hooks {
    /// Ends every thread. One thread alone may not vanish, since others may be borrowing its stack.
    pub exit: fn(i32) -> !,
    /// Whether an address is in the program's statics, stacks or heap.
    pub owns: fn(usize) -> bool,
}

/// A field that keeps its struct from being `Send`, but only where there are threads to send it to.
#[cfg(all(feature = "threads", target_os = "none"))]
pub(crate) type StaysInItsThread = core::marker::PhantomData<*const ()>;
#[cfg(not(all(feature = "threads", target_os = "none")))]
pub(crate) type StaysInItsThread = core::marker::PhantomData<()>;

static PROGRAM: AtomicPtr<Hooks> = AtomicPtr::new(ptr::null_mut());

/// Whether it is too late to [`declare`] a program.
static IS_SETTLED: AtomicBool = AtomicBool::new(false);

/// Declares the program, before it has a second thread and before any of its own code runs.
///
/// Only the first call counts, and only if no region has been given out yet. Safe code could otherwise
/// replace the checks that keep two references from reaching the same memory.
pub fn declare(program: &'static Hooks) {
    if !IS_SETTLED.swap(true, Relaxed) {
        // Hidden from the optimiser, which would otherwise inline the only possible functions. A plain
        // PD that is linked from the same library lacks the symbols that they use.
        PROGRAM.store(black_box(ptr::from_ref(program)).cast_mut(), Relaxed);
    }
}

/// [`program`], whose answer no later [`declare`] can change.
#[inline]
pub(crate) fn settled_program() -> Option<&'static Hooks> {
    if cfg!(feature = "threads") {
        IS_SETTLED.store(true, Relaxed);
    }
    program()
}

/// The program of which this PD is a thread, if it is one.
#[inline]
pub fn program() -> Option<&'static Hooks> {
    // SAFETY: the pointer is null, or came from a static reference.
    cfg!(feature = "threads").then(|| unsafe { PROGRAM.load(Relaxed).as_ref() })?
}

/// Whether `address` is in memory that only this program's threads can reach.
#[inline]
pub(crate) fn is_private(address: usize) -> bool {
    program().is_some_and(|program| (program.owns)(address))
}

/// The budget and the period, in microseconds, of the caller or of a client that it supervises.
#[inline]
pub fn budget_of(client: u8) -> [u32; 2] {
    Connection::get().setup_extension().budgets[ClientId::new(client).index()]
}
