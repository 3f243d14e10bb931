//! `microkit-futex cc` as build systems use it, and the headers that it offers.
//!
//! `tests/build-systems` has whole projects, which also run on seL4.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, thread};

use microkit_futex_cli::build::{Sdk, Stamp, write_if_changed};
use tempfile::TempDir;

use crate::{root, text};

const MAIN: &str = "#include <math.h>\nint main(int count, char **_) { return cos(count); }\n";

/// A working folder with `main.c` and a cache of its own.
struct Project {
    folder: TempDir,
    sdk: PathBuf,
}

impl Project {
    fn new() -> Self {
        let sdk = Sdk::require(root()).unwrap().path;
        let project = Self { folder: tempfile::tempdir().unwrap(), sdk };
        project.write("main.c", MAIN);
        project
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.folder.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.folder.path().join(name)).unwrap()
    }

    /// The command with the words of `line`.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_microkit-futex"));
        command.current_dir(&self.folder).args(line.split(' '));
        command.env("MICROKIT_BOARD", "qemu_virt_aarch64").env("MICROKIT_CONFIG", "debug");
        command.env("MFUTEX_ROOT", root()).env("MICROKIT_SDK", &self.sdk);
        command.env("XDG_CACHE_HOME", self.folder.path().join("cache"));
        command
    }

    #[track_caller]
    fn succeeds(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success(), "{line}: {}", text(&output));
        text(&output)
    }

    #[track_caller]
    fn fails(&self, line: &str, words: &str) {
        let output = self.command(line).output().unwrap();
        let said = text(&output);
        assert!(output.status.code() == Some(1) && said.contains(words), "{line}: {said}");
    }
}

pub fn it_takes_the_options_of_a_compiler() {
    let project = Project::new();
    assert!(project.succeeds("cc --version").contains("clang version"));
    assert!(project.succeeds("cc -Wl,--version").contains("LLD"));
    let macros = project.succeeds("cc -pthread -D NAME=7 -fPIC -dM -E main.c");
    assert!(macros.contains("_REENTRANT") && macros.contains("NAME 7"));
    assert!(!macros.contains("__OPTIMIZE__") && !macros.contains("__PIC__"));
    assert!(project.succeeds("cc -MM main.c").starts_with("main.o: main.c"));

    // None of these steps may warn, since `configure` takes a warning for a failure.
    project.write("text", "int in_text;");
    project.write("words", "-x c text -x none '-DTWO=1 + 1' @more");
    project.write("more", "both.o -L . -l m -lpthread -Xlinker -Map -Xlinker map -u in_text");
    for line in [
        "cc -S main.c",
        "cc -c main.s -lm",
        "cc -r main.o -oboth.o",
        "cc @words -Wl,--start-group,--end-group -s",
        "cc -MMD main.c -o program",
    ] {
        assert_eq!(project.succeeds(line), "", "{line}");
    }
    assert!(String::from_utf8(project.read("map")).unwrap().contains("in_text"));
    assert!(project.read("program.d").starts_with(b"program: main.c"));
    assert_eq!(Stamp::read(&project.read("a.out")).unwrap().board, "qemu_virt_aarch64");

    project.succeeds("cc --config smp-release main.c");
    assert_eq!(Stamp::config(&project.read("a.out")).unwrap(), "smp-release");
}

pub fn what_cannot_be_built_is_refused_with_advice() {
    let project = Project::new();
    project
        .write("missing.c", "char epoll_create(void); int main(void) { return epoll_create(); }");
    project.fails("cc missing.c", "undefined symbol: epoll_create");
    project.fails("cc main.c -lz", "-lz");
    project.fails("cc main.c absent.c", "absent.c");
    project.fails("cc main.c -o", "-o needs a value");
    project.fails("cc -shared main.c", "--disable-shared");
    project.write("itself", "@itself");
    project.fails("cc @itself", "names itself");
    project.write("main.cpp", MAIN);
    for line in ["cc -c main.cpp", "cc -xc++ main.c", "run main.cpp", "link main.cpp -o a.out"] {
        project.fails(line, "microkit-futex exec");
    }
    assert!(!project.folder.path().join("a.out").exists());
}

pub fn parallel_calls_build_the_libraries_once() {
    let project = &Project::new();
    // This Cargo adds a byte to a file for each library that it builds.
    let (bin, cargo) = (project.folder.path().join("bin"), env!("CARGO"));
    let script =
        format!("#!/bin/sh\n[ $1 != rustc ] || echo >>\"$0.builds\"\nexec '{cargo}' \"$@\"\n");
    write_if_changed(&bin.join("cargo"), script.as_bytes()).unwrap();
    let path = format!("{}:{}", bin.display(), env::var("PATH").unwrap());
    let link = &|number: usize| {
        let mut command = project.command(&format!("cc main.c -o {number}"));
        let output = command.env("PATH", &path).output().unwrap();
        assert!(output.status.success(), "{}", text(&output));
    };
    thread::scope(|scope| (0..4).for_each(|number| drop(scope.spawn(move || link(number)))));
    link(4);
    assert_eq!(project.read("bin/cargo.builds").len(), 1);

    fs::remove_dir_all(project.folder.path().join("cache")).unwrap();
    link(5);
    assert_eq!(project.read("bin/cargo.builds").len(), 2);
}

/// The headers below a folder, except the parts from which picolibc makes its public ones.
fn public_headers(folder: &Path, prefix: &str) -> Vec<String> {
    let mut headers = Vec::new();
    for entry in folder.read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if name.starts_with('_') || name == "machine" || name == "ssp" {
            continue;
        }
        match entry.path().is_dir() {
            true => headers.extend(public_headers(&entry.path(), &format!("{prefix}{name}/"))),
            false => headers.push(format!("{prefix}{name}")),
        }
    }
    headers
}

pub fn every_public_header_compiles_by_itself() {
    let project = Project::new();
    let search_list = project.succeeds("cc -v -E main.c -o /dev/null");
    let folders = search_list.lines().filter_map(|line| line.strip_prefix(' ').map(Path::new));
    let ours = folders.filter(|it| it.starts_with(root()) || it.ends_with("picolibc/include"));
    let headers: BTreeSet<_> = ours.flat_map(|folder| public_headers(folder, "")).collect();
    assert!(["termios.h", "sys/mman.h", "microkit_futex.h"].iter().all(|it| headers.contains(*it)));

    let mut files = Vec::new();
    for header in headers {
        let file = header.replace(['/', '.'], "-") + ".c";
        project.write(&file, &format!("#include <{header}>\n"));
        files.push(file);
    }
    project.succeeds(&format!("cc -fsyntax-only -D_GNU_SOURCE {}", files.join(" ")));
    // seL4's own headers are in GNU C, and XDR needs the types of BSD.
    let needs_more = ["microkit-h.c", "microkit_futex_thread-h.c", "rpc-xdr-h.c"];
    files.retain(|file| !needs_more.contains(&file.as_str()));
    project.succeeds(&format!("cc -fsyntax-only -std=c11 {}", files.join(" ")));
}

pub fn the_stub_macros_name_the_calls_that_always_fail() {
    let read = |path| fs::read_to_string(root().join("components/posix").join(path)).unwrap();
    let (macros, calls) = (read("include/sys/_stubs.h"), read("libc/unsupported.c"));
    let named = macros.lines().filter_map(|line| line.strip_prefix("#define __stub_"));
    let defined = (calls.lines().filter(|line| line.starts_with("REPLACEABLE")))
        .filter_map(|line| line.split('(').next()?.rsplit([' ', '*']).next());
    assert_eq!(BTreeSet::from_iter(named), BTreeSet::from_iter(defined));
}
