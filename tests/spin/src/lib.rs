//! The suite `spin`, and what the other checks and the benchmark of the spin locks share with it.

#![no_std]

pub mod heat;
pub mod roster;
#[cfg(all(target_os = "none", feature = "suite"))]
mod suite;
