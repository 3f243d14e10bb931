//! The functions that C calls: those of the headers in `include`, and the defaults that `threads.ld`
//! gives to names of the program's and of libmicrokit's.

use core::ffi::{CStr, c_char, c_int, c_uint};
use core::mem::MaybeUninit;
use core::time::Duration;

use microkit_futex::{Instant, Timeout};

use crate::channels::{self, Error};
use crate::{abort, console, events, exit};

/// `mfutex_timeout_t`. The C library defines it too, but a Rust program does not link that.
#[repr(C)]
struct CTimeout {
    nanoseconds: u64,
    is_limited: bool,
    is_absolute: bool,
}

#[unsafe(no_mangle)]
extern "C" fn mfutex_channel_wait(channel: c_uint, timeout: CTimeout) -> c_int {
    mfutex_channel_wait_any(1_u64.checked_shl(channel).unwrap_or(0), timeout, None)
}

#[unsafe(no_mangle)]
extern "C" fn mfutex_channel_wait_any(
    ids: u64,
    CTimeout { nanoseconds, is_limited, is_absolute }: CTimeout,
    taken: Option<&mut MaybeUninit<u64>>,
) -> c_int {
    // The numbers of `microkit_futex.h`.
    const EPERM: c_int = 1;
    const ENODEV: c_int = 19;
    const EINVAL: c_int = 22;
    const ETIMEDOUT: c_int = 110;
    let limit = if is_absolute {
        Instant(nanoseconds).into()
    } else {
        Duration::from_nanos(nanoseconds).into()
    };
    let result = channels::wait_any(ids, if is_limited { limit } else { Timeout::NEVER });
    taken.map(|taken| taken.write(result.unwrap_or(0)));
    match result {
        Ok(_) => 0,
        Err(Error::TimedOut) => ETIMEDOUT,
        Err(Error::Refused(microkit_futex::Error::NoTimer)) => ENODEV,
        Err(Error::NotShared) => {
            explain(Error::NotShared);
            EPERM
        }
        Err(_) => EINVAL,
    }
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_shared_notify(channel: c_uint) -> c_int {
    u8::try_from(channel).is_ok_and(|channel| channels::notify(channel).is_ok()).into()
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_shared_irq_ack(channel: c_uint) -> c_int {
    u8::try_from(channel).is_ok_and(|channel| channels::irq_ack(channel).is_ok()).into()
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_explain_refusal() {
    explain(channels::refusal());
}

/// The SDK's own message is enough for a channel that does not exist.
fn explain(error: Error) {
    if error == Error::NotShared {
        console::format(format_args!("microkit-futex: {error}\n"), console::write_error);
    }
}

#[unsafe(no_mangle)]
extern "C" fn mfutex_serve() -> ! {
    events::serve()
}

#[unsafe(no_mangle)]
extern "C" fn mfutex_notify(channel: c_uint) -> bool {
    u8::try_from(channel).is_ok_and(|channel| events::notify(channel).is_ok())
}

#[unsafe(no_mangle)]
extern "C" fn mfutex_wake_first() -> bool {
    events::wake().is_ok()
}

#[unsafe(no_mangle)]
extern "C" fn mfutex_wake_channel() -> c_int {
    events::wake_channel().map_or(-1, c_int::from)
}

#[unsafe(no_mangle)]
extern "C" fn mfutex_print_threads() {
    crate::print_threads();
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_killed(signal: c_int) -> ! {
    /// What a shell adds to the number of the signal that has ended a process.
    const SIGNALLED: c_int = 128;
    const SIGABRT: c_int = 6;
    match signal {
        SIGABRT => abort(format_args!("aborted")),
        _ => console::fail(SIGNALLED + signal, format_args!("raised signal {signal}")),
    }
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_default_main() -> ! {
    unsafe extern "C" {
        fn init();
    }
    // SAFETY: this is where libmicrokit would call it.
    unsafe { init() };
    events::serve()
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_default_exit(status: c_int) -> ! {
    exit(status)
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_missing_entry() -> ! {
    abort(format_args!("needs a `main`, `init`, `notified`, `protected` or `fault` that it lacks"))
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_put_byte(byte: c_int) {
    console::write(&[byte as u8]);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn microkit_futex_put_string(text: *const c_char) {
    // SAFETY: the caller passes a C string.
    console::write(unsafe { CStr::from_ptr(text) }.to_bytes());
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_put_u8(number: u8) {
    microkit_futex_put_u32(number.into());
}

#[unsafe(no_mangle)]
extern "C" fn microkit_futex_put_u32(number: u32) {
    console::print(format_args!("{number}"));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn microkit_futex_assertion_failed(
    condition: *const c_char,
    file: *const c_char,
    line: c_int,
) -> ! {
    // SAFETY: libsel4 passes C strings.
    let text = |text| unsafe { CStr::from_ptr(text) }.to_str().unwrap_or("?");
    abort(format_args!("failed the assertion {} at {}:{line}", text(condition), text(file)))
}
