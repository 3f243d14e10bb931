//! The subcommands of `microkit-futex`, for programs that would rather call them than run them.

#![deny(missing_docs)]
#![forbid(unsafe_code)]

pub mod trace;
pub mod wire;

// These serve the command, the runner and the benchmarks, and may change in any release.
#[doc(hidden)]
pub mod board;
#[doc(hidden)]
pub mod boot;
#[doc(hidden)]
pub mod build;
#[doc(hidden)]
pub mod debug;
#[doc(hidden)]
pub mod folder_lock;
#[doc(hidden)]
pub mod linux;
