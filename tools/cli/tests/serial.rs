//! The serial driver on each board's row of `boards.ini`, against a mock of that board's port.
//!
//! The mocks are written in physical addresses, from the Microkit's loader and seL4's device trees, so
//! a slip in a row or in a model shows as an access to the wrong place.

use microkit_futex_abi::serial::{Model, Registers, Width};
use microkit_futex_cli::board::SdkBoard;

/// A port's boards, the addresses of its data and its status, its status when it has room, and its
/// width. The other bits of that status are the opposite of the one that counts, and with no room
/// every bit is reversed.
type Port = (&'static str, u64, u64, u32, Width);

const PORTS: &[Port] = &[
    ("qemu_virt_aarch64", 0x0900_0000, 0x0900_0018, !0x20, Width::Word),
    ("rpi5b", 0x10_7d00_1000, 0x10_7d00_1018, !0x20, Width::Word),
    ("qemu_virt_riscv64", 0x1000_0000, 0x1000_0005, 0x20, Width::Byte),
    ("x86_64", 0x3f8, 0x3fd, 0x20, Width::Byte),
    ("rpi4b", 0xfe21_5040, 0xfe21_5054, 0x20, Width::Word),
    ("rockpro64", 0xff1a_0000, 0xff1a_0014, 0x20, Width::Word),
    ("rock3b", 0xfe66_0000, 0xfe66_0014, 0x20, Width::Word),
    ("ariane star64", 0x1000_0000, 0x1000_0014, 0x20, Width::Word),
    ("cheshire serengeti", 0x0300_2000, 0x0300_2014, 0x20, Width::Word),
    ("hifive_p550", 0x5090_0000, 0x5090_0014, 0x20, Width::Word),
    ("zcu102", 0xff00_0030, 0xff00_002c, !0x10, Width::Word),
    ("kria_k26 ultra96v2", 0xff01_0030, 0xff01_002c, !0x10, Width::Word),
    ("imx8mm imx8mp", 0x3089_0040, 0x3089_0098, 0x4000, Width::Word),
    ("imx8mq maaxboard", 0x3086_0040, 0x3086_0098, 0x4000, Width::Word),
    ("tqma8xqp1gb", 0x5a07_001c, 0x5a07_0014, 0x80_0000, Width::Word),
    ("odroidc2", 0xc810_04c0, 0xc810_04cc, !0x20_0000, Width::Word),
    ("odroidc4", 0xff80_3000, 0xff80_300c, !0x20_0000, Width::Word),
    ("stm32mp2", 0x400e_0028, 0x400e_001c, 0x80, Width::Word),
];

struct Mock {
    base: u64,
    port: Port,
    has_room: bool,
    writes: Vec<(u64, u32)>,
}

impl Registers for Mock {
    fn read(&mut self, offset: usize, width: Width) -> u32 {
        let (boards, _, status, with_room, own_width) = self.port;
        assert_eq!((self.base + offset as u64, width), (status, own_width), "{boards}");
        if self.has_room { with_room } else { !with_room }
    }

    fn write(&mut self, offset: usize, width: Width, value: u32) {
        assert_eq!(width, self.port.4, "{}", self.port.0);
        self.writes.push((self.base + offset as u64, value));
    }
}

fn driver_and_mock(board: SdkBoard) -> (&'static Model, Mock) {
    let is_its = |port: &&Port| port.0.split(' ').any(|start| board.to_string().starts_with(start));
    let port = *PORTS.iter().find(is_its).unwrap_or_else(|| panic!("no mock for {board}"));
    let model = Model::number_of(board.value("uart_model")).and_then(Model::numbered).unwrap();
    let base = board.number("uart").unwrap_or(0x3f8);
    (model, Mock { base, port, has_room: false, writes: Vec::new() })
}

#[test]
fn each_board_sends_to_its_data_register_and_only_when_there_is_room() {
    for &board in SdkBoard::all() {
        let (model, mut mock) = driver_and_mock(board);
        assert!(!model.try_send(&mut mock, b'a'), "{board}");
        mock.has_room = true;
        assert!(model.try_send(&mut mock, 0xe9), "{board}");
        assert_eq!(mock.writes, [(mock.port.1, 0xe9)], "{board}");
    }
}

fn setup_of(board: SdkBoard) -> Vec<(u64, u32)> {
    let (model, mut mock) = driver_and_mock(board);
    model.set_up(&mut mock);
    mock.writes
}

#[test]
fn com1_ends_at_115200_baud_8n1_with_no_interrupts_whatever_its_state() {
    for mut line_control in [0, 0x9b] {
        let (mut divisor, mut interrupts) = ([12, 7], 0x0f);
        for (port, value) in setup_of(SdkBoard::named("x86_64_generic").unwrap()) {
            match (port - 0x3f8, line_control & 0x80 != 0) {
                (half @ (0 | 1), true) => divisor[half as usize] = value,
                (1, false) => interrupts = value,
                (3, _) => line_control = value,
                (4, _) => {}
                _ => panic!("a write of {value:#x} to {port:#x}"),
            }
        }
        assert_eq!((divisor, line_control, interrupts), ([1, 0], 0x03, 0));
    }
}

#[test]
fn a_cadence_transmitter_is_enabled_and_other_ports_are_left_as_the_firmware_set_them() {
    for &board in SdkBoard::all() {
        match (board.value("uart_model"), &setup_of(board)[..]) {
            ("cadence", &[(address, control)]) => {
                assert_eq!((Some(address), control & 0x30), (board.number("uart"), 0x10));
            }
            ("pc-com", _) => {}
            (model, writes) => assert!(model != "cadence" && writes.is_empty(), "{board}"),
        }
    }
}

#[test]
fn the_table_in_the_docs_has_each_boards_timer_and_console() {
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/boards.md");
    let page = std::fs::read_to_string(page).unwrap();
    for board in SdkBoard::all() {
        let rows = page.lines().map(|line| Vec::from_iter(line.split('|').map(str::trim)));
        let is_its = |row: &Vec<&str>| row.len() == 7 && row[1].contains(&format!("`{board}`"));
        let [row] = &Vec::from_iter(rows.filter(is_its))[..] else {
            panic!("{board} needs one row")
        };
        assert_eq!(row[2] == "tick", board.number("timer_irq").is_none(), "{board}");
        assert_eq!(row[3], format!("`{}`", board.value("uart_model")));
        assert!(
            row[4].ends_with(&format!("`{:#x}`", board.number("uart").unwrap_or(0x3f8))),
            "{board}"
        );
    }
}
