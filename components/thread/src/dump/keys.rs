//! The console's input, for a supervisor to which `wire --console-keys` has given the port's interrupt.

use microkit_futex_abi::serial::{Model, Registers, Width};

use crate::outgoing::{acknowledge, bits};
use crate::{libmicrokit, uart};

/// How a kind of port receives. Each has its byte at offset zero.
struct Receiver {
    width: Width,
    /// The offsets and values of the writes that make a byte raise the interrupt.
    setup: &'static [(usize, u32)],
    status: usize,
    /// The bit of the status that says whether there is a byte, and its value if there is.
    mask: u32,
    has_byte: u32,
}

const PL011: Receiver = Receiver {
    width: Width::Word,
    setup: &[(0x38, 0x50)],
    status: 0x18,
    mask: 1 << 4,
    has_byte: 0,
};
/// On a PC the interrupt also has to pass OUT2, in the modem's control register.
const NS16550: Receiver =
    Receiver { width: Width::Byte, setup: &[(4, 0x0b), (1, 1)], status: 5, mask: 1, has_byte: 1 };

/// A port holds no more, and a sender that never pauses must not keep the supervisor here.
const MOST_AT_ONCE: usize = 32;

fn receiver() -> Option<(&'static Receiver, uart::Port)> {
    let (&Model { name, .. }, port) = (libmicrokit::irqs() != 0).then(uart::open)??;
    match name {
        "pl011" => Some((&PL011, port)),
        "16550" | "pc-com" => Some((&NS16550, port)),
        _ => None,
    }
}

/// Lets keys interrupt the supervisor.
pub(crate) fn listen() {
    let Some((receiver, mut port)) = receiver() else { return };
    receiver.setup.iter().for_each(|&(offset, value)| port.write(offset, receiver.width, value));
    // The interrupt may be edge-triggered, so a byte that came before would keep it from ever coming.
    take(libmicrokit::irqs());
}

/// If the port's interrupt is among `notifiers`, empties the port. Returns a bit for each control
/// character that it had.
pub(crate) fn take(notifiers: u64) -> u32 {
    let irqs = notifiers & libmicrokit::irqs();
    let Some((receiver, mut port)) = (irqs != 0).then(receiver).flatten() else { return 0 };
    // First, so that a byte which comes after the last look interrupts again.
    bits(irqs).for_each(acknowledge);
    let next = || {
        let has_byte =
            port.read(receiver.status, receiver.width) & receiver.mask == receiver.has_byte;
        has_byte.then(|| port.read(0, receiver.width) & 0xff)
    };
    let keys = core::iter::from_fn(next).take(MOST_AT_ONCE);
    keys.fold(0, |set, key| set | 1_u32.checked_shl(key).unwrap_or(0))
}
