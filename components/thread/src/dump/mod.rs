//! Dumps: what threads wait for, and enough of their stacks for the host to make backtraces.
//!
//! Nothing here costs a running thread anything. A dump is read from what is there anyway: each
//! thread's registers, its mailbox and its stack. Only the supervisor can take a `snapshot` of the
//! first two. A thread that wants a dump asks for those, and does the rest at its own priority.
//!
//! | File | Job |
//! | --- | --- |
//! | `snapshot` | Reads a thread's registers and mailbox. |
//! | `waits` | Works out from those what it waits for. |
//! | `stack` | Picks the return addresses and frame pointers out of its stack. |
//! | `memory` | Reads only what is mapped, whatever a thread has corrupted. |
//! | `keys` | The console's keys, which ask for a dump. |

pub(crate) mod keys;
mod memory;
pub(crate) mod snapshot;
mod stack;
mod waits;

use core::fmt::{self, Write};
use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;
use core::{mem, ptr};

pub use memory::set_executable_code;
use microkit_futex::Peer;
use microkit_futex::diagnostics::DeadlockCycle;
use microkit_futex_abi::dump::MARKER;
use microkit_futex_abi::output::{LINE_START, Stream};

use crate::program::{self, LINKED, own_index};
use crate::record::{ENDED, IN_USE, PdName, RECORDS};
use crate::{Thread, calls, console, foreign, uart};
use snapshot::Snapshot;
use stack::KeptWords;
use waits::State;

/// So many fit in a line that other output cannot break into.
const WORDS_IN_A_LINE: usize = 10;

/// Prints every thread on the console: its name, state and priority, what it waits for, and its
/// backtrace. The program goes on, and the caller waits for the port at its own priority.
#[cold]
pub fn print_threads() {
    Dump::by_thread(&mut write_report).all_threads();
}

/// Prints the calling thread, and the others in its cycle if the server has just refused its wait.
#[cold]
pub(crate) fn print_stuck() {
    let mut members = 1 << own_index();
    if waits::was_refused(&calls::inspect(own_index())) {
        let threads = DeadlockCycle.members().filter_map(|peer| Thread::of(peer?));
        members = threads.fold(members, |members, thread| members | 1 << thread.index());
    }
    Dump::by_thread(&mut write_report).threads("stuck", members);
}

/// For the supervisor: prints what the server's trace lacks, and where that goes, on the kernel's debug
/// console. A program cannot tell whether the server keeps a trace.
pub(crate) fn print_names() {
    if LINKED.kernel_prints == 0 {
        return;
    }
    // The mark lets the host pick a line out of another program's unfinished one.
    let mut is_new_line = true;
    let mut put = |byte| {
        if mem::replace(&mut is_new_line, byte == b'\n') {
            uart::put_through_kernel(LINE_START);
        }
        uart::put_through_kernel(byte);
    };
    Dump::by_supervisor(&mut |bytes| bytes.iter().copied().for_each(&mut put)).names();
}

fn write_report(bytes: &[u8]) {
    console::write_to(Stream::Report, bytes);
}

/// Prints the lines of dumps.
pub(crate) struct Dump<'a> {
    write: &'a mut dyn FnMut(&[u8]),
    /// The index of the thread that is printing, unless the supervisor is.
    printer: Option<usize>,
}

impl<'a> Dump<'a> {
    pub fn by_supervisor(write: &'a mut dyn FnMut(&[u8])) -> Self {
        Self { write, printer: None }
    }

    fn by_thread(write: &'a mut dyn FnMut(&[u8])) -> Self {
        Self { write, printer: Some(own_index()) }
    }

    pub fn all_threads(&mut self) {
        self.threads("threads", u64::MAX);
    }

    pub fn faulted(&mut self, index: usize) {
        self.threads("fault", 1 << index);
    }

    pub fn aborted(&mut self, index: usize) {
        self.threads("abort", 1 << index);
    }

    /// Prints those of the threads that exist. `indices` has a bit for each.
    fn threads(&mut self, kind: &str, indices: u64) {
        self.begin(kind);
        let exists = |&index: &usize| RECORDS[index].state.load(Relaxed) & IN_USE != 0;
        for index in
            (0..program::capacity()).filter(|index| indices >> index & 1 != 0).filter(exists)
        {
            self.thread(index, kind == "stuck");
        }
        self.line(format_args!("end"));
    }

    /// Where the regions are, the words on which threads are joined, and the threads' names.
    fn names(&mut self) {
        self.begin("names");
        for mapping in memory::mappings() {
            let (number, address, size) = (mapping.region, mapping.address, mapping.size);
            self.line(format_args!("region number={number:x} address={address:x} size={size:x}"));
        }
        let (first, step) = (ptr::from_ref(&RECORDS[0].state).addr(), size_of_val(&RECORDS[0]));
        let (pd, count) = (Word(program::name()), program::capacity());
        self.line(format_args!("joins pd={pd} first={first:x} step={step:x} count={count:x}"));
        for (index, record) in RECORDS.iter().enumerate().take(program::capacity()) {
            let name = record.name();
            if !name.as_bytes().is_empty() {
                self.line(format_args!("thread pd={} name={}", Word(PdName(index)), Word(name)));
            }
        }
        self.line(format_args!("end"));
    }

    fn begin(&mut self, kind: &str) {
        let Range { start, end } = memory::code();
        self.line(format_args!("begin kind={kind} code={start:x}-{end:x}"));
    }

    /// The frames that a thread has when it reads its own stack must be those that it had when its
    /// registers were read. So the call for those is inline here, and this function is not.
    #[inline(never)]
    fn thread(&mut self, index: usize, is_stuck: bool) {
        let record = &RECORDS[index];
        let snapshot = match self.printer {
            Some(_) => calls::inspect(index),
            None => Snapshot::take(index),
        };
        let own_stack = record.stack.load(Relaxed);
        let own_stack = own_stack..own_stack.saturating_add(record.stack_size.load(Relaxed));
        let has_ended = record.state.load(Relaxed) & ENDED != 0;
        let [pc, sp, fp, link] =
            foreign::registers(index, snapshot.frame[0]).unwrap_or(snapshot.frame);
        let mut words = KeptWords::new();
        if !has_ended {
            words.pick(sp, &own_stack);
        }

        let state = match self.printer == Some(index) {
            _ if has_ended => State::Ended,
            true if !(is_stuck && waits::was_refused(&snapshot)) => State::Runnable,
            is_refused => State::of(&snapshot, is_refused),
        };
        let known_priority = snapshot.base_priority.checked_sub(1);
        self.line(format_args!(
            "thread pd={} name={} id={:x} priority={:x} ceiling={:x} stack={:x}-{:x}",
            Word(PdName(index)),
            Word(record.name()),
            record.owner.load(Relaxed),
            known_priority.unwrap_or(record.priority.load(Relaxed).into()),
            snapshot.ceiling,
            own_stack.start,
            own_stack.end,
        ));
        self.line(format_args!("state {state}"));
        if has_ended {
            return;
        }
        self.line(format_args!("registers pc={pc:x} sp={sp:x} fp={fp:x} link={link:x}"));
        for line in words.lines(WORDS_IN_A_LINE) {
            self.line(format_args!("words {line}"));
        }
    }

    /// The printer's client number keeps apart two dumps that are printed at once.
    fn line(&mut self, text: fmt::Arguments) {
        let printer = Peer::me().number();
        console::format(format_args!("{MARKER}{printer:x} {text}\n"), &mut self.write);
    }
}

/// Text that a program chose, as one word that cannot end a line or pass for any other.
struct Word<T>(T);

impl<T: fmt::Display> fmt::Display for Word<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        struct Escaper<'a, 'b>(&'a mut fmt::Formatter<'b>);
        impl Write for Escaper<'_, '_> {
            fn write_str(&mut self, text: &str) -> fmt::Result {
                text.bytes().try_for_each(|byte| match byte {
                    b'.' | b'_' | b'-' => self.0.write_char(byte.into()),
                    _ if byte.is_ascii_alphanumeric() => self.0.write_char(byte.into()),
                    _ => write!(self.0, "%{byte:02x}"),
                })
            }
        }
        write!(Escaper(formatter), "{}", self.0)
    }
}
