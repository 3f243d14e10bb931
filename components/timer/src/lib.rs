//! A timer PD for the Microkit's QEMU boards that speaks sDDF's timer protocol.
//!
//! | Label | Argument in MR0 | Effect |
//! | --- | --- | --- |
//! | 0 | | Returns nanoseconds since boot in MR0. |
//! | 1 | nanoseconds | Replaces the caller's timeout. Its channel is notified once they have passed. |
//!
//! Build it as a static library and link it with libmicrokit and
//! `--defsym=microkit_futex_irq_ack_label=N`, where N is `IRQAckIRQ` in the `invocations_all.json`
//! of the board and configuration.

#![no_std]
#![deny(missing_docs)]

#[cfg(target_os = "none")]
mod device;
#[cfg(target_os = "none")]
mod entry;
mod timeouts;

pub use timeouts::{Device, Timeouts};
