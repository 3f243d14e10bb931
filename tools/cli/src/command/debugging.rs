//! The options of `run` and `exec` that help to find a bug.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use microkit_futex_cli::board::Board;
use microkit_futex_cli::boot::{Guest, Image, in_list};
use microkit_futex_cli::{debug, trace};

/// Where `run --gdb` links the program. QEMU's breakpoints know no address spaces, and every other PD
/// has its code at the usual address.
const ADDRESS_OF_ITS_OWN: u64 = 0x2000_0000;

#[derive(clap::Args)]
#[group(id = "debugging")]
#[command(next_help_heading = "Debugging")]
pub struct Options {
    /// Start stopped and with no time limit, and print the command that attaches GDB
    #[arg(long, conflicts_with = "output")]
    gdb: bool,
    /// Trace every wait, and write a timeline and a contention summary to this folder. It needs a debug
    /// configuration
    #[arg(long, value_name = "DIR", conflicts_with = "output")]
    pub trace: Option<PathBuf>,
}

impl Options {
    pub fn linker_option(&self) -> Option<String> {
        self.gdb.then(|| format!("--defsym=microkit_futex_base={ADDRESS_OF_ITS_OWN:#x}"))
    }

    /// Boots `image` for `watch`. Its threads run the ELF files `programs`, each with its load bias.
    pub fn boot<T>(
        &self,
        mut image: Image,
        programs: &[(PathBuf, u64)],
        watch: impl FnOnce(Guest) -> Result<T>,
    ) -> Result<T> {
        let folder = tempfile::tempdir()?;
        image.programs = programs.iter().map(|(path, _)| path.clone()).collect();
        image.answers_keys = !self.gdb;
        if self.gdb {
            wait_for_gdb(&mut image, programs, folder.path())?;
        }
        let Some(output) = &self.trace else { return watch(Guest::boot(&image)?) };
        let log = folder.path().join("serial.log");
        image.trace_log = Some(log.clone());
        // The trace of a program that fails or hangs is the one most worth having.
        let result = watch(Guest::boot(&image)?);
        let written = write_trace(&image, &log, output);
        result.and_then(|result| written.map(|()| result))
    }
}

fn write_trace(image: &Image, log: &Path, output: &Path) -> Result<()> {
    std::fs::write(log, debug::symbolize(&std::fs::read(log)?, &image.programs)?)?;
    let board = microkit_futex_cli::board::SdkBoard::from(image.platform.board);
    let frequency = board.number("counter_hz").and_then(|it| it.try_into().ok());
    let options = trace::Options { frequency, ..trace::Options::default() };
    let summary = trace::convert_file(log, None, output, options)
        .map_err(|_| anyhow!("cannot write the trace to {}", output.display()))?;
    eprint!("{summary}");
    Ok(())
}

/// QEMU listens on a socket in `folder`, which nobody else can open and no other run can want.
fn wait_for_gdb(image: &mut Image, programs: &[(PathBuf, u64)], folder: &Path) -> Result<()> {
    let (socket, script) = (folder.join("socket"), folder.join("attach.gdb"));
    let server = format!("unix:{},server=on,wait=off", in_list(&socket));
    image.qemu_options.extend(["-S".into(), "-gdb".into(), server]);
    image.time_limit = Duration::from_secs(u32::MAX.into());

    // The program is not in memory yet, so GDB must read its code from the file.
    let mut lines = vec!["set confirm off".to_owned(), "set trust-readonly-sections on".into()];
    if image.platform.board == Board::QemuVirtRiscv64 {
        lines.push("set riscv use-compressed-breakpoints yes".into());
    }
    for (number, (path, bias)) in programs.iter().enumerate() {
        let path = std::path::absolute(path)?.display().to_string();
        let command = if number == 0 { "symbol-file" } else { "add-symbol-file" };
        lines.push(format!("{command} -o {bias:#x} {path:?}"));
    }
    lines.extend([
        format!("target remote {}", socket.display()),
        "tbreak main".into(),
        "continue".into(),
    ]);
    std::fs::write(&script, lines.join("\n") + "\n").context("cannot write GDB's script")?;
    let script = script.display().to_string().replace('\'', r"'\''");
    eprintln!(
        "microkit-futex: stopped. To attach and run to `main`:\n    gdb-multiarch -x '{script}'"
    );
    Ok(())
}
