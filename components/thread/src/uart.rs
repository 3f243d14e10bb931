//! The console's device, which one supervisor in the system drives.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use microkit_futex_abi::serial::{Model, Registers, Width};
use microkit_futex_kernel::constants::SYS_DEBUG_PUT_CHAR;
use microkit_futex_kernel::syscall::{Message, syscall};

use crate::program::{LINKED, program};

static IS_SET_UP: AtomicBool = AtomicBool::new(false);

/// Sends `byte` if the port has room for it, and says whether it had.
pub(crate) fn try_put(byte: u8) -> bool {
    let Some((model, mut port)) = open() else {
        put_through_kernel(byte);
        return true;
    };
    model.try_send(&mut port, byte)
}

/// The port that this PD drives, ready for use.
#[inline]
pub(crate) fn open() -> Option<(&'static Model, Port)> {
    let model = Model::numbered(program().console)?;
    let mut port = Port(program().console_address);
    if !IS_SET_UP.swap(true, Relaxed) {
        model.set_up(&mut port);
    }
    Some((model, port))
}

/// Does nothing unless the kernel has a debug console.
pub(crate) fn put_through_kernel(byte: u8) {
    if LINKED.kernel_prints != 0 {
        let message = Message { cap_or_badge: byte.into(), ..Message::default() };
        // SAFETY: the call changes nothing in this PD.
        unsafe { syscall(SYS_DEBUG_PUT_CHAR, message, 0, 0) };
    }
}

/// The address of the first register. On x86, one that fits in 16 bits is an I/O port.
pub(crate) struct Port(u64);

impl Registers for Port {
    fn read(&mut self, offset: usize, width: Width) -> u32 {
        let address = self.0 as usize + offset;
        #[cfg(target_arch = "x86_64")]
        if let Ok(port) = address.try_into() {
            return io_ports::read(port).into();
        }
        // SAFETY: `wire` mapped the device there.
        unsafe {
            match width {
                Width::Byte => (address as *const u8).read_volatile().into(),
                Width::Word => (address as *const u32).read_volatile(),
            }
        }
    }

    fn write(&mut self, offset: usize, width: Width, value: u32) {
        let address = self.0 as usize + offset;
        #[cfg(target_arch = "x86_64")]
        if let Ok(port) = address.try_into() {
            return io_ports::write(port, value as u8);
        }
        // SAFETY: `wire` mapped the device there.
        unsafe {
            match width {
                Width::Byte => (address as *mut u8).write_volatile(value as u8),
                Width::Word => (address as *mut u32).write_volatile(value),
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod io_ports {
    use microkit_futex_abi::program::CONSOLE_PORTS_ID;
    use microkit_futex_kernel::constants::{
        IO_PORT_CAPS, ONE_LABEL, ONE_WORD, PORT_IN_BEFORE_OUT, SYS_CALL,
    };

    use super::{Message, syscall};

    unsafe extern "C" {
        /// The linker puts this at the address that equals `X86IOPortOut8`.
        static microkit_futex_port_out_label: u8;
    }

    fn invoke(before_out: u64, port: u16, value: u8) -> u8 {
        let label = &raw const microkit_futex_port_out_label as u64 - before_out;
        let message = Message {
            cap_or_badge: IO_PORT_CAPS + u64::from(CONSOLE_PORTS_ID),
            info: label * ONE_LABEL + 2 * ONE_WORD,
            words: [port.into(), value.into(), 0, 0],
        };
        // SAFETY: the call changes nothing in this PD.
        unsafe { syscall(SYS_CALL, message, 0, 0) }.words[0] as u8
    }

    pub fn read(port: u16) -> u8 {
        invoke(PORT_IN_BEFORE_OUT, port, 0)
    }

    pub fn write(port: u16, value: u8) {
        invoke(0, port, value);
    }
}
