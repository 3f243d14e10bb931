//! The formats that microkit-futex's clients, server and tools share.
//!
//! | Format | Written by | Read by |
//! | --- | --- | --- |
//! | [`Configuration`]: a [`Config`], and perhaps an [`Extension`] | `microkit-futex wire` | the server |
//! | [`Setup`] | `microkit-futex wire` | one client |
//! | [`Mailbox`], holding a [`Request`] and its [`Answer`] | one client and the server | both |
//! | a lock word, holding an [`OwnerId`] | clients | clients and the server |

#![no_std]
#![deny(missing_docs)]

#[cfg(feature = "hosted")]
extern crate std;

mod answer;
pub mod atomic;
mod client;
pub mod config;
mod configuration;
pub mod dump;
mod error;
pub mod extension;
pub mod hints;
pub mod linux;
pub mod mailbox;
pub mod output;
mod place;
pub mod program;
pub mod relay;
mod released;
pub mod request;
pub mod serial;
pub mod setup;
mod shared;
pub mod timer;

pub use answer::{Answer, Ending};
pub use client::{ClientId, ClientSet, OwnerId};
pub use config::{Config, Parking};
pub use configuration::Configuration;
pub use error::Error;
pub use extension::Extension;
pub use mailbox::Mailbox;
pub use place::{Key, Place, Width};
pub use released::{ExtraOp, Op};
pub use request::{Operation, Request};
pub use setup::Setup;
pub use shared::Shared;

/// The version of every format in this crate but an [extended](extension) configuration.
pub const VERSION: u32 = 1;

/// The Microkit's 62 channels per PD, less one for the timer.
pub const MAX_CLIENTS: usize = 61;
/// The most regions that one server watches.
pub const MAX_REGIONS: usize = 64;
/// The most words in one wait.
pub const MAX_WAIT_WORDS: usize = 8;
/// The most asynchronous waits that one client can be given.
pub const MAX_ASYNC_SLOTS: usize = 8;
/// The size of a small page on every architecture that the Microkit supports.
pub const PAGE_SIZE: usize = 4096;
/// The room for a PD's name, as in libmicrokit.
pub const NAME_LENGTH: usize = 64;

/// The text of a zero-padded name, or `?` if it is not UTF-8.
pub fn name_text(name: &[u8; NAME_LENGTH]) -> &str {
    let text = name.split(|&byte| byte == 0).next().unwrap_or_default();
    core::str::from_utf8(text).unwrap_or("?")
}
