//! Boots an image in QEMU, and reads its verdict from the console.

mod barrier;
mod decoder;
mod guest;
mod protocol;
mod qemu;
mod rotation;

pub use barrier::KernelDeadlock;
pub use guest::{Guest, StaleRemoteCall};
pub use microkit_futex_abi::output::LINE_START;
pub use protocol::Line;
pub use qemu::Image;
