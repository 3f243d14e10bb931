//! The calls that Linux does not have, as [`microkit_futex_linux::number`] describes them.

use linux_raw_sys::errno::{EINTR, EINVAL, ENOENT, EPERM, ETIMEDOUT};
use linux_raw_sys::general::CLOCK_MONOTONIC;
use microkit_futex_thread::channels::{self, Error, MAX_WORDS};

use crate::signal::RESTART_IF_ASKED;
use crate::time;
use crate::user::{self, Result};

fn errno(error: Error) -> u32 {
    match error {
        Error::NotShared => EPERM,
        Error::TimedOut => ETIMEDOUT,
        Error::Refused(error) => user::errno(error),
        _ => EINVAL,
    }
}

fn id(channel: usize) -> Result<u8> {
    channel.try_into().map_err(|_| EINVAL)
}

pub fn notify(channel: usize) -> Result {
    channels::notify(id(channel)?).map(|()| 0).map_err(errno)
}

pub fn irq_ack(channel: usize) -> Result {
    channels::irq_ack(id(channel)?).map(|()| 0).map_err(errno)
}

pub fn call([channel, label, request, length, reply, room]: [usize; 6]) -> Result {
    // Copied, since the reply may replace it.
    let request = heapless::Vec::<u64, MAX_WORDS>::from_slice(user::array(request, length)?);
    let (request, words) = (request.map_err(|_| EINVAL)?, user::array_mut(reply, room)?);
    let reply = channels::call(id(channel)?, user::read(label)?, &request, words).map_err(errno)?;
    user::write(label, reply.label).map(|_| reply.length)
}

pub fn wait(ids: usize, time: usize, is_absolute: usize, taken: usize) -> Result {
    let is_span = is_absolute == 0 && time != 0;
    let deadline =
        if is_span { time::after(time) } else { time::at(CLOCK_MONOTONIC as usize, time) }?;
    match time::interruptibly(deadline, |timeout| {
        channels::wait_any(ids as u64, timeout).map_err(errno)
    }) {
        // A span would start again.
        Err(EINTR) if !is_span => Err(RESTART_IF_ASKED),
        result => user::write_optional(taken, result?),
    }
}

pub fn region(name: usize, length: usize, size: usize) -> Result {
    let name = str::from_utf8(user::array(name, length)?).map_err(|_| ENOENT)?;
    let memory = microkit_futex::region_memory(name).map_err(user::errno)?;
    user::write_optional(size, memory.len()).map(|_| memory.expose_provenance())
}
