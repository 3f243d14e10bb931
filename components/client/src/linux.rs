//! Linux's `futex(2)`, for the C library and for the layer that runs Linux executables. docs/c.md
//! lists the differences.

use core::ptr;

use microkit_futex_abi::atomic::AtomicU32;
use microkit_futex_abi::atomic::Ordering::{Relaxed, SeqCst};
use microkit_futex_kernel::{self as kernel, Kernel};

use crate::futex::{self, ANY_MASK, Wait};
use crate::pending_wake::Note;
use crate::protocol::{self, Width};
use crate::sync::{Patience, RawMutex};
use crate::{Error, Timeout, owner_id, threads};

const PRIVATE_FLAG: i32 = 128;
const CLOCK_REALTIME: i32 = 256;
const OWNER_DIED: u32 = 0x4000_0000;
const TID_MASK: u32 = 0x3fff_ffff;

const EAGAIN: i32 = 11;
const ENOSYS: i32 = 38;

/// Linux's number for an error.
pub const fn errno(error: Error) -> i32 {
    match error {
        Error::NotPermitted => 1,  // EPERM
        Error::ForeignRegion => 2, // ENOENT
        Error::ForeignOwner => 3,  // ESRCH
        Error::ValueChanged => EAGAIN,
        Error::ReadOnly => 13,                                 // EACCES
        Error::OutsideRegions => 14,                           // EFAULT
        Error::WouldBlock | Error::Busy | Error::InCall => 16, // EBUSY
        Error::NoTimer => 19,                                  // ENODEV
        Error::NoSlot => 28,                                   // ENOSPC
        Error::Deadlock => 35,                                 // EDEADLK
        Error::Overflow => 75,                                 // EOVERFLOW
        Error::CannotBlock | Error::CannotRestart => 95,       // ENOTSUP
        Error::TimedOut => 110,                                // ETIMEDOUT
        Error::OwnerDead => 130,                               // EOWNERDEAD
        Error::NotRecoverable => 131,                          // ENOTRECOVERABLE
        _ => 22,                                               // EINVAL
    }
}

/// The operations, with Linux's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, zerocopy::TryFromBytes)]
#[repr(i32)]
#[allow(missing_docs, reason = "futex(2) describes each")]
pub enum Command {
    Wait = 0,
    Wake = 1,
    Requeue = 3,
    CmpRequeue = 4,
    WakeOp = 5,
    LockPi = 6,
    UnlockPi = 7,
    TrylockPi = 8,
    WaitBitset = 9,
    WakeBitset = 10,
    WaitRequeuePi = 11,
    CmpRequeuePi = 12,
    LockPi2 = 13,
}

/// How long a call may wait, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// For ever.
    Never,
    /// For a span from now.
    Span(u64),
    /// Until a time on the monotonic clock.
    Monotonic(u64),
    /// Until a time on the wall clock.
    Wall(u64),
}

/// One call of `futex(2)`.
#[derive(Clone, Copy)]
pub struct Call {
    command: Command,
    operation: i32,
    word: *mut u32,
    value: u32,
    timeout_or_count: usize,
    other: *mut u32,
    third: u32,
}

impl Call {
    /// Takes the system call's arguments.
    ///
    /// # Errors
    /// `ENOSYS`, for an operation that Linux does not have.
    ///
    /// # Safety
    /// Each word that the operation uses is mapped or null. Where it takes a timeout,
    /// `timeout_or_count` is 0 or the address of a `struct timespec` of two 64-bit integers.
    #[inline]
    pub unsafe fn new(
        word: *mut u32,
        operation: i32,
        value: u32,
        timeout_or_count: usize,
        other: *mut u32,
        third: u32,
    ) -> Result<Self, i32> {
        use Command::{LockPi2, WaitBitset, WaitRequeuePi};
        let number = operation & !(PRIVATE_FLAG | CLOCK_REALTIME);
        let command: Command = zerocopy::try_transmute!(number).map_err(|_| ENOSYS)?;
        let has_two_clocks = matches!(command, WaitBitset | WaitRequeuePi | LockPi2);
        if operation & CLOCK_REALTIME != 0 && !has_two_clocks {
            return Err(ENOSYS);
        }
        Ok(Self { command, operation, word, value, timeout_or_count, other, third })
    }

    /// Its operation.
    #[inline]
    pub fn command(&self) -> Command {
        self.command
    }

    /// Its timeout, or `None` if the operation never waits.
    ///
    /// # Errors
    /// `EINVAL`, for a time that is not one.
    #[inline]
    pub fn limit(&self) -> Result<Option<Limit>, i32> {
        use Command::{LockPi, LockPi2, Wait, WaitBitset, WaitRequeuePi};
        let kind = match self.command {
            Wait => Limit::Span,
            LockPi => Limit::Wall,
            WaitBitset | WaitRequeuePi | LockPi2 if self.operation & CLOCK_REALTIME != 0 => {
                Limit::Wall
            }
            WaitBitset | WaitRequeuePi | LockPi2 => Limit::Monotonic,
            _ => return Ok(None),
        };
        let time = ptr::with_exposed_provenance::<[u64; 2]>(self.timeout_or_count);
        if time.is_null() {
            return Ok(Some(Limit::Never));
        }
        // SAFETY: the caller of `new` vouched for the address.
        nanoseconds(unsafe { time.read_unaligned() }).map(|time| Some(kind(time)))
    }

    /// Makes the call, and returns its count or 0. `timeout` is the caller's reading of
    /// [`limit`](Self::limit), since only the caller knows its wall clock.
    ///
    /// # Errors
    /// Linux's error numbers.
    #[inline(always)]
    pub fn perform(&self, timeout: Timeout) -> Result<u32, i32> {
        let result = match self.command {
            Command::Wait | Command::WaitBitset => {
                self.word(self.word).and_then(|word| word.wait(self.value, self.mask()?, timeout))
            }
            Command::Wake | Command::WakeBitset => {
                self.word(self.word).and_then(|word| word.wake(self.value, self.mask()?))
            }
            _ => self.perform_rarer(timeout).transpose().ok_or(ENOSYS)?,
        };
        result.map_err(|error| if error == Error::WouldBlock { EAGAIN } else { errno(error) })
    }

    /// Apart, so that waits and wakes do not pay for its stack frame. `None` stands for `ENOSYS`.
    #[inline(never)]
    fn perform_rarer(&self, timeout: Timeout) -> Result<Option<u32>, Error> {
        let Self { value, third, .. } = *self;
        let (first, other) = (|| self.word(self.word), || self.word(self.other));
        let count = self.timeout_or_count as u32;
        Ok(Some(match self.command {
            Command::Requeue => first()?.requeue(None, value, other()?, count)?,
            Command::CmpRequeue => first()?.requeue(Some(third), value, other()?, count)?,
            Command::WakeOp => match WakeOp::decode(third) {
                Some(op) => first()?.wake_op(value, other()?.writable()?, count, op)?,
                None => return Ok(None),
            },
            Command::LockPi | Command::LockPi2 => {
                first()?.writable()?.lock(Patience::Until(timeout))?
            }
            Command::TrylockPi => first()?.writable()?.lock(Patience::Try)?,
            Command::UnlockPi => first()?.writable()?.unlock()?,
            Command::WaitRequeuePi | Command::CmpRequeuePi if self.word == self.other => {
                return Err(Error::SameWord);
            }
            Command::WaitRequeuePi => {
                first()?.wait_then_lock(value, other()?.writable()?, timeout)?
            }
            Command::CmpRequeuePi if value == 1 => {
                first()?.requeue_to_mutex(third, other()?.writable()?, count)?
            }
            _ => return Err(Error::Invalid),
        }))
    }

    /// Each operation asks only for the words that it uses.
    #[inline(always)]
    fn word(&self, address: *mut u32) -> Result<Word, Error> {
        // SAFETY: the caller of `new` vouched for those.
        unsafe { Word::at(address, self.operation & PRIVATE_FLAG != 0) }
    }

    #[inline]
    fn mask(&self) -> Result<u32, Error> {
        match (self.command, self.third) {
            (Command::Wait | Command::Wake, _) => Ok(ANY_MASK),
            (_, 0) => Err(Error::Invalid),
            (_, mask) => Ok(mask),
        }
    }
}

/// The nanoseconds in a `struct timespec`.
///
/// # Errors
/// `EINVAL`, for one that is negative or not normalised.
#[inline]
pub fn nanoseconds([seconds, rest]: [u64; 2]) -> Result<u64, i32> {
    const SECOND: u64 = 1_000_000_000;
    if seconds.cast_signed() < 0 || rest >= SECOND {
        return Err(errno(Error::Invalid));
    }
    Ok(seconds.saturating_mul(SECOND).saturating_add(rest))
}

/// Has the server wake one waiter on `word` when this PD's life ends, as `CLONE_CHILD_CLEARTID` does.
/// The PD must make no other futex call that wakes before then.
#[inline]
pub fn wake_at_death(word: &AtomicU32) {
    core::mem::forget(Note::unsent_wake(word, 1));
}

/// Linux wakes a waiter before it looks at the count, which is signed.
fn wake_count(count: u32) -> u32 {
    count.cast_signed().max(1).cast_unsigned()
}

fn requeue_count(count: u32) -> Result<u32, Error> {
    if count.cast_signed() < 0 { Err(Error::Invalid) } else { Ok(count) }
}

/// The last argument of `WAKE_OP`.
struct WakeOp {
    change: fn(&AtomicU32, u32) -> u32,
    operand: u32,
    compare: fn(&i32, &i32) -> bool,
    comparand: i32,
}

impl WakeOp {
    /// From the top: a shift flag, 3 bits of change, 4 of comparison, and two signed 12-bit numbers.
    fn decode(code: u32) -> Option<Self> {
        let changes: [fn(&AtomicU32, u32) -> u32; 5] = [
            |word, operand| word.swap(operand, SeqCst),
            |word, operand| word.fetch_add(operand, SeqCst),
            |word, operand| word.fetch_or(operand, SeqCst),
            |word, operand| word.fetch_and(!operand, SeqCst),
            |word, operand| word.fetch_xor(operand, SeqCst),
        ];
        let comparisons = [i32::eq, i32::ne, i32::lt, i32::le, i32::gt, i32::ge];
        let number = (code.cast_signed() << 8 >> 20).cast_unsigned();
        Some(Self {
            change: *changes.get((code >> 28 & 7) as usize)?,
            operand: if code >> 31 == 0 { number } else { 1 << (number & 31) },
            compare: *comparisons.get((code >> 24 & 15) as usize)?,
            comparand: code.cast_signed() << 20 >> 20,
        })
    }

    fn apply(&self, word: &AtomicU32) -> bool {
        (self.compare)(&(self.change)(word, self.operand).cast_signed(), &self.comparand)
    }
}

#[derive(Clone, Copy)]
struct Word {
    cell: &'static AtomicU32,
    /// Whether it is outside every region, where only this PD's one thread can wait or wake.
    is_alone: bool,
}

impl Word {
    /// # Safety
    /// `address` is null or mapped.
    #[inline(always)]
    unsafe fn at(address: *mut u32, is_private: bool) -> Result<Self, Error> {
        if !address.is_aligned() {
            return Err(Error::Misaligned);
        }
        let is_alone = protocol::place(address.addr(), Width::U32).is_err();
        // Threads share even such a word, and nothing could wake one that waited on it.
        if address.is_null() || (is_alone && (!is_private || threads::program().is_some())) {
            return Err(Error::OutsideRegions);
        }
        // SAFETY: the word is aligned and mapped, and a PD's mappings never change.
        Ok(Self { cell: unsafe { &*address.cast() }, is_alone })
    }

    fn writable(self) -> Result<Self, Error> {
        let address = ptr::from_ref(self.cell).addr();
        if protocol::is_read_only(address) { Err(Error::OutsideRegions) } else { Ok(self) }
    }

    fn mutex(self) -> &'static RawMutex {
        // SAFETY: a `RawMutex` is transparently its word.
        unsafe { &*ptr::from_ref(self.cell).cast() }
    }

    /// Makes `call` if the word holds `expected`. In an unmapped region a call can fail for a wake
    /// on another word, and Linux has no such failure, so it is then made again.
    #[inline]
    fn holding<T>(self, expected: u32, call: impl Fn() -> Result<T, Error>) -> Result<T, Error> {
        while self.cell.load(Relaxed) == expected {
            match call() {
                Err(Error::ValueChanged) => {}
                result => return result,
            }
        }
        Err(Error::ValueChanged)
    }

    #[inline]
    fn wait(self, expected: u32, mask: u32, timeout: Timeout) -> Result<u32, Error> {
        self.holding(expected, || {
            if !self.is_alone {
                return Wait::new(self.cell, expected)
                    .mask(mask)
                    .timeout(timeout)
                    .block()
                    .map(|()| 0);
            }
            if timeout == Timeout::NEVER {
                // Nothing can wake it, and the PD never gets back to its events.
                loop {
                    kernel::current().receive(None);
                }
            }
            crate::sleep(timeout).and(Err(Error::TimedOut))
        })
    }

    #[inline]
    fn wake(self, count: u32, mask: u32) -> Result<u32, Error> {
        if self.is_alone { Ok(0) } else { futex::wake_masked(self.cell, wake_count(count), mask) }
    }

    fn wake_op(self, count: u32, other: Self, other_count: u32, op: WakeOp) -> Result<u32, Error> {
        if self.is_alone || other.is_alone {
            let wakes_other = op.apply(other.cell);
            let woken = self.wake(count, ANY_MASK)?;
            return Ok(woken + if wakes_other { other.wake(other_count, ANY_MASK)? } else { 0 });
        }
        let (count, other_count) = (wake_count(count), wake_count(other_count));
        futex::wake_op(self.cell, count, other.cell, other_count, |cell| op.apply(cell))
    }

    fn requeue(
        self,
        expected: Option<u32>,
        wake: u32,
        target: Self,
        more: u32,
    ) -> Result<u32, Error> {
        let (wake, more) = (requeue_count(wake)?, requeue_count(more)?);
        loop {
            let value = expected.unwrap_or_else(|| self.cell.load(Relaxed));
            let result = self.holding(value, || {
                if self.is_alone {
                    return Ok(0);
                }
                futex::requeue(self.cell, value, wake, target.cell, more)
                    .map(|requeued| requeued.woken + requeued.moved)
            });
            if expected.is_some() || result != Err(Error::ValueChanged) {
                return result;
            }
        }
    }

    /// An owner's death is no error: the caller finds `OWNER_DIED` in the word.
    fn lock(self, patience: Patience) -> Result<u32, Error> {
        if self.mutex().is_held_by_me() {
            return Err(Error::Deadlock);
        }
        if !self.is_alone {
            return self.mutex().lock_in_turn(patience).map(|_| 0);
        }
        let word = self.cell.load(Relaxed);
        if word & TID_MASK != 0 {
            return Err(Error::ForeignOwner);
        }
        self.cell.store(word & OWNER_DIED | owner_id().0, Relaxed);
        Ok(0)
    }

    fn unlock(self) -> Result<u32, Error> {
        self.mutex().unlock_in_turn().map(|()| 0)
    }

    fn wait_then_lock(self, expected: u32, lock: Self, timeout: Timeout) -> Result<u32, Error> {
        if self.is_alone {
            return self.wait(expected, ANY_MASK, timeout);
        }
        let lock_in_turn = || lock.mutex().wait_then_lock_in_turn(self.cell, expected, timeout);
        self.holding(expected, lock_in_turn)?.map(|_| 0)
    }

    /// Moves the one waiter that Linux would try to wake, and `more`.
    fn requeue_to_mutex(self, expected: u32, lock: Self, more: u32) -> Result<u32, Error> {
        let count = 1 + requeue_count(more)?;
        self.holding(expected, || {
            if self.is_alone {
                return Ok(0);
            }
            futex::requeue_to_mutex(self.cell, expected, lock.mutex(), count)
        })
    }
}
