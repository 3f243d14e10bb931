//! The subcommands of `microkit-futex`, for programs that would rather call them than run them.

#![deny(missing_docs)]
#![forbid(unsafe_code)]

pub mod trace;
pub mod wire;
