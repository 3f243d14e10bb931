//! Cancellation and clean-up handlers.
//!
//! A canceller sets `PENDING` in its target's word, and then does one of two things.
//!
//! - Usually it interrupts the target. The server then ends, as if by a timeout, every wait of the
//!   target's that is marked interruptible, now or later. Cancellation points mark theirs, so a
//!   request cannot slip in between a look at the word and the sleep.
//! - If the word was `ARMED`, it diverts the target, wherever that is, to [`diverted`]. A thread is
//!   armed while its cancellation is enabled and asynchronous, and nothing has deferred it. This
//!   library defers it around whatever must not be left half done, such as `malloc`.
//!
//! The canceller works within [`Thread::exclusively`] throughout. That keeps the target from ending,
//! so neither step can reach the next thread in the same PD.

use core::arch::naked_asm;
use core::cell::Cell;
use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;
use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use microkit_futex::{Error, Timeout, supervisor};
use microkit_futex_thread::Thread;

use crate::end;
use crate::errno::{EINVAL, ETIMEDOUT, Result, require, returned};
use crate::local::{Cancellation, Handler, ThreadState};
use crate::record::{self, ARMED, FINISHED, PENDING, Record, ThreadId};

/// C's `PTHREAD_CANCELED`.
const CANCELED: *mut c_void = ptr::without_provenance_mut(usize::MAX);

/// The stack on which a diverted thread cleans up. Its own still holds its handlers' data, and
/// nobody knows how far down.
const CLEAN_UP_STACK_SIZE: usize = 64 << 10;

impl Cancellation {
    #[inline]
    fn get() -> &'static Self {
        &ThreadState::get().cancellation
    }

    /// Changes the fields, keeping `ARMED` in step. It does not return if the thread is armed,
    /// before or after, with a request pending.
    #[inline]
    fn change<T>(&self, change: impl FnOnce(&Self) -> T) -> T {
        if self.is_armed() && record::disarm() {
            act();
        }
        let result = change(self);
        if self.is_armed() {
            arm();
        }
        result
    }

    #[inline]
    fn defer(&self) {
        self.change(|local| local.deferrals.set(local.deferrals.get() + 1));
    }

    #[inline]
    fn resume(&self) {
        self.change(|local| local.deferrals.set(local.deferrals.get() - 1));
    }

    #[inline]
    fn deferred<T>(&self, body: impl FnOnce() -> T) -> T {
        self.defer();
        let result = body();
        self.resume();
        result
    }
}

#[cold]
fn arm() {
    if Record::current().cancellation.fetch_or(ARMED, AcqRel) & PENDING != 0 {
        // The canceller came first and found it unarmed, so it will not divert this thread.
        act();
    }
}

/// Holds off asynchronous cancellation until the matching [`resume`].
#[inline]
pub fn defer() {
    Cancellation::get().defer();
}

#[inline]
pub fn resume() {
    Cancellation::get().resume();
}

/// Runs `body` with asynchronous cancellation held off.
#[inline]
pub fn deferred<T>(body: impl FnOnce() -> T) -> T {
    Cancellation::get().deferred(body)
}

/// A cancellation point. `wait` gets `timeout` in a form that a canceller can cut short.
///
/// A wait that succeeds is never cancelled, so no signal or permit is lost.
#[inline]
pub fn point<T>(timeout: Timeout, wait: impl FnOnce(Timeout) -> Result<T>) -> Result<T> {
    let local = Cancellation::get();
    local.deferred(|| {
        if local.disabled.get() {
            return wait(timeout);
        }
        act_if_pending();
        wait(timeout.interruptible()).inspect_err(|&error| {
            if error == ETIMEDOUT {
                act_if_pending();
            }
        })
    })
}

pub fn test_unless_deferred() {
    if Cancellation::get().deferrals.get() == 0 {
        pthread_testcancel();
    }
}

#[inline]
fn act_if_pending() {
    if Record::current().cancellation.load(Acquire) & PENDING != 0 {
        act();
    }
}

/// Ends the caller as cancelled. No canceller may be about to divert it.
#[cold]
extern "C" fn act() -> ! {
    Cancellation::get().disabled.set(true);
    end::pthread_exit(CANCELED)
}

/// Where a diverted thread starts, on its PD's private stack. That is small, and a lock cannot lie
/// in it, so this moves to the clean-up stack.
extern "C" fn diverted() -> ! {
    let base = Record::current().clean_up_stack.load(Relaxed);
    // SAFETY: the canceller allocated the stack, and `malloc` aligns it as a stack must be.
    unsafe { act_on_stack(base.add(CLEAN_UP_STACK_SIZE)) }
}

#[unsafe(naked)]
unsafe extern "C" fn act_on_stack(top: *mut u8) -> ! {
    #[cfg(target_arch = "aarch64")]
    naked_asm!("mov sp, x0", "bl {}", sym act);
    #[cfg(target_arch = "riscv64")]
    naked_asm!("mv sp, a0", "call {}", sym act);
    #[cfg(target_arch = "x86_64")]
    naked_asm!("mov rsp, rdi", "cld", "call {}", sym act);
}

fn request(target: Thread) -> Result {
    let record = Record::of(target);
    target.exclusively(|| {
        let peer = target.peer()?;
        let word = record.cancellation.fetch_or(PENDING, AcqRel);
        if word & (PENDING | FINISHED) != 0 {
            return Ok(());
        }
        if target == Thread::current() {
            // It is in no wait, and looks at the word before any that could be interrupted.
            return Ok(());
        }
        // SAFETY: the target is not `FINISHED`, and cannot become so until this has returned.
        let stack =
            || unsafe { end::give_stack(target, &record.clean_up_stack, CLEAN_UP_STACK_SIZE) };
        if word & ARMED != 0 && stack().is_some() {
            // SAFETY: the target runs this program, and by arming itself agreed to be stopped anywhere.
            if unsafe { supervisor::divert(peer, diverted as *const () as usize) }.is_ok() {
                return Ok(());
            }
        }
        match supervisor::interrupt(peer) {
            // It has yet to start, and will find the request in its word.
            Err(Error::OwnerDead) => Ok(()),
            interrupted => Ok(interrupted?),
        }
    })?
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cancel(id: ThreadId) -> c_int {
    returned(|| deferred(|| request(record::find(id)?)))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_testcancel() {
    let _ = point(Timeout::NEVER, |_| Ok(()));
}

/// Sets one of the two settings, whose values in C are 0 and 1.
fn set(
    field: fn(&Cancellation) -> &Cell<bool>,
    new: c_int,
    old: Option<&mut MaybeUninit<c_int>>,
) -> Result {
    require(matches!(new, 0 | 1), EINVAL)?;
    let was = Cancellation::get().change(|local| field(local).replace(new == 1));
    if let Some(old) = old {
        old.write(was.into());
    }
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setcancelstate(new: c_int, old: Option<&mut MaybeUninit<c_int>>) -> c_int {
    returned(|| set(|local| &local.disabled, new, old))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setcanceltype(new: c_int, old: Option<&mut MaybeUninit<c_int>>) -> c_int {
    returned(|| set(|local| &local.asynchronous, new, old))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn __pthread_cleanup_push(
    handler: *mut Handler,
    routine: unsafe extern "C" fn(*mut c_void),
    argument: *mut c_void,
) {
    let ThreadState { cancellation, handlers, .. } = ThreadState::get();
    cancellation.change(|_| {
        // SAFETY: the macro passes room for one.
        unsafe { handler.write(Handler { routine, argument, older: handlers.get() }) };
        handlers.set(handler);
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __pthread_cleanup_pop(handler: &Handler, execute: c_int) {
    handler.pop(execute != 0);
}
