//! Shows that the suite's C expects what Linux does, by running it on the host.

#![cfg(target_os = "linux")]

use std::env::consts::ARCH;
use std::process::Command;

#[test]
fn the_cases_pass_on_linux_itself() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("calls");
    let mut build = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/build.sh"));
    assert!(build.args(["glibc", ARCH]).arg(&program).status().unwrap().success());
    let output = Command::new(program).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}
