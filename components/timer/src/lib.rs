//! A timer PD for any board of the Microkit that speaks sDDF's timer protocol.
//!
//! | Label | Argument in MR0 | Effect |
//! | --- | --- | --- |
//! | 0 | | Returns nanoseconds since boot in MR0. |
//! | 1 | nanoseconds | Replaces the caller's timeout. Its channel is notified once they have passed. |
//!
//! The time always comes from the CPU's counter. Only the [`Alarm`] differs by board: it is the
//! `device` of a QEMU board, or the `tick`, which is a second PD with this same image.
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
mod hpet;
#[cfg(target_os = "none")]
mod tick;
mod timeouts;

pub use hpet::Hpet;
pub use timeouts::{Alarm, Timeouts};

/// A device's 32-bit registers, by their offsets in bytes.
pub trait Registers {
    /// Reads a register.
    fn read(&self, offset: usize) -> u32;
    /// Writes a register.
    fn write(&mut self, offset: usize, value: u32);
}
