//! The Rust side of the suite `c-api`: a partner for the C PDs, and their way to print.
//!
//! So every C image here links this crate too, as a second Rust static library with a panic handler
//! and a copy of the client crate of its own.

#![no_std]

mod partner;
mod report;

pd::programs! { partner: partner::Partner }
