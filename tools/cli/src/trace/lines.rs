//! Picks the trace's lines out of a serial log.

use microkit_futex_abi::setup::name_hash;

use super::Error;
use super::record::Record;

pub const MARKER: &str = "futex-trace ";
const VERSION: &str = "1";
/// The server prints no longer line.
const MAX_LENGTH: usize = 128;
/// How many lines on from its start the rest of an interrupted line is looked for.
const MAX_INTERRUPTIONS: usize = 4;

/// Every line that is whole, or can be made whole, with its sequence number.
pub fn records(log: &[u8]) -> Result<Vec<(u64, Record)>, Error> {
    let log = without_terminal_codes(log);
    let log = String::from_utf8_lossy(&log);
    let mut records = Vec::new();
    for (start, _) in log.match_indices(MARKER) {
        // Bounded, so that a log of nothing but markers takes linear time.
        let nearby = prefix(&log[start..], MAX_LENGTH * (MAX_INTERRUPTIONS + 4));
        let mut lines = nearby.split('\n');
        let first = lines.next().unwrap_or_default();
        records.extend(
            parse(first)
                .or_else(|| lines.take(MAX_INTERRUPTIONS).find_map(|rest| rejoin(first, rest))),
        );
    }
    if records.is_empty() { Err(why_none(&log)) } else { Ok(records) }
}

/// Drops carriage returns, the zeros of an idle line, and ANSI control sequences.
pub fn without_terminal_codes(log: &[u8]) -> Vec<u8> {
    let mut kept = Vec::with_capacity(log.len());
    let mut rest = log;
    loop {
        rest = match rest {
            [] => return kept,
            [0x1b, b'[', tail @ ..] => {
                let parameters = tail.iter().take_while(|byte| matches!(byte, 0x20..=0x3f)).count();
                match &tail[parameters..] {
                    [0x40..=0x7e, after @ ..] | after => after,
                }
            }
            [b'\r' | 0, tail @ ..] => tail,
            [byte, tail @ ..] => {
                kept.push(*byte);
                tail
            }
        };
    }
}

fn prefix(text: &str, length: usize) -> &str {
    &text[..(0..=length).rfind(|&end| text.is_char_boundary(end)).unwrap_or(0)]
}

/// Reads the line that `text` starts with. Other output may follow its checksum.
fn parse(text: &str) -> Option<(u64, Record)> {
    let text = prefix(text, MAX_LENGTH);
    let (end, _) = text.match_indices('*').find(|&(end, _)| {
        text[end + 1..].starts_with(&format!("{:x}", name_hash(&text[..end]) as u32))
    })?;
    let body = text[..end].strip_prefix(MARKER)?.strip_prefix(VERSION)?;
    let (sequence, record) = body.strip_prefix(' ')?.strip_suffix(' ')?.split_once(' ')?;
    Some((u64::from_str_radix(sequence, 16).ok()?, Record::parse(record)?))
}

/// When another core prints a line inside ours, ours starts `first` and ends as `rest`. Only the
/// checksum can tell where the other line began.
fn rejoin(first: &str, rest: &str) -> Option<(u64, Record)> {
    if rest.len() > MAX_LENGTH || rest.contains(MARKER) {
        return None;
    }
    (prefix(first, MAX_LENGTH).char_indices().skip(MARKER.len()))
        .find_map(|(cut, _)| parse(&[&first[..cut], rest].concat()))
}

fn why_none(log: &str) -> Error {
    let versions = || {
        let words = log.split(MARKER).skip(1).filter_map(|rest| rest.split_once(' '));
        words.map(|(version, _)| version).filter(|version| version.parse::<u16>().is_ok())
    };
    Error(match versions().next() {
        Some(version) if versions().all(|version| version != VERSION) => format!(
            "the trace has version {version}, and this command reads version {VERSION}\n  \
             fix: use the command from the release that built the server"
        ),
        Some(_) => "every line of the trace is damaged\n  \
                    fix: capture the serial port's bytes unchanged"
            .into(),
        None => "the log holds no trace\n  fix: build the server with the feature `trace`, boot a \
                 debug kernel, and call `diagnostics::print_trace()`"
            .into(),
    })
}
