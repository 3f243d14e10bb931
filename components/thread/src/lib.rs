//! Threads on the stock seL4 Microkit: the layer under both the Rust and the POSIX interface.
//!
//! `microkit-futex wire --threads PD:N` makes a PD the first thread of a program, and adds N idle PDs
//! that map the same code, data, heap and stacks. Each is an ordinary futex client. Starting a thread
//! restarts an idle PD, and ending one is that client's death, so the next thread there owns nothing.
//! One more PD, the supervisor, is the parent of them all. It takes their faults, drives the console
//! and ends the program.
//!
//! | File | Job |
//! | --- | --- |
//! | `program`, `budget` | What `wire` and the linker say about the program. |
//! | `boot`, `arguments` | Where each PD starts, and what `main` is given. |
//! | `record` | The state of each thread. |
//! | `start`, `end` | Starting a thread, and ending it. |
//! | `thread` | Joining, naming and scheduling one. |
//! | `foreign` | What differs when the program's code was built for another system. |
//! | `allocator` | The heap of both C and Rust. |
//! | `supervisor`, `transmit`, `uart` | The supervisor PD, and its serial port. |
//! | `calls`, `console` | What threads ask of it. |
//! | `dump`, `deadlock` | Reports of what threads wait for, and of their stacks. |
//! | `events` | The first thread's event loop. |
//! | `channels`, `relay` | Channels from any thread, and the PDs that own them for that. |
//! | `input`, `outgoing`, `libmicrokit` | A PD's own capabilities, and the variables that describe them. |
//!
//! Link with this crate's `threads.ld`, and without `libmicrokit.a`. On a host the crate is empty.

#![no_std]
#![cfg(target_os = "none")]
#![deny(missing_docs)]

pub mod allocator;
mod arguments;
mod boot;
mod budget;
mod calls;
pub mod channels;
pub mod console;
mod cpu;
mod deadlock;
mod dump;
mod end;
mod error;
pub mod events;
mod exports;
#[doc(hidden)]
pub mod foreign;
mod input;
mod libmicrokit;
mod name;
mod outgoing;
mod program;
mod record;
mod relay;
mod start;
mod supervisor;
mod thread;
mod transmit;
mod uart;

pub use arguments::{arguments, environment};
pub use budget::Budget;
pub use calls::{exit, exit_with_backtrace};
pub use console::abort;
pub use deadlock::{DeadlockCycle, report_stuck};
pub use dump::{print_threads, set_executable_code};
pub use end::end;
pub use error::Error;
pub use microkit_futex_abi::program::MAX_THREADS;
pub use microkit_futex_kernel::sel4::yield_now;
pub use name::{NAME_LENGTH, Name};
pub use program::{
    capacity, cores, guard_size, heap, initial_priority, owns, priority_limit, stack_size,
};
pub use start::{ANY_CORE, Entry, Options, Reserved, reserve, reserve_with_budget};
pub use thread::Thread;
