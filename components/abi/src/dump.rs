//! What a threaded program and the host agree on for thread dumps. docs/debugging.md has the lines.

/// Every line of a dump starts with this. The number is the format's version.
pub const MARKER: &str = "futex-dump 1 ";

/// The supervisor's symbol for where it maps its threads' mailboxes, one page each in the order of
/// their indices (`setvar_vaddr`).
pub const MAILBOXES_SYMBOL: &str = "microkit_futex_mailboxes_v1";

/// Ctrl-T on the console: print every thread, and go on.
pub const SHOW_KEY: u8 = 0x14;
/// Ctrl-C on the console: print every thread, and end the program.
pub const STOP_KEY: u8 = 0x03;
