//! Builds the example and test systems and boots them in QEMU.
//!
//! A [`System`] is a description and the Cargo package above it. A [`Builder`] makes an [`Image`] of
//! it for a [`Platform`]. [`Guest::boot`] starts that, and [`Guest::watch`] hands over its lines of
//! output until it has passed or failed.

mod build;
mod clock;
mod description;
pub mod suites;
mod system;
pub mod trace;

use std::path::Path;

pub use build::Builder;
pub use microkit_futex_cli::board::{Board, Config, Platform};
pub use microkit_futex_cli::boot::{Guest, Image, Line};
pub use microkit_futex_cli::build::Sdk;
pub use system::System;

// The command is published, and so cannot take these from the crates that are not.
const _: () = assert!(microkit_futex_cli::boot::LINE_START == pd::settings::LINE_START);
const _: () = assert!(microkit_futex_cli::board::SMP_CORES == recipe::SMP_CORES);

/// The top folder of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("this is tools/runner")
}
