//! QEMU's command line, and the guest's view of time that follows from it.

use std::env;
use std::path::Path;

use crate::{Board, Image, Platform};

const GIGAHERTZ: u64 = 1_000_000_000;

/// The program and its arguments.
pub fn command_line(image: &Image) -> Vec<String> {
    let Platform { board, config } = image.platform;
    let mut line = vec![format!("qemu-system-{}", board.architecture())];
    let mut add = |words: &str| line.extend(words.split_whitespace().map(String::from));

    add("-nodefaults -display none -serial stdio -no-reboot -m 2G -rtc clock=vm");
    add(&format!("-smp {}", config.cores()));
    add(match board {
        Board::Aarch64 => "-machine virt,virtualization=on -cpu cortex-a53",
        Board::Riscv64 => "-machine virt",
        Board::X86_64 => "-cpu qemu64,+fsgsbase,+pdpe1gb,+xsave,+xsaveopt",
    });
    if image.icount {
        add("-icount shift=0,sleep=off");
    }
    for port in &image.console_ports {
        add(&format!("-chardev file,id=pd{port},path=/dev/stdout,append=on"));
        add(&format!("-device isa-debugcon,iobase={port},chardev=pd{port}"));
    }
    add(&env::var("QEMU_FLAGS").unwrap_or_default());

    let path = image.path.display().to_string();
    let listed = in_list(&image.path);
    line.extend(match board {
        Board::Aarch64 => {
            vec!["-device".into(), format!("loader,file={listed},addr=0x70000000,cpu-num=0")]
        }
        Board::Riscv64 => vec!["-kernel".into(), path],
        Board::X86_64 => {
            let kernel = image.sdk_folder.join("elf/sel4_32.elf").display().to_string();
            vec!["-kernel".into(), kernel, "-initrd".into(), listed]
        }
    });
    line
}

/// Where QEMU takes a list, it reads two commas as one that is part of the name.
pub fn in_list(path: &Path) -> String {
    path.display().to_string().replace(',', ",,")
}

/// The frequency of the counter behind `pd::clock`.
pub fn counter_frequency(platform: Platform, icount: bool) -> u64 {
    match platform.board {
        Board::Aarch64 => 62_500_000,
        Board::Riscv64 => 10_000_000,
        Board::X86_64 if icount => GIGAHERTZ,
        Board::X86_64 => host_counter_frequency(),
    }
}

/// On an x86 host, the guest's time-stamp counter is the host's.
#[cfg(target_arch = "x86_64")]
fn host_counter_frequency() -> u64 {
    use std::time::{Duration, Instant};

    // SAFETY: every x86-64 processor has the instruction.
    let counter = || unsafe { std::arch::x86_64::_rdtsc() };
    // The tightest of several readings, since the host may interrupt any one.
    let sample = || {
        let readings = (0..16).map(|_| (counter(), Instant::now(), counter()));
        readings.min_by_key(|(before, _, after)| after.wrapping_sub(*before)).expect("16 readings")
    };
    let (first, start, _) = sample();
    std::thread::sleep(Duration::from_millis(30));
    let (last, end, _) = sample();
    ((last - first) as f64 / (end - start).as_secs_f64()) as u64
}

/// On other hosts, QEMU counts nanoseconds.
#[cfg(not(target_arch = "x86_64"))]
fn host_counter_frequency() -> u64 {
    GIGAHERTZ
}
