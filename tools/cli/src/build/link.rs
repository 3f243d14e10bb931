//! Links program images, and libraries for C.

use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use ar_archive_writer::{
    ArchiveKind, DEFAULT_OBJECT_READER, NewArchiveMember, write_archive_to_stream,
};

use super::sdk::BoardDir;
use super::stamp::Stamp;
use super::tools::{llvm_tool, output_of, read};

/// The name, in a library, of the object that holds its Rust.
pub(super) const OBJECT: &str = "microkit_futex.o";

/// What the linker makes a program image from, besides libmicrokit.
#[derive(Clone, Debug, Default)]
pub struct Link {
    /// Objects and static libraries. Of two libraries with one symbol, the earlier provides it.
    pub files: Vec<PathBuf>,
    /// More for the linker, which come after the files and may name further libraries.
    pub options: Vec<String>,
    /// A linker script in place of the SDK's.
    pub script: Option<PathBuf>,
    /// Whether the files have an entry point of their own, and so do without libmicrokit.
    pub without_libmicrokit: bool,
    /// The prefix of a GNU linker to use in place of LLD.
    pub toolchain: Option<String>,
}

impl Link {
    pub fn of(files: impl IntoIterator<Item = PathBuf>) -> Self {
        Self { files: files.into_iter().collect(), ..Self::default() }
    }

    pub fn run(&self, on: &BoardDir, image: &Path) -> Result<()> {
        let mut linker =
            self.toolchain.as_ref().map_or_else(lld, |prefix| Command::new(format!("{prefix}ld")));
        // The SDK's script names neither .rodata.*, .data.* nor .got. The linker puts each after the
        // section that is most like it, and so in the right segment.
        linker.args(["--gc-sections", "--script"]);
        linker.arg(self.script.clone().unwrap_or(on.path.join("lib/microkit.ld")));
        linker.arg("--start-group");
        linker.args((!self.without_libmicrokit).then(|| on.path.join("lib/libmicrokit.a")));
        linker.args(&self.files).args(&self.options).arg("--end-group");
        output_of(linker.args(Stamp::options(on)).arg("-o").arg(image)).map(drop)
    }
}

pub(super) fn lld() -> Command {
    let mut command = llvm_tool("rust-lld", "ld.lld");
    command.args(["-flavor", "gnu", "-znorelro"]);
    command
}

/// Makes of `files` a static library that defines `exports` and `weak_exports`, and nothing else.
///
/// Rust's archive also offers memcpy, the compiler's builtins and a libm, which on x86-64 take their
/// floats in integer registers. A linker would give those to the user's C in place of the libc's. So
/// this links the exports with what they use into one object, and hides the rest.
pub fn library(
    files: &[PathBuf],
    exports: &[&str],
    weak_exports: &[&str],
    output: &Path,
) -> Result<()> {
    let work = tempfile::tempdir()?;
    let object = work.path().join(OBJECT);
    one_object(files, exports, weak_exports, false, &object)?;
    static_library(&[object], output)
}

/// The object of a [`library`]. It has no debug information, but for the unwind tables if it `keeps_frames`.
pub(super) fn one_object(
    files: &[PathBuf],
    exports: &[&str],
    weak_exports: &[&str],
    keeps_frames: bool,
    object: &Path,
) -> Result<()> {
    let each = |option: &str, names: &[&str]| -> Vec<_> {
        names.iter().map(|name| format!("--{option}={name}")).collect()
    };
    let exports = [exports, weak_exports].concat();
    // Each function keeps a section of its own, for the user's --gc-sections. An older GNU ld cannot
    // read a newer LLVM's bitcode, RISC-V attributes or debug information. Collecting sections here would
    // drop `.eh_frame`, to which nothing refers.
    output_of(
        (lld().args(["--relocatable", "--unique"]))
            .args(if keeps_frames { &[][..] } else { &["--gc-sections", "--strip-debug"] })
            .args(each("undefined", &exports))
            .args(files)
            .arg("-o")
            .arg(object),
    )?;
    output_of(
        (llvm_tool("rust-objcopy", "llvm-objcopy").args(each("keep-global-symbol", &exports)))
            .args(each("weaken-symbol", weak_exports))
            .args(["--strip-debug", "--keep-section=.debug_frame"])
            .args(["--remove-section=.riscv.attributes", "--wildcard", "--remove-section=.llvm*"])
            .arg(object),
    )
    .map(drop)
}

/// Writes a static library of ELF objects, with its index. The host's `ar` may not know ELF.
pub(super) fn static_library(objects: &[PathBuf], output: &Path) -> Result<()> {
    let member = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().display().to_string();
        Ok(NewArchiveMember::new(read(path)?, &DEFAULT_OBJECT_READER, name))
    };
    let members = objects.iter().map(member).collect::<Result<Vec<_>>>()?;
    let mut bytes = Cursor::new(Vec::new());
    write_archive_to_stream(&mut bytes, &members, ArchiveKind::Gnu, false, None)?;
    Ok(std::fs::write(output, bytes.into_inner())?)
}
