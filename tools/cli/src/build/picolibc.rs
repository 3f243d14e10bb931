//! Builds the C library of threaded programs, from the sources in the crate `picolibc`.
//!
//! That takes about a minute for an architecture, so the result is kept beside Cargo's output.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::compile::Compiler;
use super::link::static_library;
use super::sdk::BoardDir;
use super::tools::{output_of, read, write_if_changed};

/// A backtrace needs these of every function that it passes through, with or without `-g`.
pub(super) const UNWIND_TABLES: &str = "-fasynchronous-unwind-tables";
/// In CMake's build folder.
const LIBRARY: &str = "picolibc/libc.a";

/// The folder, with its `Cargo.toml`, of a package that the workspace at `root` depends on. Cargo
/// fetches it if need be.
pub fn package_folder(root: &Path, name: &str) -> Result<PathBuf> {
    let arguments = ["metadata", "--quiet", "--format-version=1"];
    let metadata = output_of(Command::new("cargo").current_dir(root).args(arguments))?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    (metadata["packages"].as_array().into_iter().flatten())
        .find(|package| package["name"] == name)
        .and_then(|package| Some(Path::new(package["manifest_path"].as_str()?).parent()?.into()))
        .with_context(|| format!("{} does not depend on {name}", root.display()))
}

/// Writes a tar file of `include`, `libc.a` with libm in it, and the licence.
pub(super) fn picolibc(compiler: &mut Compiler, on: &BoardDir, output: &Path) -> Result<()> {
    let component = compiler.root.join("components/posix");
    let architecture = on.alike.architecture();
    let target = format!("--target={architecture}-none-elf");
    let flags = [&target, on.alike.value("c_flags"), UNWIND_TABLES].join(" ");

    let mut inputs = DefaultHasher::new();
    let manifest = String::from_utf8(read(&component.join("Cargo.toml"))?)?;
    let version = manifest.lines().find(|line| line.starts_with("picolibc"));
    let clang = output_of(Command::new("clang").arg("-dumpversion"))?;
    (&flags, version, clang, read(&component.join("libc/CMakeLists.txt"))?).hash(&mut inputs);

    let cache = compiler.cache()?;
    let cached = cache.join(format!("picolibc-{architecture}-{:016x}.tar", inputs.finish()));
    if !cached.is_file() {
        eprintln!("building picolibc for {architecture}, which is done only once");
        let work = tempfile::tempdir()?;
        let sources = package_folder(&compiler.root, "picolibc")?.join("third_party/picolibc");
        build(&component.join("libc"), &sources, architecture, &flags, work.path())?;

        let (built, tar) = (work.path().join("picolibc"), work.path().join("picolibc.tar"));
        let mut command = Command::new("tar");
        // These three cannot be compiled.
        command.args(
            ["regdef.h", "utmp.h", "sys/custom_file.h"].map(|it| format!("--exclude=include/{it}")),
        );
        command.arg("-cf").arg(&tar).arg("-C").arg(&built).arg("libc.a");
        command.arg("-C").arg(built.join("picolibc")).arg("include");
        output_of(command.arg("-C").arg(&sources).arg("COPYING.picolibc"))?;
        // It appears in one step, so that two commands may do this at once.
        write_if_changed(&cached, &read(&tar)?)?;
    }
    Ok(fs::copy(cached, output).map(drop)?)
}

fn build(project: &Path, sources: &Path, architecture: &str, flags: &str, at: &Path) -> Result<()> {
    let processor = if architecture == "riscv64" { "riscv" } else { architecture };
    let mut configure = Command::new("cmake");
    // The user's toolchain file would call `cc`, which may be what is waiting for this library.
    configure.env_remove("CMAKE_TOOLCHAIN_FILE");
    configure.arg("-S").arg(project).arg("-B").arg(at).args(["-G", "Ninja"]).args([
        format!("-DPICOLIBC={}", sources.display()),
        format!("-DCMAKE_SYSTEM_PROCESSOR={processor}"),
        format!("-DCMAKE_C_FLAGS={flags} -nostdlibinc -w"),
        format!("-DCMAKE_ASM_FLAGS={flags}"),
    ]);
    // The host's `ar` may not know ELF. So CMake's probes archive nothing, and Ninja makes only objects.
    configure.args([
        "-DCMAKE_AR=/usr/bin/true",
        "-DCMAKE_RANLIB=/usr/bin/true",
        "-DCMAKE_C_COMPILER_FORCED=ON",
    ]);
    quietly(&mut configure)?;

    let ninja =
        |arguments: &[&str]| quietly(Command::new("ninja").arg("-C").arg(at).args(arguments));
    let inputs = ninja(&["-t", "query", LIBRARY])?;
    let objects: Vec<_> = inputs.lines().map(str::trim).filter(|it| it.ends_with(".obj")).collect();
    ensure!(!objects.is_empty(), "ninja names no object of {LIBRARY}");
    ninja(&objects)?;
    static_library(&Vec::from_iter(objects.iter().map(|it| at.join(it))), &at.join(LIBRARY))
}

/// CMake and Ninja say a great deal, which is of interest only if they fail.
fn quietly(command: &mut Command) -> Result<String> {
    let output = command.output().context("building picolibc needs cmake and ninja")?;
    let [said, errors] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    ensure!(output.status.success(), "cannot build picolibc:\n{said}{errors}");
    Ok(said.into_owned())
}
