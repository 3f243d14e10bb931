//! The Microkit SDK.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};

use super::tools::{output_of, read};
use crate::board::{Board, SdkBoard};

const SCRIPT: &str = "tools/scripts/sdk.sh";
/// How that script says that there is no SDK to be had.
const NO_SDK: i32 = 3;

/// A release's major, minor and patch numbers.
pub type Version = [u32; 3];

/// The first three numbers of a text such as `2.3.0-dev`, which the Microkit writes after 2.3.0.
pub(super) fn parse_version(text: &str) -> Option<Version> {
    let mut numbers = text.split(|c: char| !c.is_ascii_digit()).map(|it| it.parse().ok());
    Some([numbers.next()??, numbers.next()??, numbers.next()??])
}

#[derive(Clone, Debug)]
pub struct Sdk {
    pub path: PathBuf,
}

impl Sdk {
    /// How to get an SDK, for a user who has none.
    pub const ADVICE: &str = "Set MICROKIT_SDK to an unpacked Microkit SDK, 2.3.0 or a later 2.x, or \
                              let make download one (SDK_DOWNLOAD=yes).";

    /// Finds or downloads the SDK, by the script in the tree `root`. A wrong one is an error; having
    /// none is not.
    pub fn find(root: &Path) -> Result<Option<Self>> {
        Self::run_script(&mut Command::new(root.join(SCRIPT)))
    }

    fn run_script(script: &mut Command) -> Result<Option<Self>> {
        let output = script.stderr(Stdio::inherit()).output()?;
        match output.status.code() {
            Some(0) => Ok(Some(Self { path: String::from_utf8(output.stdout)?.trim_end().into() })),
            Some(NO_SDK) => Ok(None),
            _ => bail!("cannot use the Microkit SDK"),
        }
    }

    /// Like [`find`](Self::find), for work that cannot do without.
    pub fn require(root: &Path) -> Result<Self> {
        Self::find(root)?.with_context(|| format!("this needs seL4. {}", Self::ADVICE))
    }

    /// Its folder for `BOARD/CONFIG`.
    pub fn board(&self, platform: impl Display) -> Result<BoardDir> {
        let (boards, platform) = (self.path.join("board"), platform.to_string());
        let path = boards.join(&platform);
        if !path.is_dir() {
            let board = boards.join(platform.split('/').next().unwrap_or_default());
            let (folder, what) =
                if board.is_dir() { (board, "that board has") } else { (boards, "the SDK has") };
            let entries = folder.read_dir().into_iter().flatten().flatten();
            let names: BTreeSet<_> =
                entries.map(|it| it.file_name().display().to_string()).collect();
            let names = Vec::from_iter(names).join(", ");
            bail!("no Microkit board at {}: {what} {names}", path.display());
        }
        BoardDir::open(&path)
    }

    /// A board's folder that the user has named. The SDK around it must be one that
    /// [`find`](Self::find) would take.
    pub fn board_at(root: &Path, path: &Path) -> Result<BoardDir> {
        let top = path.join("../../..");
        if let Ok(top) = top.canonicalize()
            && top.join("VERSION").is_file()
        {
            Self::run_script(Command::new(root.join(SCRIPT)).env("MICROKIT_SDK", top))?;
        }
        BoardDir::open(path)
    }
}

/// The SDK's folder for any board in one configuration: its kernel, library and headers.
#[derive(Clone, Debug)]
pub struct BoardDir {
    pub path: PathBuf,
    /// The board of the table that has the same architecture.
    pub alike: Board,
    /// The SDK's version, if the folder is in its place in one.
    pub version: Option<Version>,
    /// The text of `gen_config.h`.
    configuration: String,
}

impl BoardDir {
    /// Opens the folder, and checks its files.
    pub fn open(path: &Path) -> Result<Self> {
        let header = read(&path.join("include/kernel/gen_config.h"))
            .with_context(|| format!("no Microkit board at {}", path.display()))?;
        let configuration = String::from_utf8_lossy(&header).into_owned();
        let alike = (Board::ALL.into_iter())
            .find(|board| Some(board.architecture()) == option(&configuration, "SEL4_ARCH"))
            .with_context(|| format!("{} is not AArch64, RISC-V or x86-64", path.display()))?;
        let version = std::fs::read_to_string(path.join("../../../VERSION")).ok();
        let version = version.as_deref().and_then(parse_version);
        let on = Self { path: std::path::absolute(path)?, alike, version, configuration };
        on.check().map(|()| on)
    }

    /// The value of the kernel's option `CONFIG_name`, if it is set.
    pub fn option(&self, name: &str) -> Option<&str> {
        option(&self.configuration, name)
    }

    /// Its row of `boards.ini`. A board with a name of the user's has that of its kernel's platform.
    pub fn row(&self) -> Option<SdkBoard> {
        let is_alike = self.option("PLAT") == Some(self.alike.value("kernel_platform"));
        SdkBoard::named(self.names()[0]).or(is_alike.then(|| self.alike.into()))
    }

    /// The name that it shares with the boards that have the same devices, fit for a symbol.
    pub fn family(&self) -> String {
        let own = || self.names()[0].replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        self.row().map_or_else(own, |row| row.family().to_string())
    }

    /// The names of the board and of the configuration.
    pub fn names(&self) -> [&str; 2] {
        let mut names = self.path.iter().rev().map(|name| name.to_str().unwrap_or_default());
        let config = names.next().unwrap_or_default();
        [names.next().unwrap_or_default(), config]
    }

    /// The kernel's invocation labels, by name.
    pub fn labels(&self) -> Result<HashMap<String, u64>> {
        let path = self.path.join("invocations_all.json");
        serde_json::from_slice(&read(&path)?).with_context(|| path.display().to_string())
    }

    /// The linker option that makes a label the address of `symbol`, if the kernel has that label. It
    /// spares compiling the code for each configuration.
    pub fn define_label(&self, symbol: &str, label: &str) -> Result<Option<String>> {
        Ok(self.labels()?.get(label).map(|value| format!("--defsym={symbol}={value}")))
    }

    /// Clang, or the GCC with the prefix `toolchain`, set to make objects that link with libmicrokit.
    /// Options that are added later override these.
    pub fn c_compiler(&self, toolchain: Option<&str>) -> Command {
        let mut command = Command::new(toolchain.map_or("clang".into(), |it| format!("{it}gcc")));
        if toolchain.is_none() {
            command.arg(format!("--target={}-none-elf", self.alike.architecture()));
        }
        command.args(self.alike.value("c_flags").split_whitespace());
        command.args(["-ffreestanding", "-fno-pie", "-fno-stack-protector", "-O2", "-g", "-I"]);
        command.arg(self.path.join("include"));
        command
    }

    /// Has the Microkit tool make `image` of a description, with `report.txt` beside it.
    pub fn pack(&self, description: &Path, search_paths: &[&Path], image: &Path) -> Result<()> {
        let [board, config] = self.names();
        let mut tool = Command::new(self.path.join("../../../bin/microkit"));
        tool.arg(description).args(["--board", board, "--config", config]);
        tool.arg("--output").arg(image).arg("--report").arg(image.with_file_name("report.txt"));
        output_of(tool.arg("--search-path").args(search_paths)).map(drop)
    }
}

fn option<'a>(configuration: &'a str, name: &str) -> Option<&'a str> {
    let start = format!("#define CONFIG_{name} ");
    configuration.lines().find_map(|line| line.strip_prefix(&start)).map(str::trim)
}
