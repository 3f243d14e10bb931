//! Runs the host's programs, and reads and writes their files.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use anyhow::{Context, Result, ensure};

/// Runs a command that must succeed, and returns its output. Its errors go to the terminal.
pub fn output_of(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    // Make names its job server there, but has not opened it for this process.
    let output = (command.env_remove("MAKEFLAGS").env_remove("MFLAGS").stderr(Stdio::inherit()))
        .output()
        .with_context(|| format!("cannot run {program}"))?;
    ensure!(output.status.success(), "{program} failed ({})", output.status);
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The Rust toolchain's copy of an LLVM tool, which can read all that its compiler writes. Failing
/// that, the system's.
pub fn llvm_tool(rust_name: &str, usual_name: &str) -> Command {
    static LIBRARIES: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
        let output = Command::new("rustc").args(["--print", "target-libdir"]).output().ok()?;
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim_end().into())
    });
    match LIBRARIES.as_ref().map(|at| (at, at.with_file_name("bin").join(rust_name))) {
        Some((libraries, tool)) if tool.is_file() => {
            let mut command = Command::new(tool);
            // Some releases of rust-objcopy cannot find the toolchain's LLVM by themselves.
            let variable = if cfg!(target_os = "macos") {
                "DYLD_FALLBACK_LIBRARY_PATH"
            } else {
                "LD_LIBRARY_PATH"
            };
            command.env(variable, libraries.join("../../.."));
            command
        }
        _ => Command::new(usual_name),
    }
}

/// Reads a file, or says which it could not.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Replaces a file in one step, and leaves alone one that would not change, so that make relinks
/// nothing. Programs and scripts become executable.
pub fn write_if_changed(path: &Path, bytes: &[u8]) -> Result<()> {
    if fs::read(path).is_ok_and(|old| old == bytes) {
        return Ok(());
    }
    let write = || -> std::io::Result<()> {
        let whole = std::path::absolute(path)?;
        let folder = whole.parent().unwrap_or(&whole);
        fs::create_dir_all(folder)?;
        let starts = [&b"#!/"[..], b"\x7fELF", b"\xcf\xfa\xed\xfe"];
        let mode = if starts.iter().any(|start| bytes.starts_with(start)) { 0o777 } else { 0o666 };
        let mut builder = tempfile::Builder::new();
        let staged = builder.permissions(Permissions::from_mode(mode)).tempfile_in(folder)?;
        fs::write(&staged, bytes)?;
        Ok(staged.into_temp_path().persist(path)?)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
