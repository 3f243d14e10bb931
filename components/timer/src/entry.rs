//! libmicrokit's entry points.

use microkit_futex_abi::timer::{CounterPage, GET_TIME, SET_TIMEOUT};
use microkit_futex_kernel::constants::{IPC_MESSAGE_WORD, IRQ_CAPS, ONE_LABEL, ONE_WORD, SYS_SEND};
use microkit_futex_kernel::counter::Clock;
use microkit_futex_kernel::sel4::{ipc_buffer, trap};
use microkit_futex_kernel::syscall::{Message, syscall};
use microkit_futex_kernel::{Invocation, Kernel, current, setvar};

use crate::device::{self, Device};
use crate::tick::{self, Tick};
use crate::{Alarm, Timeouts};

/// The id of the device's interrupt, or of both ends of the channel to the tick.
pub const ALARM_ID: u8 = 0;

unsafe extern "C" {
    /// The linker puts this at the address that equals `IRQAckIRQ`, which differs by configuration.
    static microkit_futex_irq_ack_label: u8;
}

setvar!(fn counter_page = microkit_futex_timer_counter);

enum Source {
    Device(Device),
    Tick(Tick),
}

impl Alarm for Source {
    fn arm(&mut self, ticks: u64, clock: &Clock) {
        match self {
            Self::Device(device) => device.arm(ticks, clock),
            Self::Tick(tick) => tick.arm(ticks, clock),
        }
    }

    fn disarm(&mut self) {
        match self {
            Self::Device(device) => device.disarm(),
            Self::Tick(tick) => tick.disarm(),
        }
    }
}

/// It stays empty in the tick's PD.
static mut TIMEOUTS: Option<Timeouts<Source>> = None;

/// # Safety
/// Only once in each entry point. libmicrokit runs them one at a time.
unsafe fn timeouts() -> &'static mut Option<Timeouts<Source>> {
    let slot = &raw mut TIMEOUTS;
    // SAFETY: the caller holds no other reference.
    unsafe { &mut *slot }
}

pub fn notify(channel: u8) {
    current().invoke(Invocation::Signal { channel });
}

fn refuse(reason: &str, advice: &str) -> ! {
    for text in ["futex_timer: cannot start: ", reason, advice, "\n"] {
        text.bytes().for_each(|byte| current().debug_print(byte));
    }
    trap()
}

#[unsafe(no_mangle)]
extern "C" fn init() {
    // Reading the word keeps its symbol in the image.
    device::board();
    if tick::is_this_pd() {
        return;
    }
    // SAFETY: the address is zero, or that of the page that the system description maps.
    let page = unsafe { (counter_page() as *const CounterPage).as_ref() };
    let clock = Clock::of_cpu(page)
        .unwrap_or_else(|| refuse("nothing gives the frequency of the CPU's counter", ""));
    let source = Tick::find().map(Source::Tick).unwrap_or_else(|| {
        let advice = "; wire the system with --tick, which needs no device";
        Source::Device(Device::start().unwrap_or_else(|reason| refuse(reason, advice)))
    });
    // SAFETY: the only call in this entry point.
    *unsafe { timeouts() } = Some(Timeouts::new(source, clock));
}

#[unsafe(no_mangle)]
extern "C" fn notified(channel: u32) {
    if channel != ALARM_ID.into() {
        return;
    }
    // SAFETY: the only call in this entry point.
    let Some(timeouts) = (unsafe { timeouts() }) else { return tick::run() };
    if let Source::Device(device) = timeouts.alarm() {
        // A level must drop before the acknowledgement. The next alarm must be set after it, because
        // an edge that comes while the interrupt is masked is lost.
        device.disarm();
        let acknowledgement = Message {
            cap_or_badge: IRQ_CAPS + u64::from(ALARM_ID),
            info: &raw const microkit_futex_irq_ack_label as u64 * ONE_LABEL,
            ..Message::default()
        };
        // SAFETY: the call changes nothing in this PD.
        unsafe { syscall(SYS_SEND, acknowledgement, 0, 0) };
    }
    timeouts.expire(notify);
}

#[unsafe(no_mangle)]
extern "C" fn protected(channel: u32, info: u64) -> u64 {
    // SAFETY: the only call in this entry point.
    let Some(timeouts) = (unsafe { timeouts() }) else { return 0 };
    let word = ipc_buffer().wrapping_add(IPC_MESSAGE_WORD as usize);
    match info / ONE_LABEL {
        GET_TIME => {
            // SAFETY: the word is inside the IPC buffer, which only this thread uses.
            unsafe { word.write(timeouts.now()) };
            ONE_WORD
        }
        SET_TIMEOUT => {
            // SAFETY: as above.
            timeouts.set(channel as u8, unsafe { word.read() }, notify);
            0
        }
        _ => 0,
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    trap()
}
