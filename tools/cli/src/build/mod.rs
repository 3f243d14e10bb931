//! The one builder of PDs, for the command, the makefile, the runner and the benchmarks.
//!
//! A [`Compiler`] turns Rust and C into files that a [`Link`] makes a program image of. The
//! product's own libraries and images are its [`PARTS`]. A [`BoardDir`] says what they are for.
//! For other build systems, a [`Sysroot`] keeps those ready, and an [`Invocation`] is a call of `cc`.

mod archive;
mod compile;
mod driver;
mod facts;
mod link;
mod package;
mod parts;
mod picolibc;
mod posix;
mod sdk;
mod stamp;
mod sysroot;
mod threads;
mod tools;

pub use archive::Archive;
pub use compile::Compiler;
pub use driver::Invocation;
pub use link::{Link, library};
pub use parts::{PARTS, Part, make_part, reuse_part, timer_board_symbol};
pub use picolibc::package_folder;
pub use posix::{Posix, posix_library};
pub use sdk::{BoardDir, Sdk, Version};
pub use stamp::Stamp;
pub use sysroot::Sysroot;
pub use tools::{output_of, read, write_if_changed};
