//! The few seL4 calls that microkit-futex makes, behind one trait.
//!
//! [`current`] is seL4 itself or, under the `hosted` feature, a test tool on the host.

#![no_std]
#![deny(missing_docs)]

#[cfg(feature = "hosted")]
extern crate std;

pub mod constants;
pub mod counter;
#[cfg(target_os = "none")]
mod deferred;
#[cfg(feature = "hosted")]
pub mod hosted;
pub mod sel4;
pub mod syscall;

use microkit_futex_abi::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex_abi::mailbox::call;

/// The kernel that this PD runs on.
#[inline]
pub fn current() -> &'static (impl Kernel + ?Sized) {
    #[cfg(feature = "hosted")]
    return hosted::current();
    #[cfg(not(feature = "hosted"))]
    return &sel4::Sel4;
}

/// This PD's copy of a static. On seL4 that is the static itself. Simulated PDs share a process, so
/// each gets a `fresh` one for each type.
#[inline]
#[allow(unused_variables, reason = "each platform needs one of the two")]
pub fn own_copy<T>(original: &'static T, fresh: fn() -> T) -> &'static T {
    #[cfg(feature = "hosted")]
    return hosted::own_copy(fresh);
    #[cfg(not(feature = "hosted"))]
    return original;
}

/// A call that returns nothing and never blocks.
///
/// A TCB is named by its slot in the caller's `cspace` element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields' names say it all")]
pub enum Invocation {
    /// `seL4_Signal`.
    Signal { channel: u8 },
    /// `seL4_TCB_Suspend`.
    Suspend { tcb: u8 },
    /// `seL4_TCB_Resume`.
    Resume { tcb: u8 },
    /// `seL4_TCB_SetPriority`, on the authority of the TCB `authority`.
    SetPriority { tcb: u8, authority: u8, priority: u8 },
}

/// What a PD's input delivers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields' names say it all")]
pub enum Event {
    /// A bit for each channel that was signalled.
    Notified { channels: u64 },
    /// A child faulted, with seL4's fault label and the first two words of its message.
    Fault { child: u8, label: u32, words: [u64; 2] },
}

/// The message of a protected call or of its reply.
///
/// Words after the fourth are in the IPC buffer, where `seL4_SetMR` and `seL4_GetMR` have them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CallMessage {
    /// The label.
    pub label: u64,
    /// The number of words, at most 120.
    pub length: u8,
    /// The first four words.
    pub words: [u64; 4],
}

/// The kernel, as one PD sees it.
///
/// The methods that have a default are for test tools that model less than seL4 does.
pub trait Kernel {
    /// Makes one call. A signal leaves the IPC buffer as it was.
    fn invoke(&self, invocation: Invocation);

    /// Signals `channel` and waits on the PD's own notification, in one system call, leaving the IPC
    /// buffer as it was. The PD's input must be a notification.
    fn signal_and_wait(&self, channel: u8);

    /// Signals a channel, if one is given, and waits for an event, in one system call. The kernel lets
    /// no call on a TCB share it.
    fn receive(&self, signal: Option<u8>) -> Event;

    /// Makes a protected call with one word, and returns the first word of the reply.
    fn call(&self, channel: u8, label: u64, argument: u64) -> u64;

    /// Runs a stopped PD from `entry`, on an empty stack.
    fn restart(&self, tcb: u8, entry: u64);

    /// Prints a byte, if the kernel is one that prints.
    fn debug_print(&self, byte: u8);

    /// Sends the signal or the IRQ acknowledgement that libmicrokit has been told to defer.
    fn send_deferred(&self) {}

    /// An event that is already waiting, if there is one.
    fn poll(&self) -> Option<Event> {
        None
    }

    /// Makes a protected call. `state` is [`call::ENTERED`] for just that span in which
    /// [`call_in_progress`](Self::call_in_progress) tells exactly whether the reply has come, and
    /// then [`call::NONE`].
    fn announced_call(&self, channel: u8, message: CallMessage, state: &AtomicU32) -> CallMessage {
        state.store(call::ENTERED | u32::from(channel), Relaxed);
        let word = self.call(channel, message.label, message.words[0]);
        state.store(call::NONE, Relaxed);
        CallMessage { label: 0, length: 1, words: [word, 0, 0, 0] }
    }

    /// The channel of the call that another thread has made and had no reply to, even if a
    /// suspension has cancelled it. For a thread that is in no system call the answer can be a
    /// channel by chance.
    fn call_in_progress(&self, _tcb: u8) -> Option<u8> {
        None
    }

    /// `seL4_SchedContext_Bind` for two slots of the caller's `cspace`. Returns whether it worked.
    fn bind_context(&self, _context: u8, _tcb: u8) -> bool {
        false
    }

    /// `seL4_SchedContext_UnbindObject`. Returns false unless that thread had that context.
    fn unbind_context(&self, _context: u8, _tcb: u8) -> bool {
        false
    }

    /// `seL4_SchedContext_Unbind`, after which no reply will return the context to a caller.
    fn detach_context(&self, _context: u8) {}
}

/// Declares a word that the Microkit tool fills in from a `setvar_*` attribute, and a function that
/// reads it.
#[cfg(not(feature = "hosted"))]
#[macro_export]
macro_rules! setvar {
    ($visibility:vis fn $function:ident = $symbol:ident) => {
        #[inline(always)]
        $visibility fn $function() -> usize {
            #[unsafe(no_mangle)]
            #[used]
            #[allow(non_upper_case_globals)]
            static mut $symbol: usize = 0;
            // SAFETY: only the Microkit tool writes the word, before the PD starts. The read is
            // volatile because the compiler would otherwise take the word for a constant zero.
            unsafe { (&raw const $symbol).read_volatile() }
        }
    };
}

/// Declares a function that reads a word which a `setvar_*` attribute fills in.
#[cfg(feature = "hosted")]
#[macro_export]
macro_rules! setvar {
    ($visibility:vis fn $function:ident = $symbol:ident) => {
        $visibility fn $function() -> usize {
            $crate::hosted::current().symbol(stringify!($symbol))
        }
    };
}
