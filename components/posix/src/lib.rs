//! POSIX threads, semaphores and clocks for C programs, over the `microkit-futex-thread` crate and
//! the locks of `microkit-futex`. `docs/posix.md` describes them for their users.
//!
//! `include/` declares the calls, and `libc/` has the parts that are written in C: C11's threads,
//! and what picolibc expects of an operating system. `microkit-futex build posix` puts them together.
//!
//! Each exported function has the contract that POSIX gives it, which is also its safety contract.
//! A reference in a signature is a pointer that must be valid, and an `Option` of one may be null.
//!
//! Each file uses only those that come before it here.
//!
//! | Files | Job |
//! | --- | --- |
//! | `libc`, `errno`, `attributes` | What it needs of C, error numbers, and attribute objects. |
//! | `local`, `record` | The state of each thread. |
//! | `keys`, `end`, `cancel` | Thread-specific data, a thread's end, and cancellation. |
//! | `time`, `stall`, `sched` | Clocks, hopeless waits, and scheduling. |
//! | `heap`, `hooks` | What the C library needs of this crate. |
//! | `thread_attributes`, `thread` | Creating and joining threads. |
//! | `mutex`, `condvar`, `rwlock`, `semaphore`, `barrier`, `spin`, `once` | The objects. |

#![no_std]
#![cfg(target_os = "none")]

// A threaded program may make the `mfutex_` calls too. That crate also has the panic handler.
use microkit_futex_c as _;

mod attributes;
mod barrier;
mod cancel;
mod condvar;
mod end;
mod errno;
mod heap;
mod hooks;
mod keys;
mod libc;
mod local;
mod mutex;
mod once;
mod record;
mod rwlock;
mod sched;
mod semaphore;
mod spin;
mod stall;
mod thread;
mod thread_attributes;
mod time;

/// Checks a type against the storage that the headers give it: `$count` words of type `$word`.
macro_rules! fits {
    ($type:ty, [$word:ty; $count:literal]) => {
        const _: () = assert!(
            size_of::<$type>() <= size_of::<[$word; $count]>()
                && align_of::<$type>() <= align_of::<$word>()
        );
    };
}
use fits;
