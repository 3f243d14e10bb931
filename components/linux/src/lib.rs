//! The layer that answers the system calls of an unmodified Linux executable.
//!
//! `wire` puts the executable beside this threaded program, and turns each of its system calls into a
//! jump to the *gate*, as [`microkit_futex_abi::linux`] describes. The gate saves the registers, and
//! the layer answers the call in the same thread, on the stack that the Microkit gave the thread's PD.
//! A call therefore runs at its caller's priority and on its caller's budget.
//!
//! | File | Job |
//! | --- | --- |
//! | `arch` | The gate, the saved registers and the signal frame of each architecture. |
//! | `launch`, `start` | What `wire` says of the executable, and its first stack. |
//! | `dispatch` | From a call's number to its function. |
//! | `user` | The executable's memory, and Linux's error numbers. |
//! | `task`, `threads`, `sched` | The state of a thread; its start and end; its priority and core. |
//! | `futex`, `wait_vector`, `time` | Waiting. |
//! | `signal` | Sending signals, and running their handlers. |
//! | `memory` | `mmap` and `brk`. |
//! | `files`, `random`, `system` | The console and the files, random numbers, and facts about the machine. |
//! | `channels` | The calls of the crate `microkit-futex-linux`. |
//! | `unsupported` | Which calls were refused. |
//!
//! On a host the crate is empty.

#![no_std]
#![cfg(target_os = "none")]

mod arch;
mod channels;
mod dispatch;
mod files;
mod futex;
mod launch;
mod lock;
mod memory;
mod random;
mod sched;
mod signal;
mod start;
mod system;
mod task;
mod threads;
mod time;
mod unsupported;
mod user;
mod wait_vector;

use microkit_futex_thread::foreign::Hooks;

#[unsafe(export_name = "microkit_futex_foreign_hooks")]
static HOOKS: Hooks = Hooks {
    after_trap: |pc| arch::after_trap(pc).or_else(|| launch::after_trap(pc)),
    registers: task::registers,
    explain_failure: unsupported::explain,
};

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    microkit_futex_thread::abort(format_args!("met a defect of the Linux layer: {info}"))
}
