//! Changes one fact at a time in a copy of the SDK. The builder must refuse each copy, and say why.

use std::fs;
use std::process::Command;

use libtest_mimic::Trial;
use microkit_futex_cli::board::{Config, Platform};
use microkit_futex_cli::build::{BoardDir, Sdk};

use super::sdk;

/// The board, the file, the text that is replaced, its replacement, and what the error must say.
const CHANGES: &[[&str; 5]] = &[
    [
        "qemu_virt_aarch64",
        "include/microkit.h",
        "BASE_IRQ_CAP 138",
        "BASE_IRQ_CAP 139",
        "BASE_IRQ_CAP is 139 in the headers, not 138",
    ],
    ["qemu_virt_aarch64", "include/microkit.h", "BASE_TCB_CAP", "BASE_CHILD_CAP", "BASE_TCB_CAP"],
    [
        "qemu_virt_aarch64",
        "include/sel4/syscall.h",
        "seL4_SysYield = -11",
        "seL4_SysYield = -99",
        "seL4_SysYield is -99",
    ],
    [
        "qemu_virt_aarch64",
        "include/sel4/sel4_arch/types.h",
        "x6, x7",
        "x7, x6",
        "seL4_UserContext, x7",
    ],
    [
        "qemu_virt_aarch64",
        "include/kernel/gen_config.h",
        "CONFIG_EXPORT_PTMR_USER",
        "CONFIG_OTHER",
        "CONFIG_EXPORT_PTMR_USER is unset",
    ],
    [
        "qemu_virt_aarch64",
        "invocations_all.json",
        "\"TCBSuspend\": 12",
        "\"TCBSuspend\": 77",
        "TCBSuspend is 77 in the label table",
    ],
    [
        "qemu_virt_aarch64",
        "lib/libmicrokit.a",
        "microkit_have_signal",
        "microkit_have_signed",
        "libmicrokit lacks microkit_have_signal",
    ],
    [
        "qemu_virt_riscv64",
        "include/kernel/gen_config.h",
        "FREQUENCY  10000000",
        "FREQUENCY  20000000",
        "CONFIG_TIMER_FREQUENCY is 20000000",
    ],
    [
        "x86_64_generic",
        "invocations_all.json",
        "X86IOPortOut8",
        "X86PortOut8",
        "lacks X86IOPortOut8",
    ],
    [
        "x86_64_generic",
        "include/sel4/bootinfo_types.h",
        "TSC_FREQ       = 5",
        "TSC_FREQ = 9",
        "X86_TSC_FREQ is 9",
    ],
];

pub fn trials(has_tools: bool) -> Vec<Trial> {
    let changed = CHANGES.iter().enumerate().map(|(number, change)| {
        let trial = Trial::test(format!("a_changed_fact_is_named::{number}"), || {
            refuses(change);
            Ok(())
        });
        trial.with_ignored_flag(
            !has_tools || !sdk().join("board").join(change[0]).join("debug").is_dir(),
        )
    });
    let unchanged = Platform::every(&Config::ALL).map(|platform| {
        let trial = Trial::test(format!("the_facts_hold::{platform}"), move || {
            Sdk { path: sdk() }
                .board(platform)
                .map(drop)
                .map_err(|error| format!("{error:#}").into())
        });
        trial.with_ignored_flag(!has_tools || !sdk().join(format!("board/{platform}")).is_dir())
    });
    changed.chain(unchanged).collect()
}

fn refuses(&[board, file, old, new, complaint]: &[&str; 5]) {
    let folder = tempfile::tempdir().unwrap();
    let (original, copy) = (sdk().join("board").join(board), folder.path().join(board));
    fs::create_dir(&copy).unwrap();
    assert!(
        Command::new("cp")
            .arg("-R")
            .arg(original.join("debug"))
            .arg(&copy)
            .status()
            .unwrap()
            .success()
    );

    let path = copy.join("debug").join(file);
    let mut bytes = fs::read(&path).unwrap();
    let find = |bytes: &[u8]| bytes.windows(old.len()).position(|it| it == old.as_bytes());
    assert!(find(&bytes).is_some(), "{file} has no {old}");
    while let Some(at) = find(&bytes) {
        bytes.splice(at..at + old.len(), new.bytes());
    }
    // The SDK's files may be read-only.
    fs::remove_file(&path).and_then(|()| fs::write(&path, bytes)).unwrap();

    let error = format!("{:#}", BoardDir::open(&copy.join("debug")).unwrap_err());
    assert!(error.contains(complaint), "{error}");
}
