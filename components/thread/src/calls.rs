//! The protected calls that a thread makes to its supervisor.

use microkit_futex_abi::output::Stream;
use microkit_futex_kernel::constants::{
    ENDPOINT_CAPS, IPC_MESSAGE_WORD, ONE_LABEL, ONE_WORD, SYS_CALL,
};
use microkit_futex_kernel::sel4::{ipc_buffer, trap};
use microkit_futex_kernel::syscall::{Message, syscall};

use crate::dump::snapshot::Snapshot;
use crate::program::program;
use crate::transmit::{Progress, TEXT_LENGTH, Text};

/// A request to the transmitter. The words are the length of the text in [`text_buffer`], and its
/// stream or [`NO_TEXT`]. The reply is a [`Progress`].
pub(crate) const PRINT: u64 = 4;
/// How the supervisor of a program that was linked with release 0.1.1 prints: it sends text that has
/// no marks, and takes the reply to mean that the text is out.
pub(crate) const PRINT_AND_WAIT: u64 = 1;
/// Ends the program with the status in the first word. If the second is not zero, the caller's backtrace
/// is printed.
pub(crate) const EXIT: u64 = 2;
/// Notifies the first thread.
pub(crate) const WAKE: u64 = 3;
/// The reply has the [`Snapshot`] of the thread whose index is the first word, in [`text_buffer`].
pub(crate) const INSPECT: u64 = 5;

const NO_TEXT: u64 = u64::MAX;
/// The words of a message that travel in registers, and not in the IPC buffer.
const REGISTER_WORDS: usize = 4;

/// The part of this PD's IPC buffer that carries text.
fn text_buffer() -> *mut [u8; TEXT_LENGTH] {
    ipc_buffer().wrapping_add(IPC_MESSAGE_WORD as usize + REGISTER_WORDS).cast()
}

#[inline(always)]
pub(crate) fn call(label: u64, [first, second]: [u64; 2], text_length: usize) -> [u64; 4] {
    let message = Message {
        cap_or_badge: ENDPOINT_CAPS + u64::from(program().supervisor_channel),
        info: label * ONE_LABEL + (REGISTER_WORDS + text_length.div_ceil(8)) as u64 * ONE_WORD,
        words: [first, second, 0, 0],
    };
    // SAFETY: a reply changes only the IPC buffer, to which nothing holds a reference.
    unsafe { syscall(SYS_CALL, message, 0, 0) }.words
}

/// Makes a request of the transmitter, which the supervisor has or passes it on to.
pub(crate) fn print(text: Option<Text>) -> Progress {
    let [sent, due, ..] = match text {
        None => call(PRINT, [0, NO_TEXT], 0),
        // SAFETY: only this thread uses its IPC buffer. The caller may be between receiving a message
        // and reading it, so the buffer is put back as it was.
        Some(Text { stream, bytes }) => unsafe {
            let (saved, length) = (text_buffer().read(), bytes.len().min(TEXT_LENGTH));
            text_buffer().cast::<u8>().copy_from(bytes.as_ptr(), length);
            let reply = call(PRINT, [length as u64, stream as u64], length);
            text_buffer().write(saved);
            reply
        },
    };
    Progress { sent, due }
}

/// The supervisor's side of [`print`]: has `request` answer the call with these words.
pub(crate) fn answer_print(
    [length, stream]: [u64; 2],
    request: impl FnOnce(Option<Text>) -> Progress,
) -> Message {
    // SAFETY: only this PD uses its IPC buffer.
    let buffer = unsafe { text_buffer().read() };
    let bytes = &buffer[..TEXT_LENGTH.min(length as usize)];
    let text = Stream::ALL.get(stream as usize).map(|&stream| Text { stream, bytes });
    let Progress { sent, due } = request(text);
    Message { info: 2 * ONE_WORD, words: [sent, due, 0, 0], ..Message::default() }
}

const _: () = assert!(size_of::<Snapshot>() <= TEXT_LENGTH);

/// Has the supervisor take a thread's snapshot.
#[inline(always)]
pub(crate) fn inspect(index: usize) -> Snapshot {
    let buffer = text_buffer().cast::<Snapshot>();
    // SAFETY: as in `print`. Any bytes are a snapshot.
    unsafe {
        let saved = buffer.read();
        call(INSPECT, [index as u64, 0], 0);
        buffer.replace(saved)
    }
}

/// The supervisor's side of [`inspect`].
pub(crate) fn answer_inspect(index: usize) -> Message {
    // SAFETY: only this PD uses its IPC buffer.
    unsafe { text_buffer().cast::<Snapshot>().write(Snapshot::take(index)) };
    let length = REGISTER_WORDS + size_of::<Snapshot>().div_ceil(8);
    Message { info: length as u64 * ONE_WORD, ..Message::default() }
}

/// [`exit`], with a backtrace of the calling thread.
#[cold]
#[inline(never)]
pub fn exit_with_backtrace(status: i32) -> ! {
    call(EXIT, [status as u64, 1], 0);
    trap()
}

/// Ends the program at once, like C's `_exit`. Other programs recover the locks that it holds.
pub fn exit(status: i32) -> ! {
    call(EXIT, [status as u64, 0], 0);
    // The supervisor stops the caller, and never replies.
    trap()
}
