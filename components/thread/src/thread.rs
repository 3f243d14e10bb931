//! A handle to a thread: joining, naming and scheduling it.

use core::fmt::{self, Write};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use core::{mem, ptr};

use microkit_futex::futex::{self, Wait};
use microkit_futex::{Peer, Timeout, supervisor};
use microkit_futex_abi::program::MAX_THREADS;

use crate::program::{self, own_index, peer, program};
use crate::record::{
    DETACHED, ENDED, FLAGS, IN_USE, JOINING, Label, PdName, RECORDS, Record, finish_off, freed,
};
use crate::{Error, Name};

/// One thread of this program. Once that is gone, calls fail with [`Error::NoSuchThread`].
///
/// It prints as reports name it: `app.2`, or `app.2 (parser)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Thread(u64);

impl Thread {
    /// The thread that the record `index` holds while it is in `state`.
    pub(crate) fn new(index: usize, state: u32) -> Self {
        Self(u64::from(state & !FLAGS | IN_USE) << 8 | index as u64)
    }

    /// The calling thread.
    #[inline]
    pub fn current() -> Self {
        Self::new(own_index(), RECORDS[own_index()].state.load(Relaxed))
    }

    /// The [`index`](Self::index) of the calling thread, which is quicker to find than its handle.
    #[inline(always)]
    pub fn current_index() -> usize {
        own_index()
    }

    /// The thread that runs in `peer` now, if that is a PD of this program.
    pub fn of(peer: Peer) -> Option<Self> {
        let clients = &program().clients[..program::capacity()];
        let index = clients.iter().position(|&client| client == peer.number())?;
        Some(Self::new(index, RECORDS[index].state.load(Relaxed))).filter(|it| it.exists())
    }

    /// A number that is never zero.
    #[inline]
    pub fn to_bits(self) -> u64 {
        self.0
    }

    /// The reverse of [`to_bits`](Self::to_bits). Any other number names no thread.
    #[inline]
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// A number below [`MAX_THREADS`] that no other existing thread has. The first thread's is zero.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize % MAX_THREADS
    }

    /// Whether it is running, or has ended and can still be joined.
    pub fn exists(self) -> bool {
        self.state().is_ok()
    }

    /// Whether it has ended, joined or not.
    pub fn has_ended(self) -> bool {
        self.state().map_or(true, |state| state & ENDED != 0)
    }

    /// Whether it is detached.
    pub fn is_detached(self) -> Result<bool, Error> {
        Ok(self.state()? & DETACHED != 0)
    }

    /// Waits for it to end, and returns its result. Its PD is then free for another thread.
    ///
    /// The thread does not inherit the caller's priority.
    ///
    /// # Errors
    /// [`Error::NotJoinable`] and [`Error::Deadlock`].
    pub fn join(self) -> Result<usize, Error> {
        self.join_until(Timeout::NEVER)
    }

    /// [`join`](Self::join) with a limit.
    ///
    /// # Errors
    /// Also [`Error::TimedOut`], which leaves the thread joinable.
    pub fn join_until(self, timeout: Timeout) -> Result<usize, Error> {
        if self.has_ended() {
            // One that has ended joins nobody, so it is in no cycle.
            return self.claim(|_| JOINING).map(|_| self.reap());
        }
        // Announced before the look, so that of two that join each other at least one sees it. A
        // join with a limit will end, so it is no deadlock for a thread that waits for this one.
        let joins = &RECORDS[own_index()].joins;
        joins.store(if timeout.has_limit() { 0 } else { self.0 }, SeqCst);
        let result = self.refuse_cycle().and_then(|()| {
            self.claim(|_| JOINING)?;
            self.wait_for_end(timeout).inspect_err(|_| self.give_up_claim())
        });
        joins.store(0, Relaxed);
        result.map(|()| self.reap())
    }

    /// Lets its PD go to another thread as soon as it has ended.
    ///
    /// # Errors
    /// [`Error::NotJoinable`].
    pub fn detach(self) -> Result<(), Error> {
        if self.claim(|state| if state & ENDED == 0 { DETACHED } else { JOINING })? & ENDED != 0 {
            self.reap();
        }
        Ok(())
    }

    /// Runs `action` while no other such action on this thread runs, and while the thread's PD cannot
    /// pass to a new thread. Actions may nest. The thread itself runs on, and may even end.
    #[inline]
    pub fn exclusively<T>(self, action: impl FnOnce() -> T) -> Result<T, Error> {
        self.record().locked(|| self.state().map(|_| action()))
    }

    /// Has `function` called when the thread is released, in place of any earlier one. That is when it
    /// has ended and been either joined or detached, or when its reservation is dropped. The thread has
    /// left its stack by then.
    ///
    /// # Safety
    /// The thread cannot end during this call. `function` needs under 2 KiB of stack and keeps no lock
    /// there, since a detached thread calls it on the stack that the Microkit gave its PD.
    pub unsafe fn on_release(self, function: fn(Self)) {
        self.record().on_release.store(function as *mut (), Release);
    }

    /// Its name, which is that of its PD until it is given one.
    pub fn name(self) -> Result<Name, Error> {
        let mut name = self.exclusively(|| self.record().name())?;
        if name.as_bytes().is_empty() {
            // A name takes any text, by cutting it.
            let _ = write!(name, "{}", PdName(self.index()));
        }
        Ok(name)
    }

    /// Gives it a name for reports.
    pub fn set_name(self, name: &[u8]) -> Result<(), Error> {
        self.exclusively(|| self.record().set_name(Name::new(name)))
    }

    /// Its priority, apart from ceilings and inheritance.
    pub fn priority(self) -> Result<u8, Error> {
        Ok(self.existing()?.priority.load(Relaxed))
    }

    /// Sets that priority.
    ///
    /// # Errors
    /// [`NotPermitted`](microkit_futex::Error::NotPermitted) above the program's limit.
    pub fn set_priority(self, priority: u8) -> Result<(), Error> {
        // Without the lock, the record could keep one caller's priority and the server another's.
        self.exclusively(|| self.set_priority_unlocked(priority))?
    }

    #[inline]
    pub(crate) fn set_priority_unlocked(self, priority: u8) -> Result<(), Error> {
        if priority > program::priority_limit() {
            return Err(microkit_futex::Error::NotPermitted.into());
        }
        // First, since the request may let the thread run ahead of the caller and ask.
        self.record().priority.store(priority, Relaxed);
        if self.index() == own_index() {
            Ok(microkit_futex::priority::set_base(priority)?)
        } else {
            Ok(supervisor::set_priority(peer(self.index()), priority)?)
        }
    }

    /// Its core, which never changes.
    pub fn core(self) -> Result<u8, Error> {
        self.existing().map(|_| program().cores[self.index()])
    }

    /// Its stack.
    pub fn stack(self) -> Result<*mut [u8], Error> {
        let record = self.existing()?;
        Ok(program::memory(record.stack.load(Relaxed), record.stack_size.load(Relaxed)))
    }

    /// Its PD. Every thread of a program supervises the others.
    pub fn peer(self) -> Result<Peer, Error> {
        self.existing().map(|_| peer(self.index()))
    }

    pub(crate) fn record(self) -> &'static Record {
        &RECORDS[self.index()]
    }

    fn is_in(self, state: u32) -> bool {
        state & IN_USE != 0 && Self::new(self.index(), state) == self
    }

    fn state(self) -> Result<u32, Error> {
        // Pairs with the release by which the thread ends.
        let state = self.record().state.load(Acquire);
        if self.is_in(state) { Ok(state) } else { Err(Error::NoSuchThread) }
    }

    fn existing(self) -> Result<&'static Record, Error> {
        self.state().map(|_| self.record())
    }

    /// Adds a flag that only one caller can, and returns the state before.
    fn claim(self, flag: impl Fn(u32) -> u32) -> Result<u32, Error> {
        let claimed = |state| {
            (self.is_in(state) && state & (DETACHED | JOINING) == 0).then(|| state | flag(state))
        };
        (self.record().state.fetch_update(AcqRel, Acquire, claimed)).map_err(|state| {
            if self.is_in(state) { Error::NotJoinable } else { Error::NoSuchThread }
        })
    }

    fn refuse_cycle(self) -> Result<(), Error> {
        let next = |thread: &Self| Some(Self(thread.existing().ok()?.joins.load(SeqCst)));
        let mut chain = core::iter::successors(Some(self), next).take(MAX_THREADS);
        if chain.any(|thread| thread == Self::current()) { Err(Error::Deadlock) } else { Ok(()) }
    }

    fn give_up_claim(self) {
        let without = |state| self.is_in(state).then_some(state & !JOINING);
        // It fails only if the record has passed to another thread, which the claim was not on.
        let _ = self.record().state.fetch_update(Relaxed, Relaxed, without);
    }

    /// A thread that is only reserved can be dropped or started detached under its joiner, so each
    /// look at the word checks whose it is.
    fn wait_for_end(self, mut timeout: Timeout) -> Result<(), Error> {
        loop {
            match self.state()? {
                state if state & ENDED != 0 => return Ok(()),
                state if state & DETACHED != 0 => return Err(Error::NotJoinable),
                state => Wait::new(&self.record().state, state).block_in_loop(&mut timeout)?,
            }
        }
    }

    /// Wakes all, since a joiner of the PD's next thread may be ahead of this one's in the queue.
    pub(crate) fn wake_joiner(self) {
        // The word is in the program's data, so the wake cannot fail.
        let _ = futex::wake(&self.record().state, u32::MAX);
    }

    /// Releases an ended thread that the caller has claimed, and returns its result.
    fn reap(self) -> usize {
        finish_off(self.index());
        let result = self.record().value.load(Relaxed);
        self.release();
        result
    }

    /// Frees what had to outlive the thread, which is on no stack of the program's any more: first
    /// whatever it was started with, and then its PD. Returns its last state.
    #[inline]
    pub(crate) fn release(self) -> u32 {
        let record = self.record();
        let function = record.on_release.load(Acquire);
        if !function.is_null() {
            record.on_release.store(ptr::null_mut(), Relaxed);
            // SAFETY: `on_release` stored such a function.
            unsafe { mem::transmute::<*mut (), fn(Self)>(function)(self) };
        }
        record.state.swap(freed(record.state.load(Relaxed)), Release)
    }
}

impl fmt::Display for Thread {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        Label(self.index()).fmt(formatter)
    }
}
