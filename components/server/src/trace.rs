//! The trace: events go into a buffer as they happen, and are printed later. docs/tracing.md has
//! the format of the lines, which `microkit-futex trace` reads.

use microkit_futex_abi::setup::name_hash;
use microkit_futex_abi::{ClientId, Configuration, name_text};
use microkit_futex_kernel::counter::{self, ticks};
use microkit_futex_kernel::{self as kernel, Kernel};
use microkit_futex_turnstile::Trace;

const MARKER_AND_VERSION: &str = "futex-trace 1";
const CAPACITY: usize = 2048;
/// Stands for the owner of a wait that has none, and for the lender when a loan ends.
const NOBODY: u64 = 0xff;

#[derive(Clone, Copy)]
pub(crate) enum Entry {
    Event(Trace),
    Loan { borrower: ClientId, lender: Option<ClientId> },
}

struct Recorder {
    events: heapless::Vec<(u64, Entry), CAPACITY>,
    /// Numbers the lines, so that a reader can tell when some are missing.
    lines_printed: u64,
}

#[inline(never)]
pub(crate) fn record(config: Configuration, entry: Entry) {
    static mut RECORDER: Recorder = Recorder { events: heapless::Vec::new(), lines_printed: 0 };
    let recorder = &raw mut RECORDER;
    // SAFETY: the server has one thread, and nothing that this function calls comes back to it.
    let recorder = unsafe { &mut *recorder };

    // The time is the CPU's counter, since the timer would cost a protected call for each event.
    // There is room, because a full buffer is emptied at once.
    let _ = recorder.events.push((ticks(), entry));
    if matches!(entry, Entry::Event(Trace::Print)) || recorder.events.is_full() {
        recorder.print(config);
    }
}

impl Recorder {
    #[cold]
    fn print(&mut self, config: Configuration) {
        let start = ticks();
        let mut print = |kind: &str, numbers: &[u64], name: &str| {
            print_line(self.lines_printed, kind, numbers, name);
            self.lines_printed += 1;
        };
        let number = |client: ClientId| u64::from(client.number());

        // Every dump names the clients, since a log may lack the earlier ones.
        print("clock", &[counter::frequency().unwrap_or(0)], "");
        for client in config.all_clients().union(config.callees()) {
            let record = config.client(client);
            print("client", &[number(client), record.priority.into()], name_text(&record.name));
        }
        for &(time, entry) in &self.events {
            let event = match entry {
                Entry::Event(event) => event,
                Entry::Loan { borrower, lender } => {
                    print("borrow", &[time, number(borrower), lender.map_or(NOBODY, number)], "");
                    continue;
                }
            };
            match event {
                Trace::Waits { client, slot, key, inheritor } => {
                    let owner = inheritor.map_or(NOBODY, number);
                    print("wait", &[time, number(client), slot.into(), key.0, owner], "");
                }
                Trace::Leaves { client, slot, answer } => {
                    let answer = answer.map_or(0, |answer| answer.0);
                    print("leave", &[time, number(client), slot.into(), answer], "");
                }
                Trace::Priority { client, priority } => {
                    print("priority", &[time, number(client), priority.into()], "");
                }
                Trace::Ends { client, ending } => {
                    print("end", &[time, number(client), ending.0], "");
                }
                Trace::Revives { client } => print("revive", &[time, number(client)], ""),
                Trace::Print => {}
            }
        }
        print("printed", &[start, ticks()], "");
        self.events.clear();
    }
}

/// Ends the line with a checksum, because other cores print into the middle of it.
#[inline(never)]
fn print_line(sequence: u64, kind: &str, numbers: &[u64], name: &str) {
    let mut line = Text::default();
    line.word(MARKER_AND_VERSION);
    line.number(sequence);
    line.word(kind);
    numbers.iter().for_each(|&number| line.number(number));
    if !name.is_empty() {
        line.word(name);
    }
    let checksum = name_hash(&line.0) as u32;
    line.push('*');
    line.number(checksum.into());
    line.0
        .trim_ascii_end()
        .bytes()
        .chain(*b"\n")
        .for_each(|byte| kernel::current().debug_print(byte));
}

/// Words that each end in a space. The longest line takes 121 bytes.
#[derive(Default)]
struct Text(heapless::String<128>);

impl Text {
    fn push(&mut self, letter: char) {
        let _ = self.0.push(if letter.is_ascii_control() { '?' } else { letter });
    }

    fn word(&mut self, word: &str) {
        word.chars().chain([' ']).for_each(|letter| self.push(letter));
    }

    fn number(&mut self, value: u64) {
        for position in (0..=value.checked_ilog2().unwrap_or(0) / 4).rev() {
            self.push(b"0123456789abcdef"[(value >> (4 * position)) as usize % 16].into());
        }
        self.push(' ');
    }
}
