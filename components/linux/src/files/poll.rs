//! `poll` and `select`. Every file is always ready, so they block only when given none.

use linux_raw_sys::errno::EINVAL;
use linux_raw_sys::general::{POLLIN, POLLNVAL, POLLOUT, POLLRDNORM, POLLWRNORM};
use zerocopy::{FromBytes, IntoBytes};

use super::{CAPACITY, find};
use crate::signal;
use crate::time::Deadline;
use crate::user::{self, Result, require};

/// Linux's `struct pollfd`.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Polled {
    descriptor: i32,
    wanted: u16,
    found: u16,
}

/// `mask` is the address and size of the signal mask under which to block.
pub fn poll(list: usize, count: usize, deadline: Deadline, [mask, size]: [usize; 2]) -> Result {
    const READY: u16 = (POLLIN | POLLOUT | POLLRDNORM | POLLWRNORM) as u16;
    require(count <= CAPACITY, EINVAL)?;
    let list: &mut [Polled] = user::array_mut(list, count)?;
    for polled in &mut *list {
        polled.found = match usize::try_from(polled.descriptor).map(find) {
            Ok(Ok(_)) => polled.wanted & READY,
            Ok(Err(_)) => POLLNVAL as u16,
            Err(_) => 0,
        };
    }
    match list.iter().filter(|polled| polled.found != 0).count() {
        0 => signal::suspend(mask, size, deadline),
        ready => Ok(ready),
    }
}

/// `sets` are those for reading, for writing and for exceptions, of which there are never any.
pub fn select(
    count: usize,
    sets: [usize; 3],
    deadline: Deadline,
    [mask, size]: [usize; 2],
) -> Result {
    let count = usize::try_from(count as i32).map_err(|_| EINVAL)?.min(CAPACITY);
    let mut ready = 0;
    for (address, can_be_ready) in sets.into_iter().zip([true, true, false]).filter(|it| it.0 != 0)
    {
        let set: &mut [u8] = user::array_mut(address, count.div_ceil(8))?;
        for descriptor in (0..count).filter(|it| set[it / 8] >> (it % 8) & 1 != 0) {
            find(descriptor)?;
            ready += usize::from(can_be_ready);
        }
        if !can_be_ready {
            set.fill(0);
        }
    }
    if ready == 0 { signal::suspend(mask, size, deadline) } else { Ok(ready) }
}
