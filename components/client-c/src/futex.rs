//! The futex calls.
//!
//! A word's width matters only where its value is compared, so the other calls take its first byte.

use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::slice;

use microkit_futex::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};
use microkit_futex::futex::{self, Wait, Watch};
use microkit_futex::{Error, OwnerId};

use crate::errno::{Errno, MFUTEX_EINVAL};
use crate::give;
use crate::objects::mfutex_mutex_t;
use crate::time::{mfutex_forever, mfutex_timeout_t};

/// The most words in one `mfutex_wait_any`.
pub const MFUTEX_MAX_WAIT_WORDS: usize = 8;

/// A word, and the value that the caller saw in it. `MFUTEX_WATCH` makes one.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct mfutex_watch_t {
    /// Aligned to its size.
    pub word: *const AtomicU8,
    /// 1, 2, 4 or 8.
    pub size: usize,
    /// Only its low `size` bytes count.
    pub expected: u64,
}

/// How to wait. Zero in any field leaves that option out.
#[derive(Default)]
#[repr(C)]
pub struct mfutex_wait_options_t<'a> {
    pub timeout: mfutex_timeout_t,
    /// Only wakes that share a bit with this end the wait.
    pub mask: u32,
    /// The `mfutex_owner_id` of a PD that inherits from the word's waiters, until it wakes one.
    /// EOWNERDEAD if it has died or dies, and EDEADLK if it is waiting for the caller.
    pub owner: u32,
    /// A word to wake in the same request, whether or not the wait blocks.
    pub wake_word: Option<&'a AtomicU8>,
    /// How many to wake there.
    pub wake_count: u32,
}

/// Evaluates `$call` with the watched word and value in their own types.
macro_rules! at_its_width {
    ($watch:expr, |$word:ident, $expected:ident| $call:expr) => {
        at_its_width!($watch, $word, $expected, $call, 1 AtomicU8 2 AtomicU16 4 AtomicU32 8 AtomicU64)
    };
    ($watch:expr, $word:ident, $expected:ident, $call:expr, $($size:literal $atomic:ty)*) => {
        match $watch.size {
            $($size if $watch.word.cast::<$atomic>().is_aligned() => {
                // SAFETY: the pointer is aligned, and the caller vouches for the word.
                let $word = unsafe { &*$watch.word.cast::<$atomic>() };
                let $expected = $watch.expected as _;
                $call
            })*
            _ => Err(Error::Invalid),
        }
    };
}

impl mfutex_watch_t {
    /// # Safety
    /// The word stays mapped for as long as the result is in use.
    pub(crate) unsafe fn wait<'a>(
        self,
        options: Option<&mfutex_wait_options_t<'a>>,
    ) -> Result<Wait<'a>, Error> {
        let mut wait = at_its_width!(self, |word, expected| Ok(Wait::new(word, expected)))?;
        let Some(options) = options else { return Ok(wait) };
        if options.mask != 0 {
            wait = wait.mask(options.mask);
        }
        if let Some(word) = options.wake_word {
            wait = wait.after_waking(word, options.wake_count);
        }
        Ok(wait.owner(OwnerId(options.owner)).timeout(options.timeout))
    }
}

/// Blocks while the word holds the value, until a wake. EAGAIN if it does not hold it. The
/// comparison and the queueing are one step for every other call. Check the word again, in a loop.
///
/// # Safety
/// The word is mapped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_wait(watch: mfutex_watch_t) -> c_int {
    // SAFETY: the caller vouches for the word.
    unsafe { mfutex_timedwait(watch, mfutex_forever()) }
}

/// `mfutex_wait`, or ETIMEDOUT.
///
/// # Safety
/// The word is mapped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_timedwait(
    watch: mfutex_watch_t,
    timeout: mfutex_timeout_t,
) -> c_int {
    // SAFETY: the caller vouches for the word.
    unsafe {
        mfutex_wait_with(watch, Some(&mfutex_wait_options_t { timeout, ..Default::default() }))
    }
}

/// `mfutex_wait` with options, which may be NULL.
///
/// # Safety
/// The word is mapped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_wait_with(
    watch: mfutex_watch_t,
    options: Option<&mfutex_wait_options_t>,
) -> c_int {
    // SAFETY: the caller vouches for the word.
    unsafe { watch.wait(options) }.and_then(Wait::block).errno()
}

/// Blocks while each of 1 to 8 words holds its value, until a wake on any, and gives its index.
///
/// # Safety
/// There are `count` watches, whose words are mapped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_wait_any(
    watches: *const mfutex_watch_t,
    count: usize,
    index: Option<&mut MaybeUninit<usize>>,
    timeout: mfutex_timeout_t,
) -> c_int {
    if !(1..=MFUTEX_MAX_WAIT_WORDS).contains(&count) {
        return MFUTEX_EINVAL;
    }
    let unused = AtomicU8::new(0);
    let mut typed = [Watch::new(&unused, 0); MFUTEX_MAX_WAIT_WORDS];
    // SAFETY: the caller vouches for the count.
    for (typed, watch) in typed.iter_mut().zip(unsafe { slice::from_raw_parts(watches, count) }) {
        match at_its_width!(watch, |word, expected| Ok(Watch::new(word, expected))) {
            Ok(watch) => *typed = watch,
            Err(error) => return error.errno(),
        }
    }
    futex::wait_any(&typed[..count], timeout).map(|woken| give(index, woken)).errno()
}

/// Waits as `mfutex_timedwait` does, and then takes `mutex`. A wake moves the caller straight to
/// the mutex's queue. The timeout covers the first wait alone. The caller holds the mutex after 0
/// and EOWNERDEAD.
///
/// # Safety
/// The word is mapped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_wait_then_lock(
    watch: mfutex_watch_t,
    mutex: &mfutex_mutex_t,
    timeout: mfutex_timeout_t,
) -> c_int {
    at_its_width!(watch, |word, expected| mutex.wait_then_lock(word, expected, timeout)).errno()
}

/// Wakes up to `count` waiters: the highest priority first, and the oldest among equals.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_wake(
    word: &AtomicU8,
    count: u32,
    woken: Option<&mut MaybeUninit<u32>>,
) -> c_int {
    mfutex_wake_masked(word, count, futex::ANY_MASK, woken)
}

/// `mfutex_wake` for the waiters whose masks share a bit with `mask`. EINVAL if that is zero.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_wake_masked(
    word: &AtomicU8,
    count: u32,
    mask: u32,
    woken: Option<&mut MaybeUninit<u32>>,
) -> c_int {
    futex::wake_masked(word, count, mask).map(|count| give(woken, count)).errno()
}

/// Wakes waiters on two words in one request, and gives how many in all.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_wake_two(
    word: &AtomicU8,
    count: u32,
    other: &AtomicU8,
    other_count: u32,
    woken: Option<&mut MaybeUninit<u32>>,
) -> c_int {
    futex::wake_op(word, count, other, other_count, |_| true).map(|all| give(woken, all)).errno()
}

/// Wakes one waiter, and makes it the owner that inherits from the rest.
#[unsafe(no_mangle)]
pub extern "C" fn mfutex_hand_off(word: &AtomicU8, woken: Option<&mut MaybeUninit<u32>>) -> c_int {
    futex::hand_off(word).map(|any| give(woken, any.into())).errno()
}

/// If the word holds the value, wakes up to `wake_count` waiters and moves up to `move_count` more
/// to `target`. Otherwise EAGAIN. EINVAL if the two words are the same.
///
/// # Safety
/// The word is mapped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_requeue(
    watch: mfutex_watch_t,
    wake_count: u32,
    target: &AtomicU8,
    move_count: u32,
    woken: Option<&mut MaybeUninit<u32>>,
    moved: Option<&mut MaybeUninit<u32>>,
) -> c_int {
    let requeued = at_its_width!(watch, |word, expected| {
        futex::requeue(word, expected, wake_count, target, move_count)
    });
    let report = |requeued: futex::Requeued| {
        give(woken, requeued.woken);
        give(moved, requeued.moved);
    };
    requeued.map(report).errno()
}

/// If the word holds the value, moves up to `count` waiters to the queue of `mutex`. EINVAL unless
/// they named it in `mfutex_wait_then_lock`.
///
/// # Safety
/// The word is mapped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mfutex_requeue_to_mutex(
    watch: mfutex_watch_t,
    mutex: &mfutex_mutex_t,
    count: u32,
    moved: Option<&mut MaybeUninit<u32>>,
) -> c_int {
    at_its_width!(watch, |word, expected| futex::requeue_to_mutex(word, expected, mutex, count))
        .map(|count| give(moved, count))
        .errno()
}
