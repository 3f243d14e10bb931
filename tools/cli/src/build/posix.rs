//! The libraries and headers of a threaded C program.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use object::read::archive::ArchiveFile;
use object::{FileFlags, Object, ObjectSymbol, SymbolScope};

use super::compile::Compiler;
use super::link::{OBJECT, one_object, static_library};
use super::parts::make_part;
use super::picolibc::UNWIND_TABLES;
use super::sdk::BoardDir;
use super::tools::{output_of, read};

/// What a C program needs to use POSIX threads and the C library.
#[derive(Clone, Debug)]
pub struct Posix {
    /// For clang, after those of [`BoardDir::c_compiler`].
    pub c_options: Vec<String>,
    /// The static libraries, in the order in which to link them.
    pub files: Vec<PathBuf>,
}

/// Puts the libraries and picolibc's headers in `folder`.
pub fn posix_library(compiler: &mut Compiler, on: &BoardDir, folder: &Path) -> Result<Posix> {
    let folder = std::path::absolute(folder)?;
    let c_options = unpack_picolibc(compiler, on, &folder)?;
    let files = ["libmicrokit_posix.a", "picolibc/libc.a"].map(|file| folder.join(file));
    make_part(compiler, "posix", on, &files[0])?;
    Ok(Posix { c_options, files: files.into() })
}

/// Returns the options for compiling against it.
fn unpack_picolibc(compiler: &mut Compiler, on: &BoardDir, folder: &Path) -> Result<Vec<String>> {
    let (tar, unpacked) = (folder.join("picolibc.tar"), folder.join("picolibc"));
    make_part(compiler, "picolibc", on, &tar)?;
    fs::create_dir_all(&unpacked).with_context(|| unpacked.display().to_string())?;
    // The files keep their ages, so make rebuilds nothing for this.
    output_of(Command::new("tar").arg("-oxf").arg(tar).arg("-C").arg(&unpacked))?;

    let components = std::path::absolute(compiler.root.join("components"))?;
    let mut options = Vec::from(["-fhosted", "-nostdlibinc", UNWIND_TABLES].map(String::from));
    // Ours add to picolibc's headers and the SDK's, by `#include_next`. Naming the SDK's folder here
    // makes the compiler ignore the `-I` that would put it first.
    let ours = ["posix", "thread", "client-c"].map(|name| components.join(name));
    for parent in ours.iter().chain([&unpacked, &on.path]) {
        options.push(format!("-isystem{}", parent.join("include").display()));
    }
    Ok(options)
}

/// Builds `components/posix`: its Rust as one object, and each of its C files as another.
pub(super) fn posix(compiler: &mut Compiler, on: &BoardDir, output: &Path) -> Result<()> {
    if let Some(built) = compiler.posix_libraries.get(on.alike.architecture()) {
        return Ok(fs::write(output, built)?);
    }
    let rust = compiler.component("posix", on.alike, "")?;
    let exports = exports(&read(&rust)?, on)?;
    let object = output.with_file_name(OBJECT);
    let exports = Vec::from_iter(exports.iter().map(String::as_str));
    one_object(&[rust], &exports, &[], true, &object)?;

    let work = output.with_extension("work");
    let mut options = unpack_picolibc(compiler, on, &work)?;
    // Without debug information the result does not depend on the temporary folder.
    options.extend(["-std=gnu11", "-Wall", "-g0", "-ffunction-sections"].map(String::from));
    let sources = ["c11", "exit", "glue", "malloc", "mman", "signals", "streams", "unsupported"]
        .map(|name| compiler.root.join(format!("components/posix/libc/{name}.c")));
    let objects = compiler.c(&sources, &options, on, &work)?;
    static_library(&[vec![object], objects].concat(), output)?;
    compiler.posix_libraries.insert(on.alike.architecture(), read(output)?);
    Ok(())
}

/// The symbols of a Rust archive that C may use: what the crates export, and the helpers that clang
/// calls for arithmetic that the processor lacks.
fn exports(archive: &[u8], on: &BoardDir) -> Result<Vec<String>> {
    // Rust's helpers for x86-64 take floats in integer registers, where C would not put them.
    let shares_floats = on.alike.architecture() != "x86_64";
    let is_helper = |name: &str| {
        let integers = ["si2", "di2", "ti2", "ti3", "ti4"].iter().any(|it| name.ends_with(it));
        let floats = ["sf", "df", "tf", "sc3", "dc3", "tc3"].iter().any(|it| name.contains(it));
        name.starts_with("__") && if floats { shares_floats } else { integers }
    };
    let (mut names, mut crate_abi) = (Vec::new(), None);
    for member in ArchiveFile::parse(archive)?.members() {
        // A member need not be aligned in the archive, and a copy is.
        let bytes = member?.data(archive)?.to_vec();
        let object = object::File::parse(&*bytes)?;
        // On RISC-V, the helpers that are written in C were built for an ABI that cannot be linked.
        let FileFlags::Elf { e_flags: abi, .. } = object.flags() else { continue };
        if *crate_abi.get_or_insert(abi) != abi {
            continue;
        }
        for symbol in object.symbols().filter(|it| it.is_global() && !it.is_undefined()) {
            let name = symbol.name()?;
            if symbol.scope() == SymbolScope::Dynamic || is_helper(name) {
                names.push(name.to_owned());
            }
        }
    }
    Ok(names)
}
