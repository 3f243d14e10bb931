//! The attributes of a thread.

use core::ffi::{c_int, c_uint, c_void};
use core::mem::MaybeUninit;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use microkit_futex_thread::{self as threads, Budget};

use crate::attributes::{choice, lifetime, setting};
use crate::errno::{EINVAL, ENOTSUP, Result, require, returned};
use crate::fits;
use crate::record::{Record, ThreadId, find};
use crate::sched::{self, Cores, Parameters, SCHED_OTHER};

/// C's `PTHREAD_STACK_MIN`.
const MIN_STACK_SIZE: usize = 16384;

pub const DETACHED: u8 = 1;
pub const EXPLICIT_SCHED: u8 = 1;
const SCOPE_PROCESS: u8 = 1;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Attributes {
    /// The lowest address of a stack that the program supplies, or null.
    pub stack: *mut c_void,
    pub stack_size: usize,
    pub guard_size: usize,
    /// Zero to inherit the creator's.
    pub cores: Cores,
    pub policy: c_int,
    pub priority: c_int,
    pub detach_state: u8,
    pub inheritance: u8,
    scope: u8,
    /// The index of a thread whose budget it is to have, since there is no room for the budget itself.
    budget_of: u8,
}

fits!(Attributes, [usize; 6]);

impl Default for Attributes {
    fn default() -> Self {
        Self {
            stack: ptr::null_mut(),
            stack_size: threads::stack_size(),
            guard_size: threads::guard_size(),
            cores: 0,
            policy: SCHED_OTHER,
            priority: 0,
            detach_state: 0,
            inheritance: 0,
            scope: 0,
            budget_of: 0,
        }
    }
}

impl Attributes {
    #[inline]
    pub fn budget(&self) -> Budget {
        Budget::of(self.budget_of.into())
    }
}

fn check_stack_size(size: usize) -> Result<usize> {
    require((MIN_STACK_SIZE..=isize::MAX as usize).contains(&size), EINVAL).map(|()| size)
}

/// Every thread is scheduled by the kernel, against all the others in the system.
fn check_scope(value: c_int) -> Result<u8> {
    let scope = choice(value, SCOPE_PROCESS)?;
    require(scope != SCOPE_PROCESS, ENOTSUP).map(|()| scope)
}

lifetime!(Attributes: pthread_attr_init, pthread_attr_destroy);
setting!(Attributes, detach_state: c_int, pthread_attr_getdetachstate, pthread_attr_setdetachstate,
    |value| choice(value, DETACHED));
setting!(Attributes, inheritance: c_int, pthread_attr_getinheritsched, pthread_attr_setinheritsched,
    |value| choice(value, EXPLICIT_SCHED));
setting!(Attributes, policy: c_int, pthread_attr_getschedpolicy, pthread_attr_setschedpolicy,
    |value| sched::range(value).map(|_| value));
setting!(Attributes, scope: c_int, pthread_attr_getscope, pthread_attr_setscope, check_scope);
setting!(Attributes, guard_size: usize, pthread_attr_getguardsize, pthread_attr_setguardsize, Ok);
setting!(Attributes, stack_size: usize, pthread_attr_getstacksize, pthread_attr_setstacksize,
    check_stack_size);

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_getschedparam(
    attributes: &Attributes,
    parameters: &mut MaybeUninit<Parameters>,
) -> c_int {
    parameters.write(Parameters { priority: attributes.priority });
    0
}

/// The policy may be set afterwards, so only `pthread_create` checks the two together.
#[unsafe(no_mangle)]
extern "C" fn pthread_attr_setschedparam(attributes: &mut Attributes, new: &Parameters) -> c_int {
    returned(|| {
        if new.priority != 0 {
            sched::real_time_to_sel4(new.priority)?;
        }
        attributes.priority = new.priority;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_getstack(
    attributes: &Attributes,
    stack: &mut MaybeUninit<*mut c_void>,
    size: &mut MaybeUninit<usize>,
) -> c_int {
    stack.write(attributes.stack);
    size.write(attributes.stack_size);
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_setstack(
    attributes: &mut Attributes,
    stack: *mut c_void,
    size: usize,
) -> c_int {
    returned(|| {
        require(!stack.is_null() && stack.addr().checked_add(size).is_some(), EINVAL)?;
        attributes.stack_size = check_stack_size(size)?;
        attributes.stack = stack;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_getaffinity_np(
    attributes: &Attributes,
    size: usize,
    cores: &mut MaybeUninit<Cores>,
) -> c_int {
    returned(|| {
        sched::check_size(size)?;
        cores.write(if attributes.cores == 0 { Cores::MAX } else { attributes.cores });
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_setaffinity_np(
    attributes: &mut Attributes,
    size: usize,
    cores: &Cores,
) -> c_int {
    returned(|| {
        sched::check_size(size)?;
        require(*cores != 0, EINVAL)?;
        attributes.cores = *cores;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_getbudget_np(
    attributes: &Attributes,
    budget: &mut MaybeUninit<c_uint>,
    period: &mut MaybeUninit<c_uint>,
) -> c_int {
    budget.write(attributes.budget().budget);
    period.write(attributes.budget().period);
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_setbudget_np(
    attributes: &mut Attributes,
    budget: c_uint,
    period: c_uint,
) -> c_int {
    returned(|| {
        attributes.budget_of = Budget { budget, period }.find().ok_or(EINVAL)? as u8;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_getattr_np(id: ThreadId, attributes: &mut MaybeUninit<Attributes>) -> c_int {
    returned(|| {
        let thread = find(id)?;
        let (record, stack) = (Record::of(thread), thread.stack()?);
        let (policy, priority) = sched::get(thread)?;
        attributes.write(Attributes {
            stack: stack.cast(),
            stack_size: stack.len(),
            guard_size: if record.has_other_stack.load(Relaxed) {
                0
            } else {
                threads::guard_size()
            },
            cores: record.allowed_cores(),
            policy,
            priority: sched::from_sel4(priority),
            detach_state: thread.is_detached()?.into(),
            budget_of: thread.index() as u8,
            ..Attributes::default()
        });
        Ok(())
    })
}
