//! The boards of `boards.ini`, and the kernel's configurations.

use std::fmt;
use std::sync::LazyLock;

use clap::ValueEnum;
use clap::builder::PossibleValue;

/// A board that the suites boot in QEMU. There is one for each architecture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Board {
    /// The ARM generic timer
    #[value(name = "qemu_virt_aarch64")]
    QemuVirtAarch64,
    /// The HPET
    #[value(name = "x86_64_generic")]
    X86_64Generic,
    /// The goldfish real-time clock
    #[value(name = "qemu_virt_riscv64")]
    QemuVirtRiscv64,
}

/// The scripts read it too, before there is a compiler.
const TABLE: &str = include_str!("../embedded/tools/scripts/boards.ini");

/// The cores that the SMP configurations boot with.
pub const SMP_CORES: usize = 4;

#[doc(hidden)]
impl Board {
    pub const ALL: [Self; 3] = [Self::QemuVirtAarch64, Self::X86_64Generic, Self::QemuVirtRiscv64];

    /// Its value for a key of `boards.ini`, which is empty if it has none.
    pub fn value(self, key: &str) -> &'static str {
        SdkBoard::from(self).value(key)
    }

    /// Its value for a key of `boards.ini`, in decimal or with `0x`.
    pub fn number(self, key: &str) -> Option<u64> {
        SdkBoard::from(self).number(key)
    }

    /// The architecture, as seL4, QEMU and clang name it.
    pub fn architecture(self) -> &'static str {
        self.value("architecture")
    }
}

/// Any board of the SDK.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SdkBoard(&'static str);

impl SdkBoard {
    /// Every board.
    pub fn all() -> &'static [Self] {
        static ALL: LazyLock<Vec<SdkBoard>> = LazyLock::new(|| {
            let names = TABLE.lines().filter_map(|line| line.strip_prefix('[')?.strip_suffix(']'));
            names.map(SdkBoard).collect()
        });
        &ALL
    }

    /// The board that the SDK calls `name`.
    pub fn named(name: &str) -> Option<Self> {
        Self::all().iter().copied().find(|board| board.0 == name)
    }
}

#[doc(hidden)]
impl SdkBoard {
    /// The first of the boards that have its timer and its console, which may be itself.
    pub fn family(self) -> Self {
        Self::named(self.own_value("same_as")).unwrap_or(self)
    }

    /// The QEMU board of its architecture.
    pub fn alike(self) -> Board {
        let mut boards = Board::ALL.into_iter();
        boards.find(|it| it.architecture() == self.value("architecture")).expect("a known one")
    }

    /// Its value for a key of `boards.ini`, which is empty if it has none.
    pub fn value(self, key: &str) -> &'static str {
        self.family().own_value(key)
    }

    /// Its value for a key of `boards.ini`, in decimal or with `0x`.
    pub fn number(self, key: &str) -> Option<u64> {
        let text = self.value(key);
        text.strip_prefix("0x").map_or(text.parse(), |hex| u64::from_str_radix(hex, 16)).ok()
    }

    fn own_value(self, key: &str) -> &'static str {
        let heading = format!("[{self}]");
        (TABLE.lines().skip_while(|line| *line != heading).take_while(|line| !line.is_empty()))
            .find_map(|line| line.strip_prefix(key)?.strip_prefix(" = "))
            .unwrap_or_default()
    }
}

impl From<Board> for SdkBoard {
    fn from(board: Board) -> Self {
        Self::named(&board.to_string()).expect("boards.ini has the QEMU boards")
    }
}

impl ValueEnum for SdkBoard {
    fn value_variants<'a>() -> &'a [Self] {
        Self::all()
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.0))
    }
}

impl fmt::Display for SdkBoard {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Config {
    Debug,
    Release,
    SmpDebug,
    SmpRelease,
}

impl Config {
    pub const ALL: [Self; 4] = [Self::Debug, Self::Release, Self::SmpDebug, Self::SmpRelease];

    pub fn cores(self) -> usize {
        if matches!(self, Self::SmpDebug | Self::SmpRelease) { SMP_CORES } else { 1 }
    }

    /// Whether the kernel and the monitor print.
    pub fn is_debug(self) -> bool {
        matches!(self, Self::Debug | Self::SmpDebug)
    }
}

/// A board in one configuration.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Platform {
    /// The board
    #[arg(long, env = "MICROKIT_BOARD", default_value = "qemu_virt_aarch64")]
    pub board: Board,
    /// The kernel's configuration
    #[arg(long, env = "MICROKIT_CONFIG", default_value = "debug")]
    pub config: Config,
}

impl Platform {
    /// Whether its kernel can lose a reschedule, in an SDK that has that defect. See
    /// docs/kernel-defects.md.
    pub fn needs_heartbeats(self) -> bool {
        self.board == Board::QemuVirtRiscv64 && self.config.cores() > 1
    }

    /// Every board in each of `configs`.
    pub fn every(configs: &[Config]) -> impl Iterator<Item = Self> {
        Board::ALL
            .into_iter()
            .flat_map(move |board| configs.iter().map(move |&config| Self { board, config }))
    }
}

fn write_name(value: &impl ValueEnum, formatter: &mut fmt::Formatter) -> fmt::Result {
    formatter.pad(value.to_possible_value().ok_or(fmt::Error)?.get_name())
}

impl fmt::Display for Board {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write_name(self, formatter)
    }
}

impl fmt::Display for Config {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write_name(self, formatter)
    }
}

/// `BOARD/CONFIG`, which is also its folder in the SDK and in the build directory.
impl fmt::Display for Platform {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}/{}", self.board, self.config)
    }
}
