//! The state of each thread, which all the program's PDs share.
//!
//! | `state` | Meaning | Who may leave it |
//! | --- | --- | --- |
//! | no flag | free, though its last thread may still be on its way out | anybody, by reserving it |
//! | `IN_USE` | running, or about to | the thread, by ending; anybody, by adding one of the next two |
//! | `IN_USE` + `DETACHED` | running, and nobody will join it | the thread, to free, once it has left its stack |
//! | `IN_USE` + `JOINING` | running, and the joiner is to be woken | the thread, by ending; the joiner, by giving up |
//! | `IN_USE` + `ENDED` | its result is ready | whoever adds `JOINING`, to free |
//!
//! A record that is reserved is `IN_USE` too, and dropping the reservation frees it whatever its flags.
//! The bits above the flags count the threads that the record has had, so that an old handle never
//! names a new thread.

use core::fmt;
use core::sync::atomic::Ordering::{Acquire, Relaxed};
use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};

use microkit_futex::sync::{Acquired, Patience, RawLock, RawReentrantMutex, Robust};
use microkit_futex::zerocopy::transmute;
use microkit_futex::{Ending, OwnerId, protocol, supervisor};
use microkit_futex_abi::program::MAX_THREADS;

use crate::name::{NAME_LENGTH, Name};
use crate::program::{self, peer, program};

pub(crate) const IN_USE: u32 = 1 << 0;
pub(crate) const DETACHED: u32 = 1 << 1;
pub(crate) const JOINING: u32 = 1 << 2;
pub(crate) const ENDED: u32 = 1 << 3;
pub(crate) const FLAGS: u32 = (1 << 4) - 1;

/// The free state that follows `state`.
pub(crate) fn freed(state: u32) -> u32 {
    (state | FLAGS).wrapping_add(1)
}

/// Apart from `state`, the fields are published by a change of `state` or by the thread's start.
#[repr(align(64))]
pub(crate) struct Record {
    pub state: AtomicU32,
    /// The id of the last thread that ran here.
    pub owner: AtomicU32,
    pub entry: AtomicUsize,
    /// The entry's argument, and then its result.
    pub value: AtomicUsize,
    pub stack: AtomicUsize,
    pub stack_size: AtomicUsize,
    pub float_environment: AtomicU64,
    /// The handle of the thread that this one is joining with no time limit, or zero.
    pub joins: AtomicU64,
    /// The function of [`Thread::on_release`](crate::Thread::on_release), or null.
    pub on_release: AtomicPtr<()>,
    /// Held by whoever acts on the thread, so that its PD cannot pass to another meanwhile.
    lock: RawReentrantMutex,
    pub priority: AtomicU8,
    name: [AtomicU64; NAME_LENGTH / 8],
}

// SAFETY: a record is all atomics.
pub(crate) static RECORDS: [Record; MAX_THREADS] = unsafe { core::mem::zeroed() };

impl Record {
    #[inline]
    pub fn locked<T>(&self, action: impl FnOnce() -> T) -> T {
        // The lock is in the program's data and the wait has no limit, so neither step can fail.
        if self.lock.lock(Patience::FOREVER.allowing_cycles()) == Ok(Acquired::OwnerDied) {
            self.lock.mark_consistent();
        }
        let result = action();
        let _ = self.lock.unlock();
        result
    }

    pub fn name(&self) -> Name {
        Name(transmute!(self.name.each_ref().map(|word| word.load(Relaxed))))
    }

    pub fn set_name(&self, name: Name) {
        let words: [u64; NAME_LENGTH / 8] = transmute!(name.0);
        self.name.iter().zip(words).for_each(|(cell, word)| cell.store(word, Relaxed));
    }
}

/// Whether the first thread has ended of its own accord, leaving the others to run on.
pub(crate) fn first_thread_has_ended() -> bool {
    let state = RECORDS[0].state.load(Acquire);
    state & ENDED != 0 || state & !FLAGS != 0
}

/// Makes sure that the PD of a thread that has ended, or that has never had one, is dead.
///
/// Such a thread has only its own exit left to do. Stopping it does the same, and does not depend on
/// its getting the CPU.
pub(crate) fn finish_off(index: usize) {
    if generation(index) == OwnerId(RECORDS[index].owner.load(Relaxed)).generation() {
        stop(index, Ending::Exited(0));
    }
}

/// The generation bits of the thread's PD: those of its next life, if it is dead.
#[inline]
pub(crate) fn generation(index: usize) -> u32 {
    // SAFETY: the mailbox is only read.
    let generations = unsafe { &protocol::pages().mailbox.peer_generations };
    generations[usize::from(program().clients[index])].load(Relaxed)
}

pub(crate) fn stop(index: usize, ending: Ending) {
    // SAFETY: `wire` refuses to withhold a thread's TCB.
    unsafe { supervisor::stop(peer(index), ending) }.expect("a program supervises its threads");
}

/// The name of a thread's PD.
pub(crate) struct PdName(pub usize);

impl fmt::Display for PdName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(program::name())?;
        if self.0 == 0 { Ok(()) } else { write!(formatter, ".{}", self.0) }
    }
}

/// A thread as reports name it: `app.2`, or `app.2 (parser)` if it has a name of its own.
pub(crate) struct Label(pub usize);

impl fmt::Display for Label {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = RECORDS[self.0].name();
        PdName(self.0).fmt(formatter)?;
        if name.as_bytes().is_empty() { Ok(()) } else { write!(formatter, " ({name})") }
    }
}
