//! For a runtime whose program was built for another system, which turns on the feature `foreign`.
//!
//! Such a program has its own thread-locals and chooses its own stacks. So a thread's function runs on
//! the stack that the Microkit gave its PD, and the thread pointer is left alone. Without the feature,
//! the hooks here compile to nothing.

use core::fmt;

use microkit_futex::OwnerId;
use microkit_futex_abi::ClientId;
use microkit_futex_kernel::constants::{
    CHILD_TCB_CAPS, ONE_LABEL, ONE_WORD, SYS_SEND, TCB_WRITE_REGISTERS,
};
use microkit_futex_kernel::syscall::{Message, syscall};

#[cfg(target_arch = "x86_64")]
pub use crate::cpu::set_fs_base;
use crate::end::{exit_if_last, stop};
use crate::program::{self, program};
use crate::{Reserved, Thread, record};

/// What the runtime tells the supervisor, which maps only its code and statics.
pub struct Hooks {
    /// Where a thread goes on after a fault at this address, if the fault was planned.
    pub after_trap: fn(usize) -> Option<usize>,
    /// See [`registers`].
    pub registers: fn(usize, usize) -> Option<[usize; 4]>,
    /// Writes whole lines on what may have made the program fail, or nothing.
    pub explain_failure: fn(&mut fmt::Formatter) -> fmt::Result,
}

#[inline(always)]
fn hooks() -> Option<&'static Hooks> {
    unsafe extern "Rust" {
        safe static microkit_futex_foreign_hooks: Hooks;
    }
    if cfg!(feature = "foreign") { Some(&microkit_futex_foreign_hooks) } else { None }
}

/// For the supervisor: if the fault of the thread `index` at `pc` was planned, runs it on.
pub(crate) fn redirect(index: usize, pc: u64) -> bool {
    const RESUME: u64 = 1;
    let Some(target) = hooks().and_then(|hooks| (hooks.after_trap)(pc as usize)) else {
        return false;
    };
    // The program counter is the first register on every architecture.
    let message = Message {
        cap_or_badge: CHILD_TCB_CAPS + index as u64,
        info: TCB_WRITE_REGISTERS * ONE_LABEL + 3 * ONE_WORD,
        words: [RESUME, 1, target as u64, 0],
    };
    // SAFETY: the call acts on another PD.
    unsafe { syscall(SYS_SEND, message, 0, 0) };
    true
}

/// If the thread `index`, which stands at `pc`, is inside the runtime: the program's own program
/// counter, stack pointer, frame pointer and link register at the call that it is making.
pub fn registers(index: usize, pc: usize) -> Option<[usize; 4]> {
    (hooks()?.registers)(index, pc)
}

/// Prints as the runtime's [`Hooks::explain_failure`].
pub(crate) struct Explanation;

impl fmt::Display for Explanation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        hooks().map_or(Ok(()), |hooks| (hooks.explain_failure)(formatter))
    }
}

/// One of the guarded stacks that `wire` made, which the runtime gives out as it likes. The first
/// thread's record names stack 0.
pub fn stack(number: usize) -> *mut [u8] {
    program::stack(number)
}

/// The id by which lock words will name the thread that starts in a reserved PD.
#[inline]
pub fn next_owner(reserved: &Reserved) -> OwnerId {
    let index = reserved.thread().index();
    let first = OwnerId::first(ClientId::new(program().clients[index]));
    OwnerId(first.0 | record::generation(index))
}

/// Ends the calling thread, or the program with `status` if it is the last. Nobody may be joining it.
///
/// `announce` tells other threads of the end. Whoever hears can already reserve the caller's PD.
pub fn end(status: i32, announce: impl FnOnce()) -> ! {
    exit_if_last(status);
    let thread = Thread::current();
    // A reservation takes this lock before it stops the PD's last thread.
    thread.record().locked(|| {
        thread.release();
        announce();
    });
    stop()
}
