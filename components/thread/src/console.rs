//! The program's output, which its supervisor sends through the serial port.
//!
//! Printing takes no lock. The caller waits for the port at its own priority, and other output never
//! breaks into a run of up to 256 bytes.

use core::fmt::{self, Write};

use microkit_futex_abi::output::Stream;
use microkit_futex_abi::program::NO_CHANNEL;

use crate::calls;
use crate::program::{own_index, program};
use crate::record::Label;
use crate::transmit::{TEXT_LENGTH, Text, Transmitter, deliver};

/// What a shell reports for a process that aborted.
const ABORTED: i32 = 134;

/// Prints `bytes` on standard output.
pub fn write(bytes: &[u8]) {
    write_to(Stream::Output, bytes);
}

/// Prints `bytes` on standard error.
pub fn write_error(bytes: &[u8]) {
    write_to(Stream::Errors, bytes);
}

/// Prints formatted text on standard output, in as few pieces as it can.
pub fn print(text: fmt::Arguments) {
    format(text, write);
}

/// Prints `microkit-futex: thread NAME`, `reason` and a backtrace, and ends the program with status 134.
pub fn abort(reason: fmt::Arguments) -> ! {
    fail(ABORTED, reason)
}

/// [`abort`] with another status.
pub(crate) fn fail(status: i32, reason: fmt::Arguments) -> ! {
    format(format_args!("microkit-futex: thread {} {reason}\n", Label(own_index())), write_error);
    calls::exit_with_backtrace(status)
}

/// Whether this PD sends its output itself, having no supervisor to call.
pub(crate) fn has_port() -> bool {
    program().supervisor_channel == NO_CHANNEL
}

pub(crate) fn write_to(stream: Stream, bytes: &[u8]) {
    for text in bytes.chunks(TEXT_LENGTH).map(|bytes| Text { stream, bytes }) {
        if has_port() { write_directly(text) } else { deliver(text, calls::print) }
    }
}

/// For a panic in the supervisor. It is a function apart so that no thread's stack has to hold a
/// transmitter.
#[cold]
#[inline(never)]
fn write_directly(text: Text) {
    let mut transmitter = Transmitter::new();
    deliver(text, |text| transmitter.request(text));
}

/// Gives `flush` the text in pieces of up to [`TEXT_LENGTH`] bytes.
pub(crate) fn format(text: fmt::Arguments, flush: impl FnMut(&[u8])) {
    let mut buffer = Buffer { bytes: [0; TEXT_LENGTH], length: 0, flush };
    // The console never fails, and a value that fails to format has nobody to tell.
    let _ = buffer.write_fmt(text);
    (buffer.flush)(&buffer.bytes[..buffer.length]);
}

struct Buffer<F> {
    bytes: [u8; TEXT_LENGTH],
    length: usize,
    flush: F,
}

impl<F: FnMut(&[u8])> Write for Buffer<F> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            if self.length == TEXT_LENGTH {
                (self.flush)(&self.bytes);
                self.length = 0;
            }
            self.bytes[self.length] = byte;
            self.length += 1;
        }
        Ok(())
    }
}
