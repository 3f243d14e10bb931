//! The supervisor: the PD that is the parent of a program's threads, and above them in priority.
//!
//! It exists because a fault goes only to a PD that is waiting for one, and any thread may be blocked
//! or busy for ever. It runs the program's image, but none of the program's own code.

use core::fmt;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::task::Poll;

use microkit_futex::{Ending, Timeout, priority};
use microkit_futex_abi::dump::{SHOW_KEY, STOP_KEY};
use microkit_futex_abi::output::Stream;
use microkit_futex_kernel::constants::{
    CHILD_TCB_CAPS, FAULT_USER_EXCEPTION, FAULT_VM, ONE_LABEL, SYS_SEND, TCB_SUSPEND,
};
use microkit_futex_kernel::syscall::{Message, syscall};
use microkit_futex_kernel::{self as kernel, Invocation, Kernel};

use crate::dump::{self, Dump, keys};
use crate::input::{Sender, receive};
use crate::record::{self, Label};
use crate::transmit::{Progress, Text, Transmitter, deliver};
use crate::{calls, console, foreign, program};

/// What a shell reports for a process that touched bad memory.
const FAULTED: i32 = 139;
/// What it reports for one that was killed.
const STOPPED: i32 = 137;
/// And for one that Ctrl-C ended.
const INTERRUPTED: i32 = 130;
/// The supervisor's id for its channel to the first thread.
const FIRST_THREAD: u8 = 0;

/// Whether the program has ended.
pub(crate) static HAS_ENDED: AtomicBool = AtomicBool::new(false);

/// What a PD does while it has no thread.
pub(crate) fn idle() -> ! {
    loop {
        kernel::current().receive(None);
    }
}

pub(crate) fn serve() -> ! {
    let mut supervisor = Supervisor { transmitter: console::has_port().then(Transmitter::new) };
    let mut first_ending = program::peer(0).join_async(Timeout::NEVER);
    let mut reply = None;
    keys::listen();
    loop {
        // A PD that stops the first thread means the program, whose name that thread has.
        if let Poll::Ready(Ok(ending)) = first_ending.check()
            && !HAS_ENDED.load(Relaxed)
            && !record::first_thread_has_ended()
        {
            supervisor.end(STOPPED, ending, Cause::Exit);
        }
        let (sender, Message { info, words: [first, second, ..], .. }) = receive(reply.take());
        match (sender, info / ONE_LABEL) {
            (Sender::Caller { .. }, calls::PRINT) => {
                reply = Some(calls::answer_print([first, second], |text| supervisor.request(text)));
            }
            (Sender::Caller { .. }, calls::PRINT_AND_WAIT) => {
                reply = Some(calls::answer_print([first, Stream::Report as u64], |text| {
                    text.into_iter().for_each(|text| deliver(text, |it| supervisor.request(it)));
                    supervisor.request(None)
                }));
            }
            (Sender::Caller { .. }, calls::WAKE) => {
                kernel::current().invoke(Invocation::Signal { channel: FIRST_THREAD });
                reply = Some(Message::default());
            }
            // Another program's supervisor may call too, but only to print.
            (Sender::Caller { channel }, calls::INSPECT)
                if usize::from(channel) < program::capacity() =>
            {
                reply = Some(calls::answer_inspect(first as usize));
            }
            (Sender::Caller { channel }, calls::EXIT)
                if usize::from(channel) < program::capacity() =>
            {
                let cause = if second == 0 { Cause::Exit } else { Cause::Abort(channel.into()) };
                supervisor.end(first as i32, Ending::Exited(first as i32), cause);
            }
            (Sender::Caller { .. }, _) => reply = Some(Message::default()),
            (Sender::FaultedChild { child }, _) if foreign::redirect(child.into(), first) => {}
            (Sender::FaultedChild { child }, label) => {
                let index = child.into();
                let fault = Fault { index, label, pc: first, address: second };
                supervisor.end(FAULTED, Ending::Faulted(label as u32), Cause::Fault(fault));
            }
            (Sender::Notifiers { channels }, _) => supervisor.answer_keys(keys::take(channels)),
        }
    }
}

struct Supervisor {
    /// None if another program's supervisor has the serial port.
    transmitter: Option<Transmitter>,
}

impl Supervisor {
    fn request(&mut self, text: Option<Text>) -> Progress {
        match &mut self.transmitter {
            Some(transmitter) => transmitter.request(text),
            None => calls::print(text),
        }
    }

    fn print(&mut self, stream: Stream, text: fmt::Arguments) {
        console::format(text, |bytes| {
            // An empty text would open a line.
            if !bytes.is_empty() {
                deliver(Text { stream, bytes }, |it| self.request(it));
            }
        });
    }

    fn dump(&mut self, print: impl FnOnce(&mut Dump)) {
        print(&mut Dump::by_supervisor(&mut |bytes| {
            deliver(Text { stream: Stream::Report, bytes }, |it| self.request(it));
        }));
    }

    /// The supervisor that has the port is above every program, and must not keep the others' threads
    /// waiting while the port sends this one's report. Neither priority is above its limit.
    fn report(&mut self, print: impl FnOnce(&mut Self)) {
        let usual = priority::base();
        let _ = priority::set_base(usual.min(program::priority_limit() + 1));
        print(self);
        let _ = priority::set_base(usual);
    }

    /// `keys` has a bit for each control character.
    fn answer_keys(&mut self, keys: u32) {
        let stops = keys >> STOP_KEY & 1 != 0;
        if HAS_ENDED.load(Relaxed) || !stops && keys >> SHOW_KEY & 1 == 0 {
            return;
        }
        if stops {
            halt_threads();
        }
        self.report(|it| it.dump(|dump| dump.all_threads()));
        if stops {
            self.end(INTERRUPTED, Ending::Stopped, Cause::Exit);
        }
    }

    fn end(&mut self, status: i32, ending: Ending, cause: Cause) {
        halt_threads();
        // A request that was already posted may yet start a thread, which sees `HAS_ENDED` and idles.
        (0..program::capacity()).for_each(|index| record::stop(index, ending));
        // Other programs have recovered their locks by now. The registers and the stacks remain.
        self.report(|it| it.report_end(status, cause));
    }

    fn report_end(&mut self, status: i32, cause: Cause) {
        // An empty report ends the line that the program left open.
        deliver(Text { stream: Stream::Report, bytes: &[] }, |it| self.request(it));
        // A server that keeps no trace does nothing.
        microkit_futex::diagnostics::print_trace();
        dump::print_names();
        match cause {
            Cause::Exit => {}
            Cause::Abort(index) => self.dump(|dump| dump.aborted(index)),
            Cause::Fault(fault) => {
                // It has a name that the program chose, so it is marked like the program's own text.
                self.print(Stream::Errors, format_args!("microkit-futex: {fault}\n"));
                self.dump(|dump| dump.faulted(fault.index));
            }
        }
        if status != 0 {
            self.print(Stream::Errors, format_args!("{}", foreign::Explanation));
        }
        let name = program::name();
        self.print(
            Stream::Report,
            format_args!("microkit-futex: {name} exited with status {status}\n"),
        );
    }
}

/// All are halted before any dies, so that none on another core runs on with a dead one's locks.
fn halt_threads() {
    HAS_ENDED.store(true, SeqCst);
    for index in 0..program::capacity() as u64 {
        let (cap_or_badge, info) = (CHILD_TCB_CAPS + index, TCB_SUSPEND * ONE_LABEL);
        // SAFETY: the call acts on another PD.
        unsafe { syscall(SYS_SEND, Message { cap_or_badge, info, ..Message::default() }, 0, 0) };
    }
}

/// Why the program ends, as far as that changes the report.
enum Cause {
    Exit,
    /// The thread with this index has asked for its backtrace.
    Abort(usize),
    Fault(Fault),
}

struct Fault {
    index: usize,
    label: u64,
    pc: u64,
    /// The address that it touched, in a VM fault.
    address: u64,
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { index, label, pc, address } = *self;
        let bottom = record::RECORDS[index].stack.load(Relaxed) as u64;
        let guard = bottom.saturating_sub(program::guard_size() as u64)..bottom;
        write!(formatter, "thread {} ", Label(index))?;
        match label {
            FAULT_VM if guard.contains(&address) => write!(formatter, "overflowed its stack"),
            FAULT_VM => write!(formatter, "faulted on address {address:#x}"),
            FAULT_USER_EXCEPTION => write!(formatter, "trapped"),
            _ => write!(formatter, "faulted with seL4 label {label}"),
        }?;
        write!(formatter, " at pc {pc:#x}")
    }
}
