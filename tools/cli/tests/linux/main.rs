//! The rewriter of Linux executables, and what `wire` makes of one. `tests/run` boots the same programs.
//!
//! In those, the start of a label says what must become of the bytes after it: `jumps_` is a call that
//! needs no trap, `traps_` is one that does, and `stays_` only looks like a call.

mod programs;
mod wiring;

use microkit_futex_abi::linux::LAYER_BASE;
use microkit_futex_cli::linux::{Executable, Rewritten, Unfit, is_microkit_image};
use object::{Object, ObjectSegment, ObjectSymbol};
use programs::{ARCHITECTURES, link, source};

fn rewrite(file: &[u8]) -> Result<Rewritten, Unfit> {
    Executable::parse(file)?.rewrite(LAYER_BASE as u32)
}

fn bytes_at(rewritten: &Rewritten, address: u64, size: usize) -> &[u8] {
    let area = rewritten.areas.iter().find(|area| area.range.contains(&address)).unwrap();
    &area.bytes[(address - area.range.start) as usize..][..size]
}

/// Checks what the labels of `labelled` claim of `file`, which may be the same but stripped.
fn check_labels(labelled: &[u8], file: &[u8]) {
    let (rewritten, bias) = (rewrite(file).unwrap(), Executable::parse(file).unwrap().bias);
    let elf = object::File::parse(labelled).unwrap();
    let mut calls = 0;
    for symbol in elf.symbols() {
        let (name, address) = (symbol.name().unwrap(), symbol.address() + bias);
        if name.starts_with("stays_") {
            let original =
                elf.segments().find_map(|it| it.data_range(symbol.address(), 4).unwrap());
            assert_eq!(Some(bytes_at(&rewritten, address, 4)), original, "{name}");
        } else if name.starts_with("jumps_") || name.starts_with("traps_") {
            calls += 1;
            assert!(rewritten.sites.iter().any(|link| link.to == address), "{name} was missed");
            let traps = rewritten.traps.iter().any(|it| it.from == address || it.to == address + 4);
            assert_eq!(traps, name.starts_with("traps_"), "{name}");
        }
    }
    assert!(calls > 2 && calls == rewritten.sites.len());
}

#[test]
fn every_call_is_replaced_and_nothing_else_whether_stripped_or_not_and_at_any_address() {
    for architecture in ARCHITECTURES {
        for kind in ["-static", "-static-pie"] {
            let labelled = link(architecture, source(architecture), &[kind]);
            check_labels(&labelled, &labelled);
            check_labels(&labelled, &link(architecture, source(architecture), &[kind, "-s"]));
        }
    }
}

#[test]
fn symbols_mark_data_that_nothing_else_tells_from_a_call() {
    for (architecture, call) in
        [("aarch64", "0xd4000001"), ("riscv64", "0x73"), ("x86_64", "0x050f")]
    {
        let source = format!(
            ".globl _start\n_start: .rept 8\nnop\n.endr\n\
             .type table, %object\n.size table, 4\ntable: .long {call}\n.rept 8\nnop\n.endr\n"
        );
        let sites = |options| rewrite(&link(architecture, &source, options)).unwrap().sites.len();
        assert_eq!([sites(&["-static"]), sites(&["-static", "-s"])], [0, 1], "{architecture}");
    }
}

#[test]
fn only_pages_with_instructions_can_be_executed() {
    let source = ".globl _start\n_start: svc #0\n.section .rodata\n.space 0x8000\n";
    let file = link("aarch64", source, &["-static", "-Wl,--no-rosegment"]);
    let areas = rewrite(&file).unwrap().areas;
    let executable = areas.iter().filter(|area| area.is_executable);
    assert_eq!(executable.map(|area| area.bytes.len()).collect::<Vec<_>>(), [0x1000; 2]);
}

#[test]
fn a_call_beyond_a_branch_s_reach_traps_both_ways() {
    let source = ".globl _start\n_start: svc #0\n.bss\n.space 0x9000000\n";
    let file =
        link("aarch64", source, &["-static", "-Wl,--image-base=0x1000,-zmax-page-size=0x1000"]);
    let Rewritten { entry, sites, traps, .. } = rewrite(&file).unwrap();
    let (stub, traps) = (sites[0].from, traps.iter().map(|it| (it.from, it.to)));
    assert_eq!(traps.collect::<Vec<_>>(), [(entry, stub), (stub + 20, entry + 4)]);
}

#[test]
fn an_unfit_file_is_refused_with_its_cause_and_a_fix() {
    let program = |options| link("x86_64", source("x86_64"), options);
    let sound = program(&["-static"]);
    let changed =
        |at: usize, bytes: &[u8]| [&sound[..at], bytes, &sound[at + bytes.len()..]].concat();
    let too_high = program(&["-static", "-Wl,--image-base=0x60000000"]);
    for (file, cause, fix) in [
        (program(&["-pie"]), "dynamically linked", "-static"),
        (program(&["-c", "-Qunused-arguments"]), "an object", "-static"),
        (link("i386", ".globl _start\n_start: ret\n", &["-static"]), "32-bit", "64-bit"),
        (changed(5, &[2]), "big-endian", "little-endian"),
        (changed(7, &[9]), "another operating system", "Linux"),
        (changed(18, &[21]), "another processor", "RISC-V"),
        (changed(40, &[0; 8]), "no section headers", "sstrip"),
        (too_high, "the layer", "-Ttext-segment"),
        (b"#!/bin/sh\n".into(), "a script", "executable"),
        (Vec::new(), "not an ELF file", "executable"),
    ] {
        let unfit = rewrite(&file).err().expect(cause);
        assert!(unfit.cause.contains(cause) && unfit.fix.contains(fix), "{unfit}");
    }
    for length in 4..sound.len() {
        assert!(rewrite(&sound[..length]).is_err_and(|it| it.cause.contains("truncated")));
    }
}

#[test]
fn a_damaged_file_never_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    for architecture in ARCHITECTURES {
        let source = source(architecture).replace("0x110000", "0x10");
        let sound = link(architecture, &source, &["-static"]);
        let accepted = (0..500).filter(|_| {
            let mut damaged = sound.clone();
            (0..4).for_each(|_| damaged[random.usize(..sound.len())] = random.u8(..));
            rewrite(&damaged).is_ok()
        });
        assert!((1..500).contains(&accepted.count()));
    }
}

#[test]
fn a_pd_s_image_is_not_taken_for_a_linux_executable() {
    let plain = ".globl _start\n_start: nop\n";
    assert!(!is_microkit_image(&link("aarch64", plain, &["-static"])));
    let with_symbol = format!("{plain}.data\nmicrokit_passive: .byte 0\n");
    assert!(is_microkit_image(&link("aarch64", &with_symbol, &["-static"])));
}
