//! Boots an image in QEMU, and reads its verdict from the console.

mod barrier;
mod decoder;
mod guest;
mod interrupt;
mod process;
mod protocol;
mod qemu;
mod rotation;

pub use barrier::KernelDeadlock;
pub use decoder::{Decoder, Output};
pub use guest::{Guest, StaleRemoteCall};
pub use interrupt::{interrupt, was_interrupted};
pub use microkit_futex_abi::output::LINE_START;
pub use protocol::Line;
pub use qemu::{Image, in_list};
