//! Builds the planted bugs once for each target, runs the command on them, and searches what it says.

use std::io::{self, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::{fmt, mem};

use microkit_futex_cli::board::Board;
use tempfile::TempDir;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

fn sources() -> PathBuf {
    root().join("tools/cli/tests/debugging")
}

/// The command, in the folder of `bugs.c`, and free of the settings of a `make` that runs this test.
pub fn command() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_microkit-futex"));
    command.current_dir(sources()).env("MFUTEX_ROOT", root()).env("TIME_LIMIT", "600");
    for name in ["MICROKIT_BOARD", "MICROKIT_CONFIG", "BUILD_DIR"] {
        command.env_remove(name);
    }
    command
}

pub fn line_of(source: &str, comment: &str) -> usize {
    1 + source.lines().position(|line| line.ends_with(comment)).expect(comment)
}

/// Reads nothing past `awaited`.
pub fn read_until(reader: &mut impl Read, awaited: &str) -> Vec<u8> {
    let (mut shown, mut byte) = (Vec::new(), [0]);
    while !shown.ends_with(awaited.as_bytes()) {
        let length = reader.read(&mut byte).unwrap();
        assert_eq!(length, 1, "no {awaited:?} in:\n{}", String::from_utf8_lossy(&shown));
        shown.extend(byte);
    }
    shown
}

pub struct Programs {
    folder: TempDir,
    /// For each board, the native program and the Linux one.
    built: [[OnceLock<()>; 2]; Board::ALL.len()],
}

pub struct Target {
    pub path: PathBuf,
    pub is_linux: bool,
}

impl Programs {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), built: Default::default() }
    }

    pub fn native(&self, board: Board) -> Target {
        let mut link = command();
        link.args(["link", "--threads", "--config=release", &format!("--board={board}")]);
        self.build(board, false, link)
    }

    pub fn linux(&self, board: Board) -> Target {
        let mut gcc = Command::new(format!("{}-linux-gnu-gcc", board.architecture()));
        gcc.current_dir(sources()).args(["-static", "-pthread", "-O2", "-g"]);
        self.build(board, true, gcc)
    }

    fn build(&self, board: Board, is_linux: bool, mut compiler: Command) -> Target {
        let path = self.folder.path().join(format!("{board}-{is_linux}"));
        let number = Board::ALL.iter().position(|&it| it == board).unwrap();
        self.built[number][usize::from(is_linux)].get_or_init(|| {
            let output = Text::of(compiler.args(["bugs.c", "-o"]).arg(&path));
            assert_eq!(output.status, Some(0), "{output}");
        });
        Target { path, is_linux }
    }
}

impl Target {
    pub fn command(&self, bug: &str, options: &[&str]) -> Command {
        let mut exec = command();
        exec.args(["exec", "--threads=4", "--heap=32M"]).args(options).arg(&self.path).arg(bug);
        exec
    }

    pub fn run(&self, bug: &str, options: &[&str]) -> Text {
        Text::of(&mut self.command(bug, options))
    }

    pub fn interrupt(&self, bug: &str) -> Text {
        Text::interrupted(&mut self.command(bug, &[]))
    }
}

/// What a command printed on its two streams, and its exit status.
pub struct Text {
    pub text: String,
    pub status: Option<i32>,
}

impl Text {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into();
        Self { text, status: output.status.code() }
    }

    /// Presses Ctrl-C once the program has said that it is at its bug.
    pub fn interrupted(command: &mut Command) -> Self {
        Self::interrupted_after(command, "ready\n", |_| {})
    }

    /// Waits for `awaited`, gives `action` the text so far, and then presses Ctrl-C.
    pub fn interrupted_after(
        command: &mut Command,
        awaited: &str,
        action: impl FnOnce(&str),
    ) -> Self {
        let (mut reader, writer) = io::pipe().unwrap();
        let mut command = mem::replace(command, Command::new(""));
        command.stdout(writer.try_clone().unwrap()).stderr(writer).process_group(0);
        let mut child = command.spawn().unwrap();
        drop(command);

        let mut shown = read_until(&mut reader, awaited);
        let ctrl_c = CtrlC(child.id());
        action(&String::from_utf8_lossy(&shown));
        drop(ctrl_c);
        reader.read_to_end(&mut shown).unwrap();
        let output = Self { text: String::from_utf8_lossy(&shown).into(), status: None };
        assert_eq!(child.wait().unwrap().signal(), Some(signal_hook::consts::SIGINT), "{output}");
        output
    }

    #[track_caller]
    pub fn after(&self, piece: &str) -> Self {
        let (_, rest) =
            self.text.split_once(piece).unwrap_or_else(|| panic!("no {piece:?} in:\n{self}"));
        Self { text: rest.into(), status: self.status }
    }

    #[track_caller]
    pub fn has_in_order(&self, pieces: &[&str]) {
        let mut rest = &*self.text;
        for piece in pieces {
            rest = rest
                .split_once(piece)
                .unwrap_or_else(|| panic!("no {piece:?} in its place in:\n{self}"))
                .1;
        }
    }

    #[track_caller]
    pub fn lacks(&self, piece: &str) {
        assert!(!self.text.contains(piece), "{piece:?} is in:\n{self}");
    }
}

impl fmt::Display for Text {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

/// Signals a whole process group when it is dropped, as a terminal does, even if the test has failed.
struct CtrlC(u32);

impl Drop for CtrlC {
    fn drop(&mut self) {
        let _ = Command::new("sh").args(["-c", "kill -s INT -- -$0", &self.0.to_string()]).status();
    }
}
