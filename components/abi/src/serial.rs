//! The kinds of serial port on the SDK's boards, and the one polled driver that serves them all.
//!
//! The driver only sends. Except on x86, it keeps the speed that the firmware has set.

use crate::program::console;

/// A port's registers, by their offsets in bytes.
pub trait Registers {
    /// Reads a register with one access.
    fn read(&mut self, offset: usize, width: Width) -> u32;
    /// Writes a register with one access.
    fn write(&mut self, offset: usize, width: Width, value: u32);
}

/// The size of an access. Many buses refuse any but the register's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    /// 8 bits.
    Byte,
    /// 32 bits.
    Word,
}

/// How the status register shows that the port can take a byte.
#[derive(Clone, Copy, Debug)]
enum Room {
    WhenSet(u32),
    WhenClear(u32),
}

/// A kind of serial port.
#[derive(Clone, Copy, Debug)]
pub struct Model {
    /// What `boards.ini` and `wire --console-port` call it.
    pub name: &'static str,
    width: Width,
    data: usize,
    status: usize,
    room: Room,
    /// The offsets and values of the writes that prepare it.
    setup: &'static [(usize, u32)],
}

const fn model(name: &'static str, data: usize, status: usize, room: Room) -> Model {
    Model { name, width: Width::Word, data, status, room, setup: &[] }
}

const NS16550: Model = Model { width: Width::Byte, ..model("16550", 0, 5, Room::WhenSet(1 << 5)) };

/// No interrupts; a divisor of 1, which is 115,200 baud; 8 bits, no parity, one stop bit; DTR and RTS.
const COM_SETUP: &[(usize, u32)] =
    &[(3, 0x03), (1, 0), (3, 0x83), (0, 1), (1, 0), (3, 0x03), (4, 3)];
/// The transmitter is off after a reset, and a release kernel's loader leaves it so.
const CADENCE_SETUP: &[(usize, u32)] = &[(0, 0x114)];

/// Every kind, in the order of their [numbers](Model::numbered).
pub const MODELS: &[Model] = &[
    model("pl011", 0, 0x18, Room::WhenClear(1 << 5)),
    NS16550,
    Model { name: "pc-com", setup: COM_SETUP, ..NS16550 },
    model("16550-32", 0, 0x14, Room::WhenSet(1 << 5)),
    Model { setup: CADENCE_SETUP, ..model("cadence", 0x30, 0x2c, Room::WhenClear(1 << 4)) },
    model("imx", 0x40, 0x98, Room::WhenSet(1 << 14)),
    model("lpuart", 0x1c, 0x14, Room::WhenSet(1 << 23)),
    model("meson", 0, 0x0c, Room::WhenClear(1 << 21)),
    model("stm32", 0x28, 0x1c, Room::WhenSet(1 << 7)),
    // One word of memory, which another PD empties.
    model("slot", 0, 0, Room::WhenClear(u32::MAX)),
];

impl Model {
    /// The kind with a value of [`ThreadSetup::console`](crate::program::ThreadSetup::console), unless that
    /// is the kernel's console.
    pub fn numbered(number: u8) -> Option<&'static Self> {
        MODELS.get(usize::from(number.checked_sub(console::PL011)?))
    }

    /// The number of the kind with this name.
    pub fn number_of(name: &str) -> Option<u8> {
        MODELS.iter().zip(console::PL011..).find(|(it, _)| it.name == name).map(|(_, at)| at)
    }

    /// Prepares the port. Call it once, before the first byte.
    pub fn set_up(&self, registers: &mut impl Registers) {
        self.setup.iter().for_each(|&(offset, value)| registers.write(offset, self.width, value));
    }

    /// Sends a byte if the port has room, and returns whether it had.
    pub fn try_send(&self, registers: &mut impl Registers, byte: u8) -> bool {
        let status = registers.read(self.status, self.width);
        let has_room = match self.room {
            Room::WhenSet(mask) => status & mask != 0,
            Room::WhenClear(mask) => status & mask == 0,
        };
        if has_room {
            registers.write(self.data, self.width, byte.into());
        }
        has_room
    }
}
