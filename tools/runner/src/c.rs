//! Programs and systems that are written in C.

use std::path::{self, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::{Board, Platform, Sdk, output_of, root};

/// What clang needs to make objects that link with a board's libmicrokit.
fn clang_options(board: Board) -> &'static [&'static str] {
    match board {
        Board::Aarch64 => &["--target=aarch64-none-elf", "-mstrict-align"],
        Board::X86_64 => &["--target=x86_64-none-elf"],
        Board::Riscv64 => {
            &["--target=riscv64-none-elf", "-march=rv64imafdc", "-mabi=lp64d", "-mno-relax"]
        }
    }
}

/// Builds the C library in `folder`, as a user's make does.
pub fn library(sdk: &Sdk, platform: Platform, folder: &Path) -> Result<PathBuf> {
    let library = folder.join("libmicrokit_futex.a");
    let mut script = Command::new(root().join("components/client-c/build.sh"));
    output_of(script.arg("library").arg(sdk.folder(platform)?).arg(&library))?;
    Ok(library)
}

/// Compiles every C file in `sources` into `folder`, and returns the objects and the C library.
pub(crate) fn compile(
    sdk: &Sdk,
    platform: Platform,
    sources: &Path,
    folder: &Path,
) -> Result<Vec<PathBuf>> {
    let mut files = vec![library(sdk, platform, folder)?];
    for entry in sources.read_dir()? {
        let source = entry?.path();
        if source.extension().is_some_and(|extension| extension == "c") {
            let object = folder.join(source.file_name().context("no name")?).with_extension("o");
            output_of(
                Command::new("clang")
                    .args(clang_options(platform.board))
                    .args(["-std=gnu11", "-ffreestanding", "-O1", "-Wall", "-Werror", "-c", "-I"])
                    .arg(sdk.folder(platform)?.join("include"))
                    .arg("-I")
                    .arg(root().join("components/client-c/include"))
                    .args([&source, Path::new("-o"), &object]),
            )?;
            files.push(object);
        }
    }
    files.sort();
    Ok(files)
}

/// Has a system's own Makefile put `loader.img` in `folder`.
pub(crate) fn make(
    sdk: &Sdk,
    platform: Platform,
    trace: bool,
    makefile: &Path,
    folder: &Path,
) -> Result<()> {
    output_of(
        Command::new("make")
            .current_dir(makefile.parent().context("no folder")?)
            // The runner's own make must not lend it its variables or its job server.
            .env_remove("MAKEFLAGS")
            .env("MICROKIT_FUTEX", root())
            .env("MICROKIT_SDK", sdk.path())
            .env("MICROKIT_BOARD", platform.board.to_string())
            .env("MICROKIT_CONFIG", platform.config.to_string())
            .env("TRACE", if trace { "yes" } else { "no" })
            .env("BUILD_DIR", path::absolute(folder)?),
    )
    .map(drop)
}
