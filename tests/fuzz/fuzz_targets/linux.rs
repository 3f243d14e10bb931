//! The rewriter refuses a file, or gives it memory that can be mapped, in which no call is left.

#![no_main]

#[path = "../../../tools/cli/tests/linux/programs.rs"]
mod programs;

use microkit_futex_abi::linux::LAYER_BASE;
use microkit_futex_cli::board::Board;
use microkit_futex_cli::linux::{Executable, Rewritten, is_microkit_image};

/// The large gaps would make every run slow. A large `.bss` and a low base put the stubs as far away.
fn seeds() -> impl Iterator<Item = Vec<u8>> {
    programs::ARCHITECTURES.into_iter().flat_map(|architecture| {
        let source = programs::source(architecture).replace("0x110000", "0x10");
        let source = source + ".bss\n.space 0x200000\n";
        let low = ["-static", "-Wl,--image-base=0x1000,-zmax-page-size=0x1000"];
        [&low[..], &["-static-pie", "-s"]].map(|it| programs::link(architecture, &source, it))
    })
}

libfuzzer_sys::fuzz_target!(init: fuzz::seeds::plant("linux", seeds()), |file: &[u8]| {
    is_microkit_image(file);
    let Ok(executable) = Executable::parse(file) else { return };
    let Ok(Rewritten { areas, sites, traps, .. }) = executable.rewrite(LAYER_BASE as u32) else {
        return;
    };
    assert!(areas.is_sorted_by(|low, high| low.range.end <= high.range.start));
    for area in &areas {
        let (range, length) = (&area.range, area.bytes.len() as u64);
        assert!((range.start | range.end | length).is_multiple_of(0x1000));
        assert!(0 < range.start && range.start + length <= range.end && range.end <= LAYER_BASE);
    }
    let call: &[u8] = match executable.board {
        Board::QemuVirtAarch64 => &[0x01, 0x00, 0x00, 0xd4],
        Board::QemuVirtRiscv64 => &[0x73, 0x00, 0x00, 0x00],
        Board::X86_64Generic => &[0x0f, 0x05],
    };
    let code_at = |address: u64| {
        let area = areas.iter().find(|it| it.is_executable && it.range.contains(&address)).unwrap();
        &area.bytes[(address - area.range.start) as usize..]
    };
    assert!(sites.is_sorted_by(|low, high| low.from < high.from));
    assert!(traps.is_sorted_by(|low, high| low.from < high.from));
    for link in sites.iter().chain(&traps) {
        assert!(!code_at(link.from).starts_with(call));
    }
    // A site whose neighbour was displaced may lie inside the offset of the jump, which never runs.
    let is_left = |site: u64| {
        code_at(site).starts_with(call)
            && (executable.board != Board::X86_64Generic
                || !(1..=4).any(|before| code_at(site - before)[0] == 0xe9))
    };
    assert!(!sites.iter().any(|link| is_left(link.to)));
});
