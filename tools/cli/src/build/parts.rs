//! The product's own libraries and program images.
//!
//! A row of [`PARTS`] is all that a new one needs: `microkit-futex build`, the makefile's pattern
//! rule, the runner and the archive take it from there.

use std::fmt::Display;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::Path;
use std::{env, fs};

use anyhow::{Context, Result};
use microkit_futex_abi::linux::{GATE_SYMBOL, LAUNCH_SYMBOL, LAYER_BASE};
use microkit_futex_abi::setup::PAGES_SYMBOL;

use super::archive::Archive;
use super::compile::Compiler;
use super::link::{Link, library};
use super::picolibc::picolibc;
use super::posix::posix;
use super::sdk::BoardDir;
use super::sysroot::fingerprint;
use super::tools::{llvm_tool, output_of, read, write_if_changed};
use crate::linux::LAYER_IMAGE;

pub struct Part {
    /// What `microkit-futex build` calls it.
    pub name: &'static str,
    /// Its usual file name.
    pub file: &'static str,
    /// Builds it from source into the given file, whose folder is a temporary one.
    build: fn(&mut Compiler, &BoardDir, &Path) -> Result<()>,
}

pub const PARTS: &[Part] = &[
    Part { name: "library", file: "libmicrokit_futex.a", build: c_library },
    Part {
        name: "server",
        file: "microkit_futex_server.elf",
        build: |compiler, on, image| component(compiler, "server", "", on)?.run(on, image),
    },
    Part {
        name: "tracing-server",
        file: "microkit_futex_tracing_server.elf",
        build: |compiler, on, image| component(compiler, "server", "trace", on)?.run(on, image),
    },
    Part { name: "timer", file: "microkit_futex_timer.elf", build: timer },
    Part {
        name: "heartbeat",
        file: "microkit_futex_heartbeat.elf",
        build: |compiler, on, image| component(compiler, "heartbeat", "", on)?.run(on, image),
    },
    Part { name: "linux", file: LAYER_IMAGE, build: linux_layer },
    Part { name: "posix", file: "libmicrokit_posix.a", build: posix },
    Part { name: "picolibc", file: "picolibc.tar", build: picolibc },
];

impl Part {
    pub fn with_file(file: &str) -> Option<&'static Self> {
        PARTS.iter().find(|part| part.file == file)
    }

    /// Its name, or that of the part that stands in for it when a trace is wanted.
    pub fn name_for(&self, trace: bool) -> &'static str {
        if trace && self.name == "server" { "tracing-server" } else { self.name }
    }
}

/// Writes the part called `name` to `output`. An archive has it ready; any other tree builds it.
pub fn make_part(compiler: &mut Compiler, name: &str, on: &BoardDir, output: &Path) -> Result<()> {
    let part = PARTS.iter().find(|part| part.name == name).with_context(|| name.to_owned())?;
    let bytes = match Archive::at(&compiler.root) {
        Some(archive) => archive.part(on, part.file)?,
        None => {
            let work = tempfile::tempdir()?;
            let built = work.path().join(part.file);
            (part.build)(compiler, on, &built)?;
            read(&built)?
        }
    };
    write_if_changed(output, &bytes)
}

/// Like [`make_part`], but keeps a copy, and uses that until a source changes. Asking Cargo whether
/// three parts are up to date would take longer than booting a small program.
pub fn reuse_part(compiler: &mut Compiler, name: &str, on: &BoardDir, output: &Path) -> Result<()> {
    if Archive::at(&compiler.root).is_some() {
        return make_part(compiler, name, on, output);
    }
    let ours =
        ["components", "Cargo.toml", "Cargo.lock", ".cargo"].map(|it| compiler.root.join(it));
    let sdks = ["lib", "include/kernel"].map(|it| on.path.join(it));
    let sources = fingerprint(&[&ours[..], &sdks, &[env::current_exe()?]].concat());
    let hasher = BuildHasherDefault::<DefaultHasher>::default();
    let settings = ["RUSTFLAGS", "BARE_METAL_RUST"].map(env::var_os);
    let mark = hasher.hash_one((sources, settings)).to_le_bytes();

    // The mark is in the copy's own file, so that the two are replaced in one step.
    let copy = compiler.cache()?.join(format!("parts/{name}-{:016x}", hasher.hash_one(&on.path)));
    if let Some(bytes) = fs::read(&copy).unwrap_or_default().strip_suffix(&mark) {
        return write_if_changed(output, bytes);
    }
    make_part(compiler, name, on, output)?;
    write_if_changed(&copy, &[&read(output)?[..], &mark].concat())
}

fn component(compiler: &mut Compiler, name: &str, features: &str, on: &BoardDir) -> Result<Link> {
    Ok(Link::of([compiler.component(name, on.alike, features)?]))
}

fn timer(compiler: &mut Compiler, on: &BoardDir, image: &Path) -> Result<()> {
    let mut link = component(compiler, "timer", "", on)?;
    link.options.extend(on.define_label("microkit_futex_irq_ack_label", "IRQAckIRQ")?);
    link.run(on, image)?;
    let (compiled_for, wanted) = (timer_board_symbol(on.alike), timer_board_symbol(on.family()));
    if compiled_for != wanted {
        let rename = format!("--redefine-sym={compiled_for}={wanted}");
        output_of(llvm_tool("rust-objcopy", "llvm-objcopy").arg(rename).arg(image))?;
    }
    Ok(())
}

fn linux_layer(compiler: &mut Compiler, on: &BoardDir, image: &Path) -> Result<()> {
    let mut link = component(compiler, "linux", "", on)?;
    link.use_threads(&compiler.root, on)?;
    link.options.push(format!("--defsym=microkit_futex_base={LAYER_BASE:#x}"));
    link.options.extend([GATE_SYMBOL, LAUNCH_SYMBOL].map(|name| format!("--undefined={name}")));
    link.run(on, image)
}

/// The word that only the timer's image for this board has.
pub fn timer_board_symbol(board: impl Display) -> String {
    format!("microkit_futex_timer_for_{board}")
}

fn c_library(compiler: &mut Compiler, on: &BoardDir, output: &Path) -> Result<()> {
    let header = read(&compiler.root.join("components/client-c/include/microkit_futex.h"))?;
    let calls: Vec<_> = (str::from_utf8(&header)?.split('('))
        .filter_map(|before| before.rsplit(|c: char| !c.is_alphanumeric() && c != '_').next())
        .filter(|name| name.starts_with("mfutex_"))
        .collect();
    // The weak symbol gives way to that of Rust code in the PD that uses the client crate too.
    library(&[compiler.component("client-c", on.alike, "")?], &calls, &[PAGES_SYMBOL], output)
}
