//! Takes apart what comes from a guest's serial port.
//!
//! A threaded program's bytes come between the marks of [`microkit_futex_abi::output`]. The rest is
//! lines from the firmware, the kernel and other PDs, where one may come in the middle of other text.

use std::io::{self, Write};
use std::mem;

use microkit_futex_abi::output::{
    self, END, ERRORS_START, ESCAPE, LINE_START, OUTPUT_START, Stream,
};

#[derive(Debug, PartialEq, Eq)]
pub enum Output {
    /// A byte that a threaded program wrote.
    Written(Stream, u8),
    /// A line that such bytes have completed, without its end.
    WrittenLine(String),
    /// A line from anything else, without its end.
    Line(Vec<u8>),
}

impl Output {
    /// Writes what a person is to see of it.
    pub fn write_to(&self, to: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Line(line) => to.write_all(&[line, &b"\n"[..]].concat()),
            Self::Written(_, byte) => to.write_all(&[*byte]),
            Self::WrittenLine(_) => Ok(()),
        }
    }
}

#[derive(Default)]
pub struct Decoder {
    current: State,
    interrupted: Vec<State>,
    written_line: Vec<u8>,
}

#[derive(Default)]
struct State {
    line: Vec<u8>,
    /// None outside the marks.
    stream: Option<Stream>,
    is_escaped: bool,
}

impl Decoder {
    /// Adds to `outputs` what `byte` completes.
    pub fn push(&mut self, byte: u8, outputs: &mut impl Extend<Output>) {
        match (byte, self.current.stream) {
            (LINE_START, _) => self.interrupted.push(mem::take(&mut self.current)),
            (OUTPUT_START, _) => self.current.stream = Some(Stream::Output),
            (ERRORS_START, _) => self.current.stream = Some(Stream::Errors),
            (END, _) => (self.current.stream, self.current.is_escaped) = (None, false),
            (_, Some(stream)) if self.current.is_escaped => {
                self.current.is_escaped = false;
                self.write(stream, output::escaped(byte), outputs);
            }
            (ESCAPE, Some(_)) => self.current.is_escaped = true,
            (b'\r', _) => {}
            (_, Some(stream)) => self.write(stream, byte, outputs),
            (b'\n', None) => {
                let resumed = self.interrupted.pop().unwrap_or_default();
                let line = mem::replace(&mut self.current, resumed).line;
                // This is how a supervisor ends the line that its program left open.
                if line.is_empty() && !self.written_line.is_empty() {
                    outputs.extend([self.take_written_line()]);
                }
                outputs.extend([Output::Line(line)]);
            }
            (_, None) => self.current.line.push(byte),
        }
    }

    /// The lines that were never ended.
    pub fn finish(mut self) -> impl Iterator<Item = Output> {
        let written = (!self.written_line.is_empty()).then(|| self.take_written_line());
        let lines = self.interrupted.into_iter().chain([self.current]).map(|state| state.line);
        written.into_iter().chain(lines.filter(|line| !line.is_empty()).map(Output::Line))
    }

    fn write(&mut self, stream: Stream, byte: u8, outputs: &mut impl Extend<Output>) {
        outputs.extend([Output::Written(stream, byte)]);
        match byte {
            b'\n' => outputs.extend([self.take_written_line()]),
            b'\r' => {}
            _ => self.written_line.push(byte),
        }
    }

    fn take_written_line(&mut self) -> Output {
        Output::WrittenLine(String::from_utf8_lossy(&mem::take(&mut self.written_line)).into())
    }
}

#[cfg(test)]
mod tests {
    use microkit_futex_abi::output::Encoder;

    use super::*;

    /// What a program wrote, and the lines of anything else.
    fn decode(sent: &[u8]) -> (Vec<(Stream, u8)>, Vec<String>) {
        let (mut decoder, mut outputs) = (Decoder::default(), Vec::new());
        sent.iter().for_each(|&byte| decoder.push(byte, &mut outputs));
        let (mut written, mut lines) = (Vec::new(), Vec::new());
        for output in outputs.into_iter().chain(decoder.finish()) {
            match output {
                Output::Written(stream, byte) => written.push((stream, byte)),
                Output::Line(line) => lines.push(String::from_utf8(line).unwrap()),
                Output::WrittenLine(_) => {}
            }
        }
        (written, lines)
    }

    #[test]
    fn a_line_inside_another_leaves_both_whole() {
        let (_, lines) = decode(b"boot\r\n\x02ok lo\x02ok hi\x02top\ngh\nw\n\x02PASS\nunfinished");
        assert_eq!(lines, ["boot", "top", "ok high", "ok low", "PASS", "unfinished"]);
    }

    #[test]
    fn any_bytes_arrive_unchanged_on_their_stream_wherever_a_line_interrupts() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (mut encoder, mut sent, mut written) = (Encoder::default(), Vec::new(), Vec::new());
            for _ in 0..8 {
                let stream = Stream::ALL[random.usize(..2)];
                let limit = if random.bool() { b' ' } else { u8::MAX };
                let text: Vec<_> = (0..random.usize(1..40)).map(|_| random.u8(..=limit)).collect();
                let before = sent.len();
                encoder.encode(stream, &text, |byte| sent.push(byte));
                assert!(sent.len() - before <= Encoder::room_for(text.len()));
                written.extend(text.iter().map(|&byte| (stream, byte)));
            }
            let at = random.usize(..sent.len());
            sent.splice(at..at, *b"\x02ok other\n");
            encoder.encode(Stream::Report, b"the end\n", |byte| sent.push(byte));

            let (decoded, mut lines) = decode(&sent);
            lines.retain(|line| !line.is_empty());
            assert_eq!((decoded, lines), (written, vec!["ok other".into(), "the end".into()]));
        }
    }

    #[test]
    fn a_terminal_gets_whole_lines_with_carriage_returns() {
        let (mut encoder, mut sent) = (Encoder::default(), Vec::new());
        for text in ["one ", "line\n", "open"] {
            encoder.encode(Stream::Output, text.as_bytes(), |byte| sent.push(byte));
        }
        encoder.encode(Stream::Report, b"end\n", |byte| sent.push(byte));
        assert_eq!(sent, b"\x1cone line\r\n\x1e\x1copen\x1e\r\nend\r\n");
    }
}
