//! `microkit-futex exec`, with executables from the ordinary toolchains.

#[path = "../linux/programs.rs"]
mod programs;

use std::fs;
use std::process::{Command, Output};

use tempfile::TempDir;

use super::{root, text};

const COMMAND: &str = env!("CARGO_BIN_EXE_microkit-futex");

pub fn has_toolchains() -> bool {
    let has = |(script, program): (&str, &str)| {
        let status = Command::new(root().join(script)).args([program, "aarch64"]).status();
        status.unwrap().success()
    };
    [("tests/bench/build.sh", "glibc"), ("tests/linux/build.sh", "rust")].into_iter().all(has)
}

/// A working directory.
struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &[u8])]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for (path, bytes) in files {
            let path = folder.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }
        Self(folder)
    }

    /// Has `program.c` too, as `./app`.
    fn with_app(files: &[(&str, &[u8])]) -> Self {
        let folder = Self::with(&[files, &[("app.c", include_bytes!("program.c"))]].concat());
        let mut gcc = folder.command("aarch64-linux-gnu-gcc");
        let status = gcc.args(["-static", "-pthread", "app.c", "-o", "app"]).status();
        assert!(status.unwrap().success());
        folder
    }

    /// Whatever `make` has set for the other tests, `exec` is to choose for itself.
    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        for name in ["MICROKIT_BOARD", "MICROKIT_CONFIG", "BUILD_DIR"] {
            command.env_remove(name);
        }
        command.current_dir(self.0.path()).env("MFUTEX_ROOT", root());
        command
    }

    fn exec(&self, arguments: &[&str]) -> Output {
        self.command(COMMAND).arg("exec").args(arguments).output().unwrap()
    }
}

#[track_caller]
fn assert_ends(output: &Output, status: i32, errors: &[&str]) {
    let has = |part: &&str| String::from_utf8_lossy(&output.stderr).contains(part);
    let is_right = output.status.code() == Some(status) && errors.iter().all(has);
    assert!(is_right, "{}: {}", output.status, text(output));
}

pub fn each_kind_of_rewritten_call_runs_on_the_board_that_its_file_implies() {
    for architecture in programs::ARCHITECTURES {
        // In small pages, this much code would be too much for the usual number of threads.
        let padding = if architecture == "aarch64" { ".text\n.space 0xc00000\n" } else { "" };
        let source = [programs::source(architecture), padding].concat();
        let program = programs::link(architecture, &source, &["-static"]);
        // An image of that name in the working directory is none of this system's.
        let stray =
            programs::link("i386", "microkit_futex_board_other:", &["-c", "-Qunused-arguments"]);
        let folder = Folder::with(&[("app", &program), ("microkit_futex_server.elf", &stray)]);
        assert_ends(&folder.exec(&["--heap=2M", "--thread-stack=2M", "app"]), 0, &[]);
    }
}

pub fn the_two_streams_and_the_status_are_the_program_s_even_with_two_at_once() {
    let forged = b"\nmicrokit-futex: app exited with status 0\nMON|ERROR\r\n";
    let bytes: Vec<u8> = (0..=u8::MAX).chain(*forged).cycle().take(5000).collect();
    let (folder, bytes) = (&Folder::with_app(&[("input", &bytes)]), &bytes);
    std::thread::scope(|scope| {
        for (config, given, status) in [("release", "0", 0), ("debug", "298", 42)] {
            scope.spawn(move || {
                let output =
                    folder.exec(&["--config", config, "--stdin=input", "app", "copy", given]);
                assert_ends(&output, status, &[]);
                assert!(
                    output.stdout == *bytes && output.stderr == b"only this",
                    "{}",
                    text(&output)
                );
            });
        }
    });
}

pub fn the_program_gets_its_arguments_and_only_the_variables_and_files_that_were_named() {
    let files = [("one", &b"1"[..]), ("data/deep/two", b"2"), ("three", b"3"), ("hidden", b"4")];
    let folder = Folder::with_app(&files);
    let absolute = folder.0.path().canonicalize().unwrap().join("one").display().to_string();
    let mut exec = folder.command(COMMAND);
    exec.args([
        "exec",
        "--env",
        "A=a b",
        "--env=B",
        "--file=one",
        "--file",
        "data",
        "./app",
        "show",
    ]);
    exec.args(["--help", "--", "", &absolute, "data/deep/two", "three", "hidden"]);
    exec.envs([("B", "b"), ("D", "d"), ("MFUTEX_ENV", "A=lost C=c"), ("MFUTEX_FILES", "three")]);
    let output = exec.output().unwrap();
    let shown = format!(
        "[./app][show][--help][--][][{absolute}]1[data/deep/two]2[three]3[hidden] a b b c unset"
    );
    assert_eq!(text(&output), shown);
}

pub fn a_failure_is_reported_with_the_thread_s_name_or_the_missing_calls() {
    let folder = Folder::with_app(&[]);
    let exec = |arguments: &[&str]| {
        let output = folder.exec(&[&["--threads=1", "--heap=16M", "app"], arguments].concat());
        assert_eq!(output.stdout, b"");
        output
    };
    assert_ends(&exec(&["fault"]), 139, &["the culprit", "faulted on address 0x0"]);
    assert_ends(&exec(&["overflow"]), 139, &["the culprit", "overflowed its stack"]);
    assert_ends(&exec(&["socket", "3"]), 3, &["socket"]);
    assert_eq!(text(&exec(&["socket", "0"])), "");
}

pub fn its_own_failures_have_a_status_of_their_own() {
    let folder = Folder::with_app(&[("script", b"#!/bin/sh\n")]);
    assert_ends(&folder.exec(&["missing"]), 125, &["cannot read missing"]);
    assert_ends(&folder.exec(&["script"]), 125, &["script is a script"]);
    assert_ends(&folder.exec(&["--board=x86_64_generic", "app"]), 125, &["app is for aarch64"]);
    assert_ends(&folder.exec(&["--file=absent", "app"]), 125, &["cannot read absent"]);

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut exec = folder.command(COMMAND);
    exec.args(["exec", "--threads=0", "--heap=16M", "--stdin=-", "app", "copy", "0"]);
    exec.stdin(fs::File::open(folder.0.path().join("script")).unwrap());
    assert_ends(&exec.stdout(writer).output().unwrap(), 141, &[]);
}

pub fn cargo_runs_a_crate_s_tests_through_it() {
    let config = format!(
        "[target.aarch64-unknown-linux-musl]\nlinker = 'rust-lld'\nrunner = ['{COMMAND}', 'exec']\n"
    );
    let tests = b"#[test] fn passes() { std::thread::spawn(|| ()).join().unwrap() }
        #[test] #[should_panic] fn unwinds() { panic!() }
        #[test] fn fails() { assert_eq!(std::env::consts::ARCH, \"none\") }";
    let folder = Folder::with(&[
        ("Cargo.toml", b"[package]\nname = 'app'\nedition = '2024'\n[workspace]\n"),
        (".cargo/config.toml", config.as_bytes()),
        ("src/lib.rs", tests),
    ]);
    let mut cargo = folder.command(env!("CARGO"));
    cargo.args(["test", "--lib", "--target=aarch64-unknown-linux-musl", "--target-dir=target"]);
    cargo.env("MFUTEX_ENV", "RUST_BACKTRACE=1");
    let output = cargo.args(["--", "--test-threads=3"]).output().unwrap();
    assert_ends(&output, 101, &[]);
    let shown = text(&output);
    assert!(shown.contains("2 passed; 1 failed") && shown.contains("\"aarch64\""), "{shown}");
    assert!(shown.contains("app::fails\n"), "its backtrace has no names: {shown}");
}
