//! The runtime on seL4, over libmicrokit.

mod console;
mod cpu;
#[doc(hidden)]
pub mod entry;

use core::ffi::{CStr, c_char};
use core::panic::PanicInfo;

use microkit_futex_kernel::constants::*;
use microkit_futex_kernel::syscall::{Message, syscall};

use crate::settings::{SHARED_PAGE, Settings};
pub(crate) use console::print_line;
pub(crate) use cpu::{crash, work};

unsafe extern "C" {
    safe static microkit_name: c_char;
    safe static __sel4_ipc_buffer: *mut u64;
    fn _start();
}

#[repr(C)]
struct SharedPage {
    settings: Settings,
    turn: console::Turn,
}

fn shared() -> &'static SharedPage {
    // SAFETY: the runner maps the page into every PD, and nothing writes the settings.
    unsafe { &*(SHARED_PAGE as *const SharedPage) }
}

pub(crate) fn name() -> &'static str {
    // SAFETY: the Microkit tool writes a string that ends in a zero there.
    unsafe { CStr::from_ptr(&raw const microkit_name) }.to_str().unwrap_or("?")
}

pub(crate) fn argument() -> &'static str {
    let Settings { argument, argument_length, .. } = &shared().settings;
    str::from_utf8(&argument[..*argument_length as usize]).expect("the runner passes text")
}

pub(crate) fn cores() -> usize {
    shared().settings.cores as usize
}

pub(crate) fn clock() -> u64 {
    const SECOND: u64 = 1_000_000_000;
    let (ticks, rate) = (cpu::counter(), shared().settings.ticks_per_second);
    ticks / rate * SECOND + ticks % rate * SECOND / rate
}

pub(crate) fn yield_now() {
    // SAFETY: a yield changes nothing but the order in which PDs run.
    unsafe { syscall(SYS_YIELD, Message::default(), 0, 0) };
}

pub(crate) fn stop_child(child: u8) {
    invoke_child(child, TCB_SUSPEND, &[]);
}

pub(crate) fn restart_child(child: u8) {
    const RESUME: u64 = 1;
    // Every PD has its entry point and its stack at the same addresses as this one.
    let entry = _start as *const () as u64;
    let stack_top = __sel4_ipc_buffer as u64 - STACK_TOP_TO_IPC_BUFFER;
    if cfg!(target_arch = "riscv64") {
        invoke_child(child, TCB_WRITE_REGISTERS, &[RESUME, 3, entry, 0, stack_top]);
    } else {
        invoke_child(child, TCB_WRITE_REGISTERS, &[RESUME, 2, entry, stack_top]);
    }
}

fn invoke_child(child: u8, label: u64, words: &[u64]) {
    let mut message = Message {
        cap_or_badge: CHILD_TCB_CAPS + u64::from(child),
        info: label * ONE_LABEL + words.len() as u64 * ONE_WORD,
        ..Message::default()
    };
    for (index, &word) in words.iter().enumerate() {
        match message.words.get_mut(index) {
            Some(register) => *register = word,
            // SAFETY: the word is inside the IPC buffer, which only this thread uses.
            None => unsafe { __sel4_ipc_buffer.add(IPC_MESSAGE_WORD as usize + index).write(word) },
        }
    }
    // SAFETY: the call acts on another PD.
    let error = unsafe { syscall(SYS_CALL, message, 0, 0) }.info / ONE_LABEL;
    assert!(error == 0, "seL4 error {error} from the TCB of child {child}");
}

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    let (file, line) = info.location().map_or(("?", 0), |at| (at.file(), at.line()));
    console::print_flattened(format_args!("FAIL {}: {} at {file}:{line}", name(), info.message()));
    // Not a fault, which a parent might take for one that its test had planned.
    loop {
        yield_now();
    }
}
