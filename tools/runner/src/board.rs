//! The boards and kernel configurations that the runner can boot.

use std::fmt;

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ValueEnum)]
pub enum Board {
    #[value(name = "qemu_virt_aarch64")]
    Aarch64,
    #[value(name = "x86_64_generic")]
    X86_64,
    #[value(name = "qemu_virt_riscv64")]
    Riscv64,
}

impl Board {
    pub const ALL: [Self; 3] = [Self::Aarch64, Self::X86_64, Self::Riscv64];

    /// The architecture, as QEMU and clang name it.
    pub fn architecture(self) -> &'static str {
        match self {
            Self::Aarch64 => "aarch64",
            Self::X86_64 => "x86_64",
            Self::Riscv64 => "riscv64",
        }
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
        if matches!(self, Self::SmpDebug | Self::SmpRelease) { recipe::SMP_CORES } else { 1 }
    }

    /// Whether the kernel and the monitor print.
    pub fn is_debug(self) -> bool {
        matches!(self, Self::Debug | Self::SmpDebug)
    }
}

/// A board in one configuration.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Platform {
    #[arg(long, env = "MICROKIT_BOARD", default_value = "qemu_virt_aarch64")]
    pub board: Board,
    #[arg(long, env = "MICROKIT_CONFIG", default_value = "debug")]
    pub config: Config,
}

impl Platform {
    /// Whether its kernel can lose a reschedule. See docs/kernel-defects.md.
    pub fn needs_heartbeats(self) -> bool {
        self.board == Board::Riscv64 && self.config.cores() > 1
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
