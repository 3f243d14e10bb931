//! How a threaded program's output is marked on the serial port.
//!
//! The port also carries the kernel's messages and the report of the program's end, and whoever reads
//! it must tell them apart whatever the program writes. So the program's bytes go between marks. The
//! marks are control characters that a terminal ignores, and a line feed gets a carriage return
//! before it, so a person can still read the port.

/// What follows is the program's standard output.
pub const OUTPUT_START: u8 = 0x1c;
/// What follows is its standard error.
pub const ERRORS_START: u8 = 0x1d;
/// What follows is not the program's.
pub const END: u8 = 0x1e;
/// The next byte stands for one of the program's that would otherwise mean something: see [`escaped`].
pub const ESCAPE: u8 = 0x10;
/// Another PD may start a line with this, so that a line that interrupts other text can be picked out.
pub const LINE_START: u8 = 0x02;

/// Whose bytes they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    /// The program's standard output.
    Output,
    /// Its standard error, and reports that quote it.
    Errors,
    /// A supervisor's own words. They are not marked, and never share a line with the program's.
    Report,
}

impl Stream {
    /// By number.
    pub const ALL: [Self; 3] = [Self::Output, Self::Errors, Self::Report];
}

/// What follows an [`ESCAPE`] for `byte`, and the reverse. A carriage return stays one, since a
/// terminal must still act on it.
pub const fn escaped(byte: u8) -> u8 {
    if byte == b'\r' { byte } else { byte ^ 0x40 }
}

/// Turns what programs write into what the port sends.
#[derive(Debug, Default)]
pub struct Encoder {
    /// The program's stream that has an unfinished line. No [`END`] has followed its mark.
    open: Option<Stream>,
}

impl Encoder {
    /// The most bytes that [`encode`](Self::encode) makes of a text of `length` bytes.
    pub const fn room_for(length: usize) -> usize {
        2 * length + 4
    }

    /// Gives `put` the bytes to send for `text`. No mark falls inside a line of one stream, so a log
    /// of the port can be searched.
    pub fn encode(&mut self, stream: Stream, text: &[u8], mut put: impl FnMut(u8)) {
        if stream == Stream::Report {
            put(END);
            if self.open.is_some() {
                b"\r\n".iter().copied().for_each(&mut put);
            }
        } else if self.open != Some(stream) {
            put(if stream == Stream::Output { OUTPUT_START } else { ERRORS_START });
        }
        for &byte in text {
            match byte {
                b'\n' => [b'\r', byte].into_iter().for_each(&mut put),
                b'\r' | OUTPUT_START | ERRORS_START | END | ESCAPE | LINE_START => {
                    [ESCAPE, escaped(byte)].into_iter().for_each(&mut put);
                }
                _ => put(byte),
            }
        }
        self.open = Some(stream).filter(|_| stream != Stream::Report && !text.ends_with(b"\n"));
        if self.open.is_none() && stream != Stream::Report {
            put(END);
        }
    }
}
