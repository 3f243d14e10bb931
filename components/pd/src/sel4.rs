//! The runtime on seL4, over libmicrokit.

mod console;
mod cpu;
#[doc(hidden)]
pub mod entry;

use core::ffi::{CStr, c_char};
use core::panic::PanicInfo;

use microkit_futex_kernel::constants::*;
use microkit_futex_kernel::sel4::restart_message;
use microkit_futex_kernel::syscall::{Message, syscall};

use crate::settings::{COUNTER_PAGE, SHARED_PAGE, Settings};
pub(crate) use console::print_line;
pub(crate) use cpu::{crash, work};
pub(crate) use microkit_futex_kernel::sel4::yield_now;

unsafe extern "C" {
    safe static microkit_name: c_char;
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
    let rate = match shared().settings.ticks_per_second {
        0 => measured_rate(),
        rate => rate,
    };
    let ticks = microkit_futex_kernel::counter::ticks();
    ticks / rate * SECOND + ticks % rate * SECOND / rate
}

/// The x86 kernel measures its counter at boot. On a busy host the result can be far out, and then
/// every budget and timeout in the guest is out by as much.
fn measured_rate() -> u64 {
    // SAFETY: the runner maps the page there, and the megahertz follow a header of two words.
    let megahertz = unsafe { ((COUNTER_PAGE + 16) as *const u32).read() };
    u64::from(megahertz) * 1_000_000
}

pub(crate) fn stop_child(child: u8) {
    let info = TCB_SUSPEND * ONE_LABEL;
    invoke_child(child, Message { cap_or_badge: tcb_of(child), info, ..Message::default() });
}

pub(crate) fn restart_child(child: u8) {
    // Every PD has its entry point at the same address as this one.
    invoke_child(child, restart_message(tcb_of(child), _start as *const () as u64));
}

fn tcb_of(child: u8) -> u64 {
    CHILD_TCB_CAPS + u64::from(child)
}

fn invoke_child(child: u8, message: Message) {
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
