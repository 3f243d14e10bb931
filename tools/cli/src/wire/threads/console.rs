//! The serial port on which threaded programs print in every configuration.

use microkit_futex_abi::serial::Model;
use object::elf;

use super::ThreadedProgram;
use crate::board::SdkBoard;
use crate::wire::system::{PAGE, System};
use crate::wire::{Error, Settings};

pub const REGION: &str = "threads.console";
pub const COM1: u64 = 0x3f8;
pub const COM1_SIZE: u64 = 8;

pub struct Console {
    /// The number of its [`Model`].
    pub kind: u8,
    pub registers: Registers,
    /// Where its registers start in their page.
    pub offset: u64,
}

pub enum Registers {
    /// x86's first serial port.
    Ports,
    /// A new region at this physical address.
    NewRegion(u64),
    /// The user's own region, since the Microkit allows no second one at its address.
    Region(String),
}

impl Console {
    /// The console that the options ask for, which `owner`'s supervisor drives.
    pub fn new(
        system: &System,
        settings: &Settings,
        owner: &ThreadedProgram,
    ) -> Result<Option<Self>, Error> {
        match (&settings.boards.console_port, settings.boards.console) {
            (Some((kind, region)), _) => Self::in_region(system, *kind, region, 0).map(Some),
            (None, Some(board)) => Self::of_board(system, board, owner).map(Some),
            (None, None) => Ok(None),
        }
    }

    fn of_board(system: &System, board: SdkBoard, owner: &ThreadedProgram) -> Result<Self, Error> {
        let machine = match board.alike().architecture() {
            "aarch64" => elf::EM_AARCH64,
            "riscv64" => elf::EM_RISCV,
            _ => elf::EM_X86_64,
        };
        if owner.image.machine != machine {
            let cause = format!("`{}` is not built for the console of {board}", owner.name());
            return Err(Error::new(
                owner.line,
                cause,
                "give --console the board that you build for",
            ));
        }
        let kind = Model::number_of(board.value("uart_model")).expect("each board has a known one");
        let Some(address) = board.number("uart") else {
            check_ports_are_free(system)?;
            return Ok(Self { kind, registers: Registers::Ports, offset: 0 });
        };
        let (page, offset) = (address - address % PAGE, address % PAGE);
        let existing = system.regions.iter().find(|(_, region)| {
            let size = region.size.unwrap_or(PAGE);
            region.physical_address.is_some_and(|start| start <= page && page - start < size)
        });
        match existing {
            Some((name, _)) => Self::in_region(system, kind, name, offset),
            None => Ok(Self { kind, registers: Registers::NewRegion(page), offset }),
        }
    }

    fn in_region(system: &System, kind: u8, name: &str, offset: u64) -> Result<Self, Error> {
        let Some(region) = system.regions.get(name) else {
            let cause = format!("--console-port: there is no memory region `{name}`");
            return Err(system
                .root
                .error(cause, "declare one that starts at the port's registers"));
        };
        // The supervisor has room for one page, and needs no other device.
        if region.size.is_some_and(|size| size > PAGE) {
            let cause =
                format!("`{name}` holds the console's registers, and is larger than a page");
            return Err(Error::new(region.line, cause, "give their page a region of its own"));
        }
        Ok(Self { kind, registers: Registers::Region(name.into()), offset })
    }
}

fn check_ports_are_free(system: &System) -> Result<(), Error> {
    for pd in &system.pds {
        for ports in pd.element.children("ioport") {
            let (start, size) = (ports.required_number("addr")?, ports.required_number("size")?);
            if start < COM1 + COM1_SIZE && COM1 < start.saturating_add(size) {
                let cause = format!("`{}` already has the console's I/O ports", pd.name);
                return Err(ports.error(cause, "drop --console, or free the ports"));
            }
        }
    }
    Ok(())
}
