//! Links the programs of this folder. The fuzzer takes them as seeds.

use std::io::Write;
use std::process::{Command, Stdio};

pub const ARCHITECTURES: [&str; 3] = ["aarch64", "riscv64", "x86_64"];

pub fn source(architecture: &str) -> &'static str {
    match architecture {
        "aarch64" => include_str!("aarch64.s"),
        "riscv64" => include_str!("riscv64.s"),
        _ => include_str!("x86_64.s"),
    }
}

/// Makes an executable of assembly, with these options for clang.
pub fn link(architecture: &str, source: &str, options: &[&str]) -> Vec<u8> {
    let mut clang = Command::new("clang");
    clang.arg(format!("--target={architecture}-linux-gnu")).args(options);
    clang.args(["-nostdlib", "-fuse-ld=lld", "-x", "assembler", "-", "-o", "-"]);
    let clang = clang.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut clang = clang.expect("this needs clang and lld");
    clang.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    let output = clang.wait_with_output().unwrap();
    assert!(output.status.success(), "cannot link for {architecture}");
    output.stdout
}
