//! Microkit channels and regions, for a Linux executable that is a PD's program.
//!
//! Each function is one system call that Linux does not have, so the crate needs only the ordinary
//! toolchain. On Linux itself every call fails with `ENOSYS`. Any thread may use the channels of a PD
//! that is wired with `--share-channels`.
//!
//! ```ignore
//! microkit_futex_linux::wait(SENSOR, Some(Duration::from_millis(2)))?;
//! let mut sample = [0; 10];
//! microkit_futex_linux::call(SENSOR, READ, &[], &mut sample)?;
//! ```

#![no_std]
#![deny(missing_docs)]

/// The system calls' numbers and arguments, which `include/microkit_futex_linux.h` has too.
pub mod number {
    /// The channel.
    pub const NOTIFY: usize = 0x6d_6600;
    /// The interrupt's id.
    pub const IRQ_ACK: usize = NOTIFY + 1;
    /// The channel; the address of the label, which becomes the reply's; the request's address and
    /// length; and the address and room of the reply. Returns the reply's length.
    pub const CALL: usize = NOTIFY + 2;
    /// A set of ids; a `timespec` or null; whether that is a time on the monotonic clock; and where to
    /// put the ids that have notified, or null.
    pub const WAIT: usize = NOTIFY + 3;
    /// The address and length of a name, and where to put the size, or null. Returns the address.
    pub const REGION: usize = NOTIFY + 4;
    /// None.
    pub const PRINT_THREADS: usize = NOTIFY + 5;
}

#[cfg(target_os = "linux")]
mod calls;
#[cfg(target_os = "linux")]
pub use calls::*;
