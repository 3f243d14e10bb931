//! `microkit-futex toolchain`.

use std::env;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use microkit_futex_cli::board::Board;
use microkit_futex_cli::build::{BoardDir, Sysroot};

use super::build::Target;
use super::{cc, tree};

#[derive(Clone, Copy, clap::ValueEnum)]
enum BuildSystem {
    /// For `cmake --toolchain FILE`
    Cmake,
    /// For `meson setup --cross-file FILE`
    Meson,
}

#[derive(clap::Args)]
pub struct Options {
    /// The build system
    build_system: BuildSystem,
    #[command(flatten)]
    target: Target,
}

/// What both kinds of file say. They name the command, the SDK, the board and the configuration in full,
/// so that a later build does not depend on the environment.
struct Toolchain {
    heading: String,
    compiler: Vec<String>,
    /// The command that runs a program, if QEMU boots the board.
    runner: Option<Vec<String>>,
    archiver: &'static str,
    sysroot: Sysroot,
}

pub fn toolchain(options: Options) -> Result<()> {
    let toolchain = Toolchain::new(options.target.open(&tree::root()?)?)?;
    let file = match options.build_system {
        BuildSystem::Cmake => toolchain.cmake(),
        BuildSystem::Meson => toolchain.meson(),
    };
    io::stdout().write_all(file.as_bytes()).context("cannot write the toolchain file")
}

impl Toolchain {
    fn new(on: BoardDir) -> Result<Self> {
        let text = |path: &Path| path.display().to_string();
        let (command, [board, config]) = (text(&env::current_exe()?), on.names());
        let sdk = text(on.path.ancestors().nth(3).context("the board's folder is in no SDK")?);
        let (sdk, folder) =
            (format!("MICROKIT_SDK={sdk}"), format!("--board-dir={}", text(&on.path)));
        let runner =
            ["env", &sdk, &command, "exec", "--board", board, "--config", config, "--inherit-env"];
        let boots = Board::ALL.iter().any(|it| it.to_string() == board);
        // The host's `ar` may not know ELF.
        let path = env::var_os("PATH").unwrap_or_default();
        let has_llvm_ar = env::split_paths(&path).any(|folder| folder.join("llvm-ar").is_file());
        Ok(Self {
            heading: format!(
                "# Threaded programs for {board}/{config}, from `microkit-futex toolchain`."
            ),
            compiler: [&command, "cc", &folder].map(String::from).into(),
            runner: boots.then(|| runner.map(String::from).into()),
            archiver: if has_llvm_ar { "llvm-ar" } else { "ar" },
            // Made now, so that the build system's first probe neither waits nor hides an error.
            sysroot: cc::sysroot(Target::at(&on.path))?,
        })
    }

    fn cmake(&self) -> String {
        let Self { heading, archiver, sysroot: Sysroot { architecture, folder, .. }, .. } = self;
        let list = |words: &[String]| {
            Vec::from_iter(words.iter().map(|word| format!("[=[{word}]=]"))).join(" ")
        };
        let (compiler, folder) = (list(&self.compiler), list(&[folder.display().to_string()]));
        let runner = (self.runner.as_deref().map(list))
            .map_or(String::new(), |it| format!("set(CMAKE_CROSSCOMPILING_EMULATOR {it})\n"));
        format!(
            "{heading}
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_SYSTEM_PROCESSOR {architecture})
set(CMAKE_C_COMPILER {compiler})
set(CMAKE_ASM_COMPILER {compiler})
find_program(CMAKE_AR {archiver})
{runner}
# A project that names no languages asks for C++ too. It configures, and a C++ file is then refused.
set(CMAKE_CXX_COMPILER {compiler})
set(CMAKE_CXX_COMPILER_FORCED TRUE)

# Take no library or header from the host. Name other prefixes with -DCMAKE_FIND_ROOT_PATH.
list(APPEND CMAKE_FIND_ROOT_PATH {folder})
list(APPEND CMAKE_SYSTEM_PREFIX_PATH /)
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_PACKAGE ONLY)
"
        )
    }

    fn meson(&self) -> String {
        let Self { heading, archiver, sysroot: Sysroot { architecture, .. }, .. } = self;
        let list = |words: &[String]| {
            let quoted = words.iter().map(|word| format!("'{}'", word.replace('\'', "\\'")));
            format!("[{}]", Vec::from_iter(quoted).join(", "))
        };
        let compiler = list(&self.compiler);
        let runner = self
            .runner
            .as_deref()
            .map_or(String::new(), |it| format!("exe_wrapper = {}\n", list(it)));
        format!(
            "{heading}
[binaries]
c = {compiler}
ar = '{archiver}'
{runner}
[host_machine]
system = 'sel4'
cpu_family = '{architecture}'
cpu = '{architecture}'
endian = 'little'

[properties]
needs_exe_wrapper = true

[built-in options]
default_library = 'static'
b_staticpic = false
"
        )
    }
}
