//! QEMU's command line.

use std::env;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::board::Platform;
use crate::build::BoardDir;

/// A system that is ready to boot.
#[derive(Clone, Debug)]
pub struct Image {
    pub path: PathBuf,
    pub platform: Platform,
    pub board_dir: BoardDir,
    pub time_limit: Duration,
    /// Whether QEMU counts each instruction as one nanosecond.
    pub icount: bool,
    /// The I/O ports that need a console behind them, on x86.
    pub console_ports: Vec<u16>,
    /// Whether its verdict is a threaded program's exit status, and not a line PASS.
    pub exits: bool,
    /// More for QEMU's command line.
    pub qemu_options: Vec<String>,
    /// The ELF files with which to turn its dumps into reports.
    pub programs: Vec<PathBuf>,
    /// Whether to ask it for its threads at the time limit and on Ctrl-C: see `wire --console-keys`.
    pub answers_keys: bool,
    /// A file for all the console's bytes. The lines of a trace then go only there.
    pub trace_log: Option<PathBuf>,
}

impl Image {
    /// Seconds that a boot may take, unless somebody says otherwise.
    pub const TIME_LIMIT: u64 = 120;

    pub fn new(path: PathBuf, platform: Platform, board_dir: BoardDir) -> Self {
        let time_limit = Duration::from_secs(Self::TIME_LIMIT);
        Self {
            path,
            platform,
            board_dir,
            time_limit,
            icount: false,
            console_ports: Vec::new(),
            exits: false,
            qemu_options: Vec::new(),
            programs: Vec::new(),
            answers_keys: false,
            trace_log: None,
        }
    }

    /// The program and its arguments, with the console on QEMU's device `serial`.
    pub fn command_line(&self, serial: &str) -> Vec<String> {
        let Platform { board, config } = self.platform;
        let mut line = vec![format!("qemu-system-{}", board.architecture())];
        let mut add = |words: &str| line.extend(words.split_whitespace().map(String::from));

        add("-nodefaults -display none -no-reboot -m 2G -rtc clock=vm");
        add(&format!("-serial {serial} -smp {}", config.cores()));
        add(board.value("qemu_machine"));
        if self.icount {
            add("-icount shift=0,sleep=off");
        }
        for port in &self.console_ports {
            add(&format!("-chardev file,id=pd{port},path=/dev/stdout,append=on"));
            add(&format!("-device isa-debugcon,iobase={port},chardev=pd{port}"));
        }
        add(&env::var("QEMU_FLAGS").unwrap_or_default());
        line.extend(self.qemu_options.iter().cloned());
        // QEMU's loader for x86 ends a file's name at a space, and has no way to quote one. So a shell
        // opens such an image, and QEMU reads it by its descriptor.
        let (mut path, name) = (self.path.as_path(), self.path.display().to_string());
        if board.value("qemu_image").contains("-initrd") && name.contains(' ') {
            line.splice(..0, ["sh", "-c", r#"exec "$@" 9<"$0""#, &name].map(String::from));
            path = Path::new("/dev/fd/9");
        }
        line.extend(board.value("qemu_image").split(' ').map(|word| match word {
            "IMAGE" => name.clone(),
            "KERNEL" => self.board_dir.path.join("elf/sel4_32.elf").display().to_string(),
            _ => word.replace("LISTED", &in_list(path)),
        }));
        line
    }
}

/// Where QEMU takes a list, it reads two commas as one that is part of the name.
pub fn in_list(path: &Path) -> String {
    path.display().to_string().replace(',', ",,")
}
