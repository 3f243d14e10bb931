//! Compiles the manual's complete examples, and follows the tutorial.

use std::fs;
use std::path::Path;
use std::process::ExitCode;

use docs::{Page, shell};
use libtest_mimic::{Arguments, Failed, Trial};
use runner::{Sdk, root};
use tempfile::TempDir;

fn main() -> ExitCode {
    let has_sdk = Sdk::find(root()).unwrap().is_some();
    if !has_sdk {
        eprintln!("SKIPPED the manual's C examples and its tutorial: no SDK");
    }
    let trials = vec![
        Trial::test("the_rust_examples_compile", rust_compiles),
        Trial::test("the_c_examples_compile", c_compiles).with_ignored_flag(!has_sdk),
        Trial::test("the_tutorial_builds", tutorial_builds).with_ignored_flag(!has_sdk),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

/// A name and a source for each block of `language` that has one of these `starts`. Blank lines come
/// first, so that a compiler's line numbers are the page's.
fn complete_examples(language: &str, starts: &[&str]) -> Vec<(String, String)> {
    let mut examples = Vec::new();
    for page in Page::all() {
        let stem = Path::new(&page.path).file_stem().unwrap().to_string_lossy().to_lowercase();
        for block in page.blocks.iter().filter(|block| block.language == language) {
            if starts.iter().any(|start| block.code.starts_with(start)) {
                let source = "\n".repeat(block.line - 1) + &block.code;
                examples.push((format!("{stem}-{}", block.line), source));
            }
        }
    }
    assert!(!examples.is_empty(), "found no example in {language}");
    examples
}

/// Runs make for the board and with the variables that the tutorial uses.
fn make(folder: &Path, arguments: &str) -> Result<String, Failed> {
    let sdk = shell(folder, r#""$ROOT/tools/scripts/sdk.sh""#);
    let variables = format!(r#"MICROKIT_SDK='{}' MICROKIT_FUTEX="$ROOT""#, sdk.trim());
    Ok(shell(folder, &format!("{variables} make {arguments}")))
}

fn rust_compiles() -> Result<(), Failed> {
    let folder = TempDir::new()?;
    let mut manifest = String::from("package = { name = 'manual', edition = '2024' }\n");
    manifest += "workspace = {}\n[dependencies]\n";
    for (name, place) in [("", "client"), ("-spinlocks", "spinlocks"), ("-std", "std")] {
        let path = root().join("components").join(place);
        manifest += &format!("microkit-futex{name}.path = '{}'\n", path.display());
    }
    for (name, source) in complete_examples("rust", &["use ", "#![no_std]"]) {
        let attribute = if source.contains("#![no_std]") { "" } else { "#![no_std]" };
        fs::write(folder.path().join(format!("{name}.rs")), attribute.to_owned() + &source)?;
        manifest += &format!("[[example]]\nname = '{name}'\npath = '{name}.rs'\n");
        manifest += "crate-type = ['lib']\n";
    }
    fs::write(folder.path().join("Cargo.toml"), manifest)?;
    fs::copy(root().join("Cargo.lock"), folder.path().join("Cargo.lock"))?;
    // A target folder that lasts, so that only the first run compiles the dependencies.
    let target = concat!(env!("CARGO_TARGET_TMPDIR"), "/manual");
    let cargo = r#""$ROOT/tools/scripts/cross-cargo.sh" qemu_virt_aarch64"#;
    let line = format!("CARGO_TARGET_DIR='{target}' {cargo} check --quiet --examples --keep-going");
    shell(folder.path(), &line);
    Ok(())
}

fn c_compiles() -> Result<(), Failed> {
    const MAKEFILE: &str = "\
MICROKIT_BOARD := qemu_virt_aarch64
MICROKIT_CONFIG := debug
BUILD_DIR := build
include $(MICROKIT_FUTEX)/components/client-c/microkit_futex.mk
CHECK := -fsyntax-only -Wall -Werror
check: $(MFUTEX_THREADS_HEADERS)
\tclang --target=aarch64-none-elf $(MFUTEX_THREADS_CFLAGS) $(CHECK) $(filter-out linux-%,$(wildcard *.c))
\tclang --target=aarch64-linux-gnu -I$(MICROKIT_FUTEX)/components/linux-api/include $(CHECK) linux-*.c
";
    let folder = TempDir::new()?;
    fs::write(folder.path().join("Makefile"), MAKEFILE)?;
    for (name, source) in complete_examples("c", &["#include"]) {
        fs::write(folder.path().join(format!("{name}.c")), source)?;
    }
    make(folder.path(), "check").map(drop)
}

fn tutorial_builds() -> Result<(), Failed> {
    let blocks = Page::read("docs/tutorial.md").blocks;
    let in_language = |language| blocks.iter().filter(move |block| block.language == language);
    let mut files = [("bank.system", "xml"), ("teller.c", "c"), ("Makefile", "make")]
        .map(|(name, language)| (name, in_language(language).next().unwrap().code.clone()));
    let build = |files: &[(&str, String)]| -> Result<String, Failed> {
        let folder = TempDir::new()?;
        for (name, text) in files {
            fs::write(folder.path().join(name), text)?;
        }
        make(folder.path(), "build/loader.img")?;
        Ok(fs::read_to_string(folder.path().join("build/report.txt"))?)
    };
    assert!(!build(&files)?.contains("futex_server"));

    for diff in in_language("diff") {
        let without = |sign| -> String {
            let kept = diff.code.lines().filter(|line| !line.starts_with(sign));
            kept.map(|line| line.get(1..).unwrap_or_default().to_owned() + "\n").collect()
        };
        let (before, after) = (without('+'), without('-'));
        let file = files.iter_mut().find(|(_, text)| text.contains(&before));
        let (_, text) = file.ok_or(format!("the diff at line {} fits no file", diff.line))?;
        *text = text.replacen(&before, &after, 1);
    }
    assert!(build(&files)?.contains("futex_server"));
    Ok(())
}
