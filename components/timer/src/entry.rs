//! libmicrokit's entry points.

use microkit_futex_abi::timer::{GET_TIME, SET_TIMEOUT};
use microkit_futex_kernel::constants::{IPC_MESSAGE_WORD, IRQ_CAPS, ONE_LABEL, ONE_WORD, SYS_SEND};
use microkit_futex_kernel::sel4::{ipc_buffer, trap};
use microkit_futex_kernel::syscall::{Message, syscall};
use microkit_futex_kernel::{Invocation, Kernel, current};

use crate::Timeouts;
use crate::device::Timer;

const IRQ_ID: u32 = 0;

unsafe extern "C" {
    /// The linker puts this at the address that equals `IRQAckIRQ`, which differs by configuration.
    static microkit_futex_irq_ack_label: u8;
}

static mut TIMEOUTS: Option<Timeouts<Timer>> = None;

/// # Safety
/// Only once in each entry point. libmicrokit runs them one at a time.
unsafe fn timeouts() -> &'static mut Timeouts<Timer> {
    let slot = &raw mut TIMEOUTS;
    // SAFETY: the caller holds no other reference.
    unsafe { &mut *slot }.get_or_insert_with(|| Timeouts::new(Timer::start()))
}

fn notify(channel: u8) {
    current().invoke(Invocation::Signal { channel });
}

#[unsafe(no_mangle)]
extern "C" fn init() {
    // SAFETY: the only call in this entry point.
    unsafe { timeouts() };
}

#[unsafe(no_mangle)]
extern "C" fn notified(channel: u32) {
    if channel != IRQ_ID {
        return;
    }
    // SAFETY: the only call in this entry point.
    let timeouts = unsafe { timeouts() };
    // A level must drop before the acknowledgement. The next alarm must be set after it, because
    // an edge that comes while the interrupt is masked is lost.
    timeouts.silence();
    let acknowledgement = Message {
        cap_or_badge: IRQ_CAPS + u64::from(IRQ_ID),
        info: &raw const microkit_futex_irq_ack_label as u64 * ONE_LABEL,
        ..Message::default()
    };
    // SAFETY: the call changes nothing in this PD.
    unsafe { syscall(SYS_SEND, acknowledgement, 0, 0) };
    timeouts.expire(notify);
}

#[unsafe(no_mangle)]
extern "C" fn protected(channel: u32, info: u64) -> u64 {
    // SAFETY: the only call in this entry point.
    let timeouts = unsafe { timeouts() };
    let word = ipc_buffer().wrapping_add(IPC_MESSAGE_WORD as usize);
    match info / ONE_LABEL {
        GET_TIME => {
            // SAFETY: the word is inside the IPC buffer, which only this thread uses.
            unsafe { word.write(timeouts.now()) };
            ONE_WORD
        }
        SET_TIMEOUT => {
            // SAFETY: as above.
            timeouts.set(channel as u8, unsafe { word.read() });
            timeouts.expire(notify);
            0
        }
        _ => 0,
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    trap()
}
