//! Creating, joining and naming threads.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::mem::{self, MaybeUninit};
use core::ptr;
use core::sync::atomic::AtomicI32;
use core::sync::atomic::Ordering::Relaxed;

use microkit_futex::Timeout;
use microkit_futex_thread::{self as threads, NAME_LENGTH, Options, Reserved, Thread};

use crate::errno::{EAGAIN, EBUSY, EINVAL, ERANGE, Result, require, returned};
use crate::local::ThreadState;
use crate::record::{Record, ThreadId, find};
use crate::thread_attributes::{Attributes, DETACHED, EXPLICIT_SCHED};
use crate::time::{CLOCK_REALTIME, Clock, Timespec};
use crate::{cancel, end, sched};

type Routine = unsafe extern "C" fn(*mut c_void) -> *mut c_void;

unsafe extern "C" fn run(routine: usize) -> usize {
    let local = ThreadState::get();
    local.reset();
    // SAFETY: `create` passes the program's start routine, and has stored its argument.
    let result = unsafe {
        let routine = mem::transmute::<*const (), Routine>(ptr::with_exposed_provenance(routine));
        routine(Record::current().argument.load(Relaxed))
    };
    // The routine may have returned past the frames of handlers that it had pushed.
    local.handlers.set(ptr::null());
    end::pthread_exit(result)
}

/// The stack for a new thread, or `None` for its PD's own.
fn choose_stack(attributes: &Attributes, reserved: &Reserved) -> Result<Option<*mut [u8]>> {
    if !attributes.stack.is_null() {
        Ok(Some(ptr::slice_from_raw_parts_mut(attributes.stack.cast(), attributes.stack_size)))
    } else if attributes.stack_size > threads::stack_size() {
        let (thread, size) = (reserved.thread(), attributes.stack_size);
        // SAFETY: the thread has not started.
        let stack = unsafe { end::give_stack(thread, &Record::of(thread).large_stack, size) };
        stack.ok_or(EAGAIN).map(Some)
    } else {
        require(attributes.guard_size <= threads::guard_size(), EINVAL).map(|()| None)
    }
}

/// # Safety
/// As for `pthread_create`.
unsafe fn create(
    id: *mut ThreadId,
    attributes: &Attributes,
    routine: Routine,
    argument: *mut c_void,
) -> Result {
    let (policy, priority) = if attributes.inheritance == EXPLICIT_SCHED {
        (attributes.policy, sched::to_sel4(attributes.policy, attributes.priority)?)
    } else {
        sched::get(Thread::current())?
    };
    let cores = match attributes.cores {
        0 => !Record::current().excluded_cores.load(Relaxed),
        cores => cores,
    };

    let reserved = threads::reserve_with_budget(cores, attributes.budget())?;
    let record = Record::of(reserved.thread());
    let stack = choose_stack(attributes, &reserved)?;
    record.cancellation.store(0, Relaxed);
    record.has_other_stack.store(stack.is_some(), Relaxed);
    record.policy.store(policy, Relaxed);
    record.excluded_cores.store(!cores, Relaxed);
    record.blocked_signals.store(Record::current().blocked_signals.load(Relaxed), Relaxed);
    record.argument.store(argument, Relaxed);

    let detached = attributes.detach_state == DETACHED;
    if detached {
        record.detached.store(reserved.thread().to_bits(), Relaxed);
    }
    let options = Options { priority: Some(priority), detached, stack, ..Options::default() };
    // SAFETY: the caller gives room for the id, which programs expect their new thread to find
    // there. `run` takes a routine, and the stack is for this thread alone.
    unsafe {
        id.write(reserved.thread().to_bits());
        reserved.start(&options, run, (routine as *const ()).expose_provenance())?;
    }
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_create(
    id: *mut ThreadId,
    attributes: Option<&Attributes>,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    let attributes = attributes.copied().unwrap_or_default();
    // SAFETY: the contract is the same.
    returned(|| cancel::deferred(|| unsafe { create(id, &attributes, routine, argument) }))
}

type ResultPlace<'a> = Option<&'a mut MaybeUninit<*mut c_void>>;

/// Refuses a detached thread with the same error whether or not it has ended meanwhile.
fn joinable(id: ThreadId) -> Result<Thread> {
    let thread = Thread::from_bits(id);
    require(id == 0 || Record::of(thread).detached.load(Relaxed) != id, EINVAL).map(|()| thread)
}

fn join(id: ThreadId, place: ResultPlace, timeout: Timeout) -> Result {
    let result = joinable(id)?.join_until(timeout)?;
    if let Some(place) = place {
        place.write(ptr::with_exposed_provenance_mut(result));
    }
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn pthread_join(id: ThreadId, place: ResultPlace) -> c_int {
    returned(|| cancel::point(Timeout::NEVER, |timeout| join(id, place, timeout)))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_timedjoin_np(
    id: ThreadId,
    place: ResultPlace,
    time: Option<&Timespec>,
) -> c_int {
    pthread_clockjoin_np(id, place, CLOCK_REALTIME, time)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_clockjoin_np(
    id: ThreadId,
    place: ResultPlace,
    clock: Clock,
    time: Option<&Timespec>,
) -> c_int {
    returned(|| {
        // As in glibc, a null deadline is no limit.
        let deadline = time.map(|time| time.deadline(clock)).transpose()?;
        cancel::point(deadline.map_or(Timeout::NEVER, Into::into), |limit| join(id, place, limit))
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_tryjoin_np(id: ThreadId, place: ResultPlace) -> c_int {
    returned(|| {
        require(find(id)?.has_ended(), EBUSY)?;
        cancel::deferred(|| join(id, place, Timeout::NEVER))
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_detach(id: ThreadId) -> c_int {
    returned(|| {
        let thread = joinable(id)?;
        cancel::deferred(|| thread.detach())?;
        Record::of(thread).detached.fetch_max(id, Relaxed);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_self() -> ThreadId {
    Thread::current().to_bits()
}

#[unsafe(no_mangle)]
extern "C" fn pthread_equal(one: ThreadId, other: ThreadId) -> c_int {
    (one == other).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_setname_np(id: ThreadId, name: *const c_char) -> c_int {
    // SAFETY: the caller gives a string.
    let name = unsafe { CStr::from_ptr(name) }.to_bytes();
    returned(|| {
        require(name.len() < NAME_LENGTH, ERANGE)?;
        Ok(cancel::deferred(|| Thread::from_bits(id).set_name(name))?)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_getname_np(id: ThreadId, buffer: *mut u8, size: usize) -> c_int {
    returned(|| {
        let name = cancel::deferred(|| Thread::from_bits(id).name())?;
        let name = name.as_bytes();
        require(name.len() < size, ERANGE)?;
        // SAFETY: the caller gives `size` bytes, which is room for the name and its terminator.
        unsafe {
            buffer.copy_from_nonoverlapping(name.as_ptr(), name.len());
            buffer.add(name.len()).write(0);
        }
        Ok(())
    })
}

/// POSIX makes this a hint, with no effect where every thread is the kernel's.
static CONCURRENCY: AtomicI32 = AtomicI32::new(0);

#[unsafe(no_mangle)]
extern "C" fn pthread_getconcurrency() -> c_int {
    CONCURRENCY.load(Relaxed)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setconcurrency(level: c_int) -> c_int {
    returned(|| require(level >= 0, EINVAL).map(|()| CONCURRENCY.store(level, Relaxed)))
}
