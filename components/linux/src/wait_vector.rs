//! `futex_waitv`.
//!
//! The server takes eight words in a wait, and Linux 128. A thread with more than eight lists them here
//! and waits on a word of its own, which the program's wakers then wake. Another PD cannot see that
//! list, so the words in shared regions still go to the server.

use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicU32, AtomicU64, fence};

use heapless::Vec;
use linux_raw_sys::errno::{EAGAIN, EINTR, EINVAL};
use linux_raw_sys::general::{
    CLOCK_MONOTONIC, CLOCK_REALTIME, FUTEX_WAITV_MAX, FUTEX2_PRIVATE, FUTEX2_SIZE_U32,
};
use microkit_futex::futex::{self, Watch};
use microkit_futex::{Error, Timeout};
use microkit_futex_abi::{ClientSet, MAX_WAIT_WORDS};
use microkit_futex_thread::{self as threads, MAX_THREADS, Thread};
use zerocopy::{FromBytes, Immutable};

use crate::lock::Locked;
use crate::signal::RESTART_IF_ASKED;
use crate::user::{self, Result, errno, require};
use crate::{launch, time};

/// Linux's `struct futex_waitv`.
#[derive(FromBytes, Immutable)]
#[repr(C)]
struct Entry {
    value: u64,
    address: usize,
    flags: u32,
    reserved: u32,
}

/// The long list on which each thread waits, or an empty one.
static LISTS: Locked<[&[Entry]; MAX_THREADS]> = Locked::new([&[]; MAX_THREADS]);
/// The threads that have one, as bits.
static LISTED: AtomicU64 = AtomicU64::new(0);
/// For each thread: zero, or one more than the index of the word for which it was woken.
static WOKEN: [AtomicU32; MAX_THREADS] = [const { AtomicU32::new(0) }; MAX_THREADS];

impl Entry {
    fn word(&self) -> &AtomicU32 {
        // SAFETY: `wait` has checked the address, and mappings never change.
        unsafe { AtomicU32::from_ptr(core::ptr::with_exposed_provenance_mut(self.address)) }
    }

    fn watch(&self) -> Watch<'_> {
        Watch::new(self.word(), self.value as u32)
    }

    fn is_shared(&self) -> bool {
        !threads::owns(self.address)
            && !launch::segments().any(|(it, _)| it.contains(&self.address))
    }
}

pub fn wait([list, count, flags, timeout, clock, _]: [usize; 6]) -> Result {
    let count = count as u32;
    require(flags as u32 == 0 && (1..=FUTEX_WAITV_MAX).contains(&count) && list != 0, EINVAL)?;
    require(timeout == 0 || matches!(clock as u32, CLOCK_MONOTONIC | CLOCK_REALTIME), EINVAL)?;
    let deadline = if timeout == 0 { None } else { time::at(clock, timeout)? };
    let entries: &'static [Entry] = user::array(list, count as usize)?;
    for entry in entries {
        require(entry.flags & !FUTEX2_PRIVATE == FUTEX2_SIZE_U32 && entry.reserved == 0, EINVAL)?;
        require(entry.address.is_multiple_of(4) && entry.value >> 32 == 0, EINVAL)?;
        user::pointer::<u32>(entry.address)?;
    }
    let wait = if entries.len() <= MAX_WAIT_WORDS { wait_for_few } else { wait_for_many };
    time::interruptibly(deadline, |timeout| wait(entries, timeout))
        .map_err(|error| if error == EINTR { RESTART_IF_ASKED } else { error })
}

fn check_values(entries: &[Entry]) -> Result<()> {
    require(entries.iter().all(|entry| entry.word().load(SeqCst) == entry.value as u32), EAGAIN)
}

fn wait_for_few(entries: &'static [Entry], timeout: Timeout) -> Result {
    let watches: Vec<_, MAX_WAIT_WORDS> = entries.iter().map(Entry::watch).collect();
    loop {
        check_values(entries)?;
        match futex::wait_any(&watches, timeout) {
            // A wake on another word can cause this too.
            Err(Error::ValueChanged) => {}
            result => return result.map_err(errno),
        }
    }
}

fn wait_for_many(entries: &'static [Entry], timeout: Timeout) -> Result {
    let index = Thread::current_index();
    let shared = || entries.iter().enumerate().filter(|(_, entry)| entry.is_shared());
    require(shared().count() < MAX_WAIT_WORDS, EINVAL)?;
    let own = Watch::new(&WOKEN[index], 0);
    let watches: Vec<_, MAX_WAIT_WORDS> = shared().map(|(_, it)| it.watch()).chain([own]).collect();

    WOKEN[index].store(0, Relaxed);
    LISTS.with(|lists| lists[index] = entries);
    // Listed before the values are read. A waker changes its word before it reads this.
    LISTED.fetch_or(1 << index, SeqCst);
    let wait = || {
        while WOKEN[index].load(SeqCst) == 0 {
            check_values(entries)?;
            match futex::wait_any(&watches, timeout).map(|position| shared().nth(position)) {
                Ok(Some((position, _))) => return Ok(position),
                Ok(None) | Err(Error::ValueChanged) => {}
                Err(error) => return Err(errno(error)),
            }
        }
        Err(EAGAIN)
    };
    let result = wait();
    LISTED.fetch_and(!(1 << index), SeqCst);
    LISTS.with(|lists| lists[index] = &[]);
    // A waker has counted this thread, so its wake wins over any error.
    WOKEN[index].load(SeqCst).checked_sub(1).map_or(result, |position| Ok(position as usize))
}

/// Whether any thread waits on a long list. The caller has already changed its word.
#[inline]
pub fn has_waiters() -> bool {
    fence(SeqCst);
    LISTED.load(Relaxed) != 0
}

/// Wakes up to `count` of the threads that have the word at `address` in a long list.
#[cold]
pub fn wake(address: usize, count: usize) -> usize {
    if !has_waiters() {
        return 0;
    }
    let chosen = LISTS.with(|lists| {
        let choose = |&index: &usize| {
            let position =
                lists[index].iter().position(|it| it.address == address && !it.is_shared());
            position.is_some_and(|it| {
                WOKEN[index].compare_exchange(0, it as u32 + 1, SeqCst, Relaxed).is_ok()
            })
        };
        (0..MAX_THREADS).filter(choose).take(count).fold(0, |chosen, index| chosen | 1 << index)
    });
    // The words are in the program's data, so the wakes cannot fail.
    ClientSet(chosen).for_each(|thread| _ = futex::wake(&WOKEN[thread.index()], 1));
    chosen.count_ones() as usize
}
