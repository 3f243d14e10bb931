//! `make run` on threaded programs.

use std::fs;
use std::path::Path;
use std::process::{Command, ExitCode};

use libtest_mimic::{Arguments, Failed, Trial};
use runner::{Sdk, root};

fn main() -> ExitCode {
    let has_sdk = Sdk::find(root()).unwrap().is_some();
    if !has_sdk {
        eprintln!("SKIPPED threaded programs on seL4: no SDK");
    }
    let trials = [
        Trial::test("a_c_program_succeeds_only_if_its_status_is_0", status_decides),
        Trial::test("the_readme_s_program_prints_what_it_shows", readme_is_right),
        Trial::test("a_trace_names_the_threads", trace_names_threads),
    ];
    let trials = trials.map(|trial| trial.with_ignored_flag(!has_sdk));
    libtest_mimic::run(&Arguments::from_args(), trials.into()).exit_code()
}

/// Whether it succeeded, and what it printed.
fn make_run(build_dir: &Path, variables: &[&str]) -> Result<(bool, String), Failed> {
    let output = (Command::new("make").current_dir(root()).env_remove("MAKEFLAGS"))
        .args(["run", "MICROKIT_BOARD=qemu_virt_aarch64"])
        .args(variables)
        .env("BUILD_DIR", build_dir)
        .output()?;
    Ok((output.status.success(), String::from_utf8([output.stdout, output.stderr].concat())?))
}

fn status_decides() -> Result<(), Failed> {
    const PROGRAM: &str = r#"
        #include <math.h>
        #include <pthread.h>
        #include <stdio.h>
        static void *idle(void *argument) { return argument; }
        int main(void) {
            int count = 0;
            for (pthread_t thread; pthread_create(&thread, NULL, idle, NULL) == 0;) count++;
            printf("PASS\nFAIL\nroot %.2f", sqrt(count));
            return STATUS;
        }"#;
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("a program.c");
    fs::write(&path, PROGRAM)?;
    for status in [0, 3] {
        let program = format!("PROGRAM={}", path.display());
        let cflags = format!("CFLAGS=-DSTATUS={status}");
        let (succeeded, text) =
            make_run(folder.path(), &[&program, &cflags, "THREADS=5", "MICROKIT_CONFIG=release"])?;
        let ending = format!("root 2.24\nmicrokit-futex: app exited with status {status}\n");
        assert!(text.contains(&ending) && succeeded == (status == 0), "{text}");
    }
    Ok(())
}

fn readme_is_right() -> Result<(), Failed> {
    let readme = fs::read_to_string(root().join("README.md"))?;
    let (_, session) = readme.split_once("$ make run ").ok_or("the README runs no program")?;
    let (variables, rest) = session.split_once("\n...\n").ok_or("it shows no output")?;
    let (succeeded, text) =
        make_run(tempfile::tempdir()?.path(), &Vec::from_iter(variables.split(' ')))?;
    assert!(succeeded && text.contains(rest.split("```").next().unwrap_or(rest)), "{text}");
    Ok(())
}

fn trace_names_threads() -> Result<(), Failed> {
    let folder = tempfile::tempdir()?;
    let (succeeded, text) =
        make_run(folder.path(), &["SYSTEM=threads", "TRACE=yes", "MICROKIT_CONFIG=debug"])?;
    assert!(succeeded && !text.contains("warning"), "{text}");
    let path = "qemu_virt_aarch64/debug/system/threads/threads/trace/trace.json";
    let trace = fs::read_to_string(folder.path().join(path))?;
    assert!(trace.contains("\"app.4 (worker3)\"") && !trace.contains("app.data+0x"), "{trace}");
    Ok(())
}
