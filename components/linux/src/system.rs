//! Facts about the machine and the process.

use linux_raw_sys::errno::{EINVAL, ENOSYS};
use linux_raw_sys::general::*;
use microkit_futex_thread as threads;

use crate::user::{self, Result, require};
use crate::{arch, files, memory, sched, signal, task, time};

/// C libraries choose their calls by this, and the layer has those of that release.
const RELEASE: &str = "6.1.0";

pub fn uname(address: usize) -> Result {
    let fields = ["Linux", "microkit", RELEASE, "microkit-futex on seL4", arch::NAME, "(none)"];
    let field =
        |text: &str| core::array::from_fn::<u8, 65, _>(|at| *text.as_bytes().get(at).unwrap_or(&0));
    user::write(address, fields.map(field))
}

pub fn sysinfo(address: usize) -> Result {
    let [uptime, _] = time::timespec(time::now().unwrap_or(0));
    let (total, free, tasks) = (threads::heap().len(), memory::free_bytes(), task::all().count());
    // Loads, shared memory, buffers, swap and high memory are zero, and the unit of memory is a byte.
    user::write(address, [uptime as usize, 0, 0, 0, total, free, 0, 0, 0, 0, tasks, 0, 0, 1])
}

/// The limits are those that `wire` chose, and cannot be changed.
pub fn limit(id: usize, resource: usize, new: usize, old: usize) -> Result {
    task::find(id)?;
    let limit = match resource as u32 {
        RLIMIT_STACK => memory::stack_limit(),
        RLIMIT_DATA => threads::heap().len(),
        RLIMIT_NOFILE => files::CAPACITY,
        RLIMIT_NPROC => threads::capacity(),
        RLIMIT_SIGPENDING => signal::CAPACITY,
        RLIMIT_RTPRIO => sched::room().into(),
        RLIMIT_CORE | RLIMIT_NICE => 0,
        RLIM_NLIMITS.. => return Err(EINVAL),
        _ => usize::MAX,
    };
    require(user::read_optional(new)?.is_none_or(|new: [usize; 2]| new == [limit; 2]), ENOSYS)?;
    user::write_optional(old, [limit; 2])
}
