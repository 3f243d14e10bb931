//! What `wire --threads` makes of a Linux executable, with a layer that has only its symbols.

use std::fs;
use std::path::Path;

use clap::Parser;
use microkit_futex_abi::linux::{File, GATE_SYMBOL, LAUNCH_SYMBOL, LAYER_BASE, Launch, Span};
use microkit_futex_abi::program::{PROGRAM_SYMBOL, Program};
use microkit_futex_abi::setup::PAGES_SYMBOL;
use microkit_futex_cli::linux::{Executable, LAYER_IMAGE};
use microkit_futex_cli::wire::{Error, Settings, Wired, wire_with};
use object::{Object, ObjectSymbol};
use tempfile::TempDir;
use zerocopy::FromBytes;

use crate::programs::{link, source};

const THREADS: &str = "--threads=app:2";

fn layer(architecture: &str) -> Vec<u8> {
    let source = format!(
        ".globl microkit_futex_boot\nmicrokit_futex_boot: nop\n{GATE_SYMBOL}: nop\n\
         .section .bss.microkit_futex_program, \"aw\", %nobits\n\
         {PROGRAM_SYMBOL}: .space {}\n{PAGES_SYMBOL}: .space 8\n\
         .data\n.balign 8\n{LAUNCH_SYMBOL}: .space {}\n",
        size_of::<Program>(),
        size_of::<Launch>()
    );
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/embedded/components/thread/threads.ld");
    let base = format!("-Wl,--defsym=microkit_futex_base={LAYER_BASE:#x}");
    link(architecture, &source, &["-static", "-Wl,-znorelro,--build-id=none", &base, "-T", script])
}

/// Holds a static-PIE executable and its layer.
fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let program = link("aarch64", source("aarch64"), &["-static-pie"]);
    fs::write(folder.path().join("app"), program).unwrap();
    fs::write(folder.path().join(LAYER_IMAGE), layer("aarch64")).unwrap();
    folder
}

fn wire(folder: &TempDir, map: &str, options: &[&str]) -> Result<Wired, Error> {
    let system = format!(
        "<system>\n<memory_region name='locks' size='0x1000' />\n\
         <protection_domain name='app' priority='10'>\n<program_image path='app' />\n\
         <map mr='locks' {map} />\n</protection_domain>\n</system>"
    );
    let mut settings = Settings::try_parse_from([&["wire", "--region=locks"], options].concat());
    let settings = settings.as_mut().unwrap();
    settings.options.search_paths.push(folder.path().into());
    wire_with(Path::new("app.system"), system.as_bytes(), settings)
}

/// What the supervisor finds from `address` to the end of its region.
fn memory(wired: &Wired, address: u64) -> &[u8] {
    let document = roxmltree::Document::parse(&wired.system).unwrap();
    let named = |name| document.descendants().find(|it| it.attribute("name") == Some(name));
    let found = named("futex_supervisor_app").unwrap().children().find_map(|map| {
        let start = u64::from_str_radix(map.attribute("vaddr")?.strip_prefix("0x")?, 16).ok()?;
        let path = named(map.attribute("mr")?)?.attribute("prefill_path")?;
        let (_, bytes) = wired.files.iter().find(|(name, _)| name == path)?;
        bytes.get(address.checked_sub(start)? as usize..).filter(|rest| !rest.is_empty())
    });
    found.unwrap_or_else(|| panic!("nothing is at {address:#x}"))
}

fn address_of(file: &[u8], symbol: &str) -> u64 {
    object::File::parse(file).unwrap().symbol_by_name(symbol).unwrap().address()
}

#[test]
fn the_launch_has_the_arguments_the_environment_and_the_files() {
    let folder = folder();
    let at = folder.path().display();
    fs::create_dir_all(folder.path().join("data/deep")).unwrap();
    std::os::unix::fs::symlink("..", folder.path().join("data/deep/loop")).unwrap();
    for (path, text) in [("input", "typed"), ("data/one", "1"), ("data/deep/two", "22")] {
        fs::write(folder.path().join(path), text).unwrap();
    }
    let (input, files) =
        (format!("--stdin=app:{at}/input"), format!("--file=app:{at}/data/deep/.."));
    let options = [
        THREADS,
        "--arg=app:a:b",
        "--arg=app:",
        "--env=app:B=old",
        "--env=app:A=x=y",
        "--env=app:B=new",
        "--env=app:CARGO_PKG_NAME",
        "--env=app:NO_SUCH_VARIABLE",
        &input,
        &files,
    ];
    let wired = wire(&folder, "vaddr='0x2000000'", &options).unwrap();

    let launch = memory(&wired, address_of(&layer("aarch64"), LAUNCH_SYMBOL));
    let launch = Launch::read_from_prefix(launch).unwrap().0;
    let text = |span: Span| str::from_utf8(&memory(&wired, span.address)[..span.count as usize]);
    assert_eq!(text(launch.arguments), Ok("app\0a:b\0\0"));
    assert_eq!(text(launch.environment), Ok("A=x=y\0B=new\0CARGO_PKG_NAME=microkit-futex-cli\0"));
    assert_eq!(text(launch.input), Ok("typed"));
    let files = memory(&wired, launch.files.address).chunks(size_of::<File>());
    let files =
        files.take(launch.files.count as usize).map(|it| File::read_from_bytes(it).unwrap());
    let files =
        files.map(|it| format!("{} {}", text(it.path).unwrap(), text(it.contents).unwrap()));
    assert_eq!(
        Vec::from_iter(files),
        [format!("{at}/data/deep/two 22"), format!("{at}/data/one 1")]
    );

    let file = fs::read(folder.path().join("app")).unwrap();
    assert_eq!(launch.entry, address_of(&file, "_start") + Executable::parse(&file).unwrap().bias);
    assert_eq!(memory(&wired, launch.program_headers.address)[..56], file[64..120]);
}

#[test]
fn a_setvar_names_the_executable_s_variable_where_it_is_loaded() {
    let folder = folder();
    let wired = wire(&folder, "vaddr='0x2000000' setvar_vaddr='word'", &[THREADS]).unwrap();
    let (_, stub) = wired.files.iter().find(|(name, _)| name.ends_with("thread-0.elf")).unwrap();
    let file = fs::read(folder.path().join("app")).unwrap();
    let word = address_of(&file, "word") + Executable::parse(&file).unwrap().bias;
    assert!(stub.windows(8).any(|bytes| bytes == word.to_le_bytes()));
}

#[test]
fn each_mistake_is_named_with_its_fix() {
    let folder = folder();
    let refused = |map: &str, options: &[&str], cause: &str, fix: &str| {
        let error = wire(&folder, map, options).expect_err(cause);
        assert!(error.cause.contains(cause) && error.fix.contains(fix), "{error}");
    };
    let map = "vaddr='0x2000000'";
    refused(map, &[], "is a Linux executable", "--threads app:N");
    refused(map, &[THREADS, "--arg=other:x"], "--arg", "app");
    refused(map, &[THREADS, "--file=app:missing"], "cannot read missing", "exists");
    refused("vaddr='0x400000'", &[THREADS], "over its own program", "clear");
    refused("vaddr='0x60000000'", &[THREADS], "over its own program", "clear");
    refused(&format!("{map} setvar_vaddr='fail'"), &[THREADS], "not a writable", "uintptr_t");
    fs::write(folder.path().join(LAYER_IMAGE), layer("x86_64")).unwrap();
    refused(map, &[THREADS], "another architecture", "microkit-futex build linux");
    fs::remove_file(folder.path().join(LAYER_IMAGE)).unwrap();
    refused(map, &[THREADS], "is missing", "microkit-futex build linux");
}
