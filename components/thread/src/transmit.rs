//! Sends text through the serial port without ever waiting for the port.
//!
//! The supervisor is above every thread, so it must not wait. It holds one text at a time, and each
//! request sends a little more of that text, whoever wrote it. The waiting is done by the threads that
//! print, each at its own priority. A thread that is preempted or dies meanwhile holds nothing that
//! the next one, or a fault report, would need.

use core::ops::Range;

use microkit_futex_abi::output::{Encoder, Stream};

use crate::uart;

/// The most bytes in a text. Nothing breaks into one.
pub(crate) const TEXT_LENGTH: usize = 256;
/// The most bytes that one request sends, since an emulated port is never full.
const BURST: usize = 16;

#[derive(Clone, Copy)]
pub(crate) struct Text<'a> {
    pub stream: Stream,
    pub bytes: &'a [u8],
}

/// The answer to a request.
#[derive(Clone, Copy)]
pub(crate) struct Progress {
    /// How many bytes the port has sent in all.
    pub sent: u64,
    /// If the request's text was accepted: what `sent` will be once that text is out. Otherwise zero.
    pub due: u64,
}

pub(crate) struct Transmitter {
    encoder: Encoder,
    encoded: [u8; Encoder::room_for(TEXT_LENGTH)],
    unsent: Range<usize>,
    sent: u64,
}

impl Transmitter {
    pub fn new() -> Self {
        Self {
            encoder: Encoder::default(),
            encoded: [0; Encoder::room_for(TEXT_LENGTH)],
            unsent: 0..0,
            sent: 0,
        }
    }

    /// Accepts `text` if the last text is out, and sends what the port has room for.
    pub fn request(&mut self, text: Option<Text>) -> Progress {
        let mut due = 0;
        if let Some(Text { stream, bytes }) = text.filter(|_| self.unsent.is_empty()) {
            self.unsent = 0..0;
            self.encoder.encode(stream, bytes, |byte| {
                self.encoded[self.unsent.end] = byte;
                self.unsent.end += 1;
            });
            due = self.sent + self.unsent.len() as u64;
        }
        let burst = self.encoded[self.unsent.clone()].iter().take(BURST);
        let count = burst.take_while(|&&byte| uart::try_put(byte)).count();
        self.unsent.start += count;
        self.sent += count as u64;
        Progress { sent: self.sent, due }
    }
}

/// Repeats `request` until `text` is out.
pub(crate) fn deliver(text: Text, mut request: impl FnMut(Option<Text>) -> Progress) {
    /// In turns of an empty loop: several bytes' time at 115,200 baud on a core of a few gigahertz.
    const LONGEST_PAUSE: u32 = 1 << 16;
    let (mut due, mut last_sent, mut pause) = (0, u64::MAX, 0);
    loop {
        let progress = request(Some(text).filter(|_| due == 0));
        due = due.max(progress.due);
        if due != 0 && progress.sent >= due {
            return;
        }
        // Each request takes time from the supervisor's core, which may not be this thread's. So the
        // pause grows while the port is full, and settles at a few requests for each byte.
        pause = if progress.sent == last_sent {
            (2 * pause + 64).min(LONGEST_PAUSE)
        } else {
            pause / 2
        };
        last_sent = progress.sent;
        (0..pause).for_each(|turn| _ = core::hint::black_box(turn));
    }
}
