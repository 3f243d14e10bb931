//! The timer and the console of each board, and a board that is not the one being built for.

use microkit_futex_abi::timer::CounterPage;
use microkit_futex_cli::wire::{Board, Options, SdkBoard, wire};
use object::{Architecture, BinaryFormat, Endianness, SymbolFlags, SymbolKind, SymbolScope, write};

use super::*;

fn two_cores() -> String {
    system(&[pd("a", r#"priority="10""#, ""), pd("b", r#"cpu="1""#, "")])
}

/// Wires with a client's image that the builder has stamped.
fn wire_stamped(board: &str, version: &str, options: &str) -> Result<Wired, Error> {
    let is_riscv = SdkBoard::named(board).is_some_and(|it| it.value("architecture") == "riscv64");
    let architecture = if is_riscv { Architecture::Riscv64 } else { Architecture::Aarch64 };
    let mut elf = write::Object::new(BinaryFormat::Elf, architecture, Endianness::Little);
    for name in ["client_v1".to_owned(), format!("board_{board}"), format!("sdk_{version}")] {
        elf.add_symbol(write::Symbol {
            name: format!("microkit_futex_{name}").into(),
            value: 0,
            size: 8,
            kind: SymbolKind::Data,
            scope: SymbolScope::Linkage,
            weak: false,
            section: write::SymbolSection::Absolute,
            flags: SymbolFlags::None,
        });
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("client.elf"), elf.write().unwrap()).unwrap();
    let mut settings = parse_options(&format!("--region locks {options}")).unwrap();
    settings.options.search_paths.push(folder.path().into());
    wire_with(Path::new("app.system"), two_cores().as_bytes(), &settings)
}

#[test]
fn every_board_gets_a_device_or_else_the_tick() {
    assert_eq!(SdkBoard::all().len(), 29);
    for board in SdkBoard::all() {
        let wired = wired(two_cores(), &format!("--region locks --add-timer {board}"));
        let has_device = ["qemu", "x86"].iter().any(|start| board.to_string().starts_with(start));
        assert_eq!(
            within(&wired, "futex_timer", "irq", &[]).len(),
            usize::from(has_device),
            "{board}"
        );
        let tick = r#"name="futex_tick" priority="12" budget="250" period="500""#;
        assert_eq!(wired.system.contains(tick), !has_device, "{board}");
        let has_page = wired.system.contains("microkit_futex_timer_counter");
        assert_eq!(has_page, board.value("architecture") != "aarch64", "{board}");
    }
}

#[test]
fn the_tick_takes_a_devices_place_and_leaves_the_device_to_others() {
    let driver = outsider("driver", "", r#"<irq id="0" irq="30"/>"#);
    let text = system(&[pd("a", "", ""), driver]);
    let wired = wired(text, "--region locks --add-timer qemu_virt_aarch64 --tick 2000");
    assert_has(&wired.system, r#"name="futex_tick" priority="2" budget="1000" period="2000""#);
    assert_eq!(within(&wired, "futex_timer", "irq", &[]), [""; 0]);
    assert_eq!(within(&wired, "futex_tick", "map", &["mr", "perms"]), ["futex_alarm r"]);
    assert_has(&wired.summary, "every 2000 us while a timeout is pending");
}

#[test]
fn the_tick_needs_a_pd_and_a_name_of_its_own() {
    let crowd: Vec<_> = (0..61).map(|n| pd(&format!("w{n}"), "", "")).collect();
    wired(system(&crowd), "--region locks --add-timer qemu_virt_aarch64");
    for (parts, words) in [(&crowd[..], "too many PDs"), (&[pd("futex_tick", "", "")], "is needed")]
    {
        let error = try_wire(system(parts), "--region locks --add-timer odroidc4").unwrap_err();
        assert_has(&error.cause, words);
    }
}

#[test]
fn the_counters_frequency_comes_from_the_row_or_from_the_boot_info() {
    let star64 = wired(two_cores(), "--region locks --add-timer star64");
    assert_eq!(blob::<CounterPage>(&star64, "/counter.bin").frequency(), Some(4_000_000));
    let pc = wired(two_cores(), "--region locks --add-timer x86_64_generic_vtx");
    assert_has(&pc.system, r#"prefill_bootinfo="x86_tsc_freq""#);
}

#[test]
fn a_timer_for_another_board_than_the_images_is_refused() {
    let error = wire_stamped("odroidc4", "2_4_0", "--add-timer qemu_virt_aarch64").unwrap_err();
    assert_has(&error.cause, "--add-timer names qemu_virt_aarch64, but");
    assert_has(&error.cause, "client.elf is built for odroidc4");
    wire_stamped("odroidc4", "2_4_0", "--add-timer odroidc4").unwrap();
    // Boards that differ only in their memory have the same devices.
    wire_stamped("rpi4b_1gb", "2_4_0", "--add-timer rpi4b_8gb").unwrap();
}

#[test]
fn a_tick_with_no_board_takes_that_of_the_images() {
    let wired = wire_stamped("star64", "2_3_0", "--tick 500").unwrap();
    assert_has(&wired.system, r#"setvar_id="microkit_futex_timer_for_star64""#);
    let error = try_wire(two_cores(), "--region locks --tick 500").unwrap_err();
    assert_has(&error.fix, "--add-timer BOARD");
}

#[test]
fn heartbeats_are_added_and_asked_for_only_where_the_kernel_may_need_them() {
    let cases = [
        ("star64", "2_3_1", true),
        ("star64", "unknown", true),
        ("star64", "2_4_0", false),
        ("star64", "2_10_0", false),
        ("odroidc4", "2_3_0", false),
    ];
    for (board, version, needs) in cases {
        let with = wire_stamped(board, version, "--heartbeat 1000").unwrap();
        assert_eq!(with.system.contains("futex_heartbeat1"), needs, "{board} {version}");
        assert_eq!(with.summary.contains("--heartbeat adds nothing"), !needs, "{board} {version}");
        let without = wire_stamped(board, version, "").unwrap();
        assert_eq!(without.summary.contains("see --heartbeat"), needs, "{board} {version}");
    }
}

#[test]
fn the_released_options_still_add_the_timer_that_the_command_does() {
    let parsed = Options::parse_from(["wire", "--region=locks", "--add-timer=x86_64_generic"]);
    assert_eq!(parsed.add_timer, Some(Board::X86_64Generic));
    let by_library = wire(Path::new("src/app.system"), two_cores().as_bytes(), &parsed).unwrap();
    assert_eq!(by_library, wired(two_cores(), "--region locks --add-timer x86_64_generic"));
}
