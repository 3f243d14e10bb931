//! `--threads`: what it makes of a program's image and PD, and what it refuses.

use microkit_futex_abi::Parking;
use microkit_futex_abi::dump::MAILBOXES_SYMBOL;
use microkit_futex_abi::program::{NO_CHANNEL, PROGRAM_SYMBOL, SUPERVISOR, ThreadSetup};
use microkit_futex_abi::relay::CHANNELS_SYMBOL;
use microkit_futex_abi::setup::PAGES_SYMBOL;
use object::write::elf::{FileHeader, ProgramHeader, Sym, Writer};
use object::{Endianness, Object, ObjectSegment, ObjectSymbol, elf};

use super::*;

const TEXT: u64 = 0x20_0000;
const PRIVATE: u64 = 0x21_0000;
const DATA: u64 = 0x21_1000;
const FILLED: u64 = 0x8000;

/// An image as `threads.ld` lays it out, with a variable `word` and a constant `fixed`.
fn image(bss_size: u64) -> Vec<u8> {
    image_with(FILLED, bss_size)
}

/// The same, with `filled` bytes of code and as many of data.
fn image_with(filled: u64, bss_size: u64) -> Vec<u8> {
    let (private_at, data_at) = (PRIVATE.max(TEXT + filled), DATA.max(TEXT + filled + 0x1000));
    let tools = ["name", "passive", "irqs", "notifications", "pps", "ioports"];
    let tools = tools.map(|name| format!("microkit_{name}"));
    let private = tools.iter().map(String::as_str).chain([PAGES_SYMBOL, PROGRAM_SYMBOL]);
    let symbols = private.zip((private_at..).step_by(64)).chain([
        ("word", data_at + 8),
        ("fixed", TEXT),
        (MAILBOXES_SYMBOL, private_at + 0xef8),
        (CHANNELS_SYMBOL, private_at + 0xf00),
    ]);
    let segments =
        [(TEXT, filled, filled), (private_at, 0, 0x1000), (data_at, filled, filled + bss_size)];

    let mut bytes = Vec::new();
    let mut writer = Writer::new(Endianness::Little, true, &mut bytes);
    writer.reserve_file_header();
    writer.reserve_program_headers(3);
    let contents = writer.reserve(filled as usize, 1) as u64;
    let symbols: Vec<_> =
        symbols.map(|(name, at)| (writer.add_string(name.as_bytes()), at)).collect();
    symbols.iter().for_each(|_| _ = writer.reserve_symbol_index(None));
    writer.reserve_symtab_section_index();
    writer.reserve_strtab_section_index();
    writer.reserve_shstrtab_section_index();
    writer.reserve_symtab();
    writer.reserve_strtab();
    writer.reserve_shstrtab();
    writer.reserve_section_headers();

    let (e_type, e_machine, e_entry) = (elf::ET_EXEC, elf::EM_AARCH64, TEXT);
    let header = FileHeader { os_abi: 0, abi_version: 0, e_type, e_machine, e_entry, e_flags: 0 };
    writer.write_file_header(&header).unwrap();
    writer.write_align_program_headers();
    for (p_vaddr, p_filesz, p_memsz) in segments {
        let (p_type, p_flags, p_offset, p_paddr, p_align) = (elf::PT_LOAD, 0, contents, p_vaddr, 1);
        let segment = ProgramHeader {
            p_type,
            p_flags,
            p_offset,
            p_vaddr,
            p_paddr,
            p_filesz,
            p_memsz,
            p_align,
        };
        writer.write_program_header(&segment);
    }
    writer.write(&vec![0xaa; filled as usize]);
    writer.write_null_symbol();
    for (name, st_value) in symbols {
        let (name, st_info, st_shndx) = (Some(name), elf::STB_GLOBAL << 4, elf::SHN_ABS);
        let symbol =
            Sym { name, section: None, st_info, st_other: 0, st_shndx, st_value, st_size: 8 };
        writer.write_symbol(&symbol);
    }
    writer.write_strtab();
    writer.write_shstrtab();
    writer.write_null_section_header();
    writer.write_symtab_section_header(1);
    writer.write_strtab_section_header();
    writer.write_shstrtab_section_header();
    bytes
}

fn try_with_image(image: &[u8], parts: &[String], options: &str) -> Result<Wired, Error> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("client.elf"), image).unwrap();
    let mut settings = parse_options(options).unwrap();
    settings.options.search_paths.push(folder.path().into());
    wire_with(Path::new("app.system"), system(parts).as_bytes(), &settings)
}

fn threaded(parts: &[String], options: &str) -> Wired {
    try_with_image(&image(0x100), parts, options).unwrap_or_else(|error| panic!("{error}"))
}

fn app() -> [String; 1] {
    [pd("app", r#"priority="10""#, "")]
}

/// The `ThreadSetup` in a PD's generated image, and the address there of each symbol.
fn stub(wired: &Wired, pd: &str) -> (ThreadSetup, Vec<(String, u64)>) {
    let path = &within(wired, pd, "program_image", &["path"])[0];
    let (_, bytes) = wired.files.iter().find(|(name, _)| name == path).unwrap();
    let elf = object::File::parse(&**bytes).unwrap();
    let page = elf.segments().next().unwrap().data().unwrap();
    let symbols = elf.symbols().map(|it| (it.name().unwrap().to_owned(), it.address()));
    (ThreadSetup::read_from_prefix(&page[7 * 64..]).unwrap().0, symbols.collect())
}

#[test]
fn every_thread_maps_the_same_memory_and_the_server_none_of_it() {
    let wired = threaded(&app(), "--threads app:2 --region locks");
    let shared = |pd| {
        let mut maps = within(&wired, pd, "map", &["mr", "vaddr", "perms"]);
        maps.retain(|map| !map.starts_with("futex_"));
        maps
    };
    assert_eq!([shared("app.1"), shared("app.2")], [shared("app"), shared("app")]);
    assert_has(
        &shared("app").join(","),
        "locks 0x2000000,app.text 0x200000 rx,app.data 0x211000 rw",
    );
    assert!(
        within(&wired, "futex_server", "map", &["mr"]).iter().all(|it| !it.starts_with("app."))
    );

    let config = config(&wired);
    assert_eq!(client_names(&config), ["futex_supervisor_app", "app", "app.1", "app.2"]);
    assert_eq!((config.region_count, config.unmapped_regions), (3, 0b110));
    assert!(config.clients[1..4].iter().all(|client| client.parking == Parking::NOTIFICATION));
    let (program, _) = stub(&wired, "app.2");
    assert_eq!((program.index, &program.clients[..3]), (2, &[1, 2, 3][..]));
    assert_eq!(
        (program.wake_channel, stub(&wired, "futex_supervisor_app").0.index),
        (NO_CHANNEL, SUPERVISOR)
    );
}

#[test]
fn each_stack_has_a_guard_and_cores_are_dealt_in_turn() {
    let options =
        "--threads app:4 --thread-stack app:0x4001 --heap app:1M --thread-cores app:0,2,3";
    let wired = threaded(&app(), options);
    let (program, _) = stub(&wired, "app");
    assert_eq!((program.stack_size, program.heap_size), (0x5000, 1 << 20));
    assert_eq!(program.cores[..5], [0, 2, 3, 0, 2]);
    assert!(program.guard_size >= 64 << 10);
    let maps = within(&wired, "app.3", "map", &["mr", "vaddr"]);
    for index in 0..5 {
        let address = program.stacks + index * (program.stack_size + program.guard_size);
        assert!(maps.contains(&format!("app.stack{index} {address:#x}")), "{maps:?}");
    }
}

#[test]
fn the_files_grow_with_neither_the_heap_nor_the_bss_nor_a_copy_of_the_program() {
    let size = |bss, options| -> usize {
        let wired = try_with_image(&image(bss), &app(), options).unwrap();
        wired.files.iter().map(|(_, bytes)| bytes.len()).sum()
    };
    let least = size(0, "--threads app:1 --heap app:4K");
    assert_eq!(size(20 << 20, "--threads app:1 --heap app:1G"), least);
    assert!(size(0, "--threads app:2") - least < FILLED as usize / 2);
}

#[test]
fn code_is_in_small_pages_and_large_data_in_large_ones() {
    let wired = try_with_image(&image_with(4 << 20, 0), &app(), "--threads app:1").unwrap();
    assert_has(&wired.system, r#"name="app.text" size="0x400000" page_size="0x1000""#);
    assert_has(&wired.system, r#"name="app.data2" size="0x200000" prefill_path"#);
    let maps = within(&wired, "app.1", "map", &["mr", "vaddr"]).join(",");
    assert_has(&maps, "app.data 0x601000,app.data2 0x800000,app.data3 0xa00000");
}

#[test]
fn a_shortage_of_capabilities_blames_the_part_that_needs_most() {
    refused(&app(), "--threads app:8 --heap app:30G", 2, "for their heap", "the heap smaller");
    let error = try_with_image(&image_with(8 << 20, 0), &app(), "--threads app:59").unwrap_err();
    assert_has(&error.fix, "the program smaller");
}

#[test]
fn a_setvar_is_written_in_the_first_thread_s_own_page() {
    let parts = [pd("app", "", r#"<map mr="locks" vaddr="0x3000000" setvar_vaddr="word"/>"#)];
    let wired = threaded(&parts, "--threads app:1");
    let (program, symbols) = stub(&wired, "app");
    assert_eq!(program.setvars[0].address, DATA + 8);
    assert!(symbols.iter().any(|(name, at)| name == "word" && (PRIVATE..DATA).contains(at)));
    assert!(!within(&wired, "app.1", "map", &["setvar_vaddr"]).contains(&"word".into()));
}

#[test]
fn several_programs_share_one_console() {
    let parts = [pd("one", r#"priority="5""#, ""), pd("two", r#"priority="9""#, "")];
    let (options, mut image) = ("--threads *:1 --console x86_64_generic", image(0));
    refused(&parts, options, 2, "not built for the console", "board");
    image[std::mem::offset_of!(elf::FileHeader64<Endianness>, e_machine)] = elf::EM_X86_64 as u8;
    let wired = try_with_image(&image, &parts, options).unwrap();
    let ports = |pd| within(&wired, pd, "ioport", &["addr"]).concat();
    assert_eq!([ports("futex_supervisor_one"), ports("futex_supervisor_two")], ["0x3f8", ""]);
    assert_has(&wired.system, r#"name="futex_supervisor_one" priority="11""#);
    assert_eq!(stub(&wired, "futex_supervisor_two").0.supervisor_channel, 2);
}

#[test]
fn a_supervisor_only_reads_its_threads_and_has_the_console_s_keys_only_if_asked() {
    let options = "--threads app:1 --console qemu_virt_aarch64";
    let (plain, with_keys) = (threaded(&app(), options), format!("{options} --console-keys"));
    let maps = within(&plain, "futex_supervisor_app", "map", &["mr", "perms"]);
    for region in ["app.heap", "app.stack1", "futex_mailbox_app", "futex_mailbox_app.1"] {
        assert!(maps.contains(&format!("{region} r")), "{maps:?}");
    }
    let irqs = |wired| within(wired, "futex_supervisor_app", "irq", &["irq"]).concat();
    assert_eq!([irqs(&plain), irqs(&threaded(&app(), &with_keys))], ["", "33"]);

    let driver = pd("uart", r#"priority="9""#, r#"<irq id="0" irq="33" />"#);
    let error = |parts: &[String], options| try_with_image(&image(0), parts, options).unwrap_err();
    assert_has(&error(&[app()[0].clone(), driver], &with_keys).cause, "the console's interrupt");
    let elsewhere = "--threads app:1 --console odroidc4 --console-keys";
    assert_has(&error(&app(), elsewhere).cause, "a board that QEMU boots");
}

#[track_caller]
fn refused(parts: &[String], options: &str, line: usize, cause: &str, fix: &str) {
    let error = try_with_image(&image(0), parts, options).expect_err("it was accepted");
    assert_has(&error.cause, cause);
    assert_has(&error.fix, fix);
    assert_eq!(error.line, Some(line), "{error}");
}

#[test]
fn too_many_threads_get_the_sum() {
    threaded(&app(), "--threads app:59 --add-timer qemu_virt_aarch64");
    let sum = "1 in the file + 60 further threads + 1 supervisor + 1 futex server + 1 timer = 64";
    refused(&app(), "--threads app:60 --add-timer qemu_virt_aarch64", 2, sum, "at most 59");
    refused(&app(), "--threads app:1000", 2, "= 1003, and the Microkit allows 63", "at most 59");
    refused(&app(), "--threads app:60", 2, "62 clients", "at most 59");
    refused(&app(), "--threads app:59 --thread-stack app:256K", 2, "page capabilities", "2M");
    let options = "--threads app:58 --thread-cores app:0,1,2,3 --heartbeat 1000";
    refused(&app(), options, 2, "+ 3 heartbeats = 64", "at most 57");
}

#[test]
fn a_pd_that_cannot_have_threads_is_refused() {
    let with = |attributes: &str, body: &str| [pd("app", attributes, body)];
    refused(&app(), "--threads typo:1", 1, "matches no PD", "app");
    refused(&app(), "--region locks --heap app:1M", 2, "no PD with --threads", "none");
    refused(&with(r#"passive="true""#, ""), "--threads app:1", 2, "passive", "scheduling context");
    refused(
        &with(r#"priority="253""#, ""),
        "--threads app:1",
        2,
        "no free priority",
        "at most 252",
    );
    refused(
        &with("", &pd("child", r#"id="1""#, "")),
        "--threads child:1",
        2,
        "parent",
        "top level",
    );
    refused(&app(), "--threads app:1 --withhold-tcb app*", 2, "must start and stop", "drop");
    refused(
        &app(),
        "--threads app:1 --thread-stack app:4K",
        2,
        "needs 8192",
        "--thread-stack app:8K",
    );
    refused(&app(), "--threads app:1 --heap app:1000G", 2, "do not fit", "shrink");
    refused(&[app().concat(), pd("app.1", "", "")], "--threads app:1", 3, "is needed", "rename");
    let over = r#"<map mr="locks" vaddr="0x212000"/>"#;
    refused(&with("", over), "--threads app:1", 2, "over its own program", "clear");
    let constant = r#"<setvar symbol="fixed" region_paddr="locks"/>"#;
    refused(&with("", constant), "--threads app:1", 2, "`fixed` is not a writable", "const");
    for option in ["--threads app", "--heap app:0", "--heap app:1T", "--thread-cores app:64"] {
        assert!(parse_options(option).is_err(), "{option}");
    }
}

#[test]
fn a_later_mistake_keeps_its_line_in_the_user_s_file() {
    let uncached = "\n<map mr=\"locks\" vaddr=\"0x3000000\" cached=\"false\"/>\n";
    let parts = [app().concat(), pd("plain", "", uncached)];
    refused(&parts, "--threads app:5 --region locks", 4, "uncached", "remove");
}

#[test]
fn a_missing_or_damaged_image_is_an_error_and_never_a_panic() {
    assert_has(&try_wire(system(&app()), "--threads app:1").unwrap_err().fix, "--search-path");
    let sound = image(0x100);
    let error = try_with_image(&sound[..100], &app(), "--threads app:1").unwrap_err();
    assert_has(&error.fix, "threads.ld");

    let mut random = fastrand::Rng::with_seed(1);
    let tables = sound.len() - FILLED as usize;
    let accepted = (0..300).filter(|_| {
        let mut damaged = sound.clone();
        let at = random.usize(..tables);
        damaged[if at < 232 { at } else { at + FILLED as usize }] = random.u8(..);
        try_with_image(&damaged, &app(), "--threads app:1").is_ok()
    });
    assert!((1..300).contains(&accepted.count()));
}

/// `app` has an interrupt, calls `driver` on 1 and `other` on 2, only notifies on 4, and is called on 5.
fn with_drivers(driver_priority: u8) -> Vec<String> {
    let channel =
        |near: &str, far: &str| format!("<channel><end pd='app' {near}/><end {far}/></channel>");
    vec![
        pd("app", r#"priority="10""#, r#"<irq id="3" irq="40" setvar_id="word"/>"#),
        outsider("driver", &format!(r#"priority="{driver_priority}""#), ""),
        outsider("other", r#"priority="40""#, ""),
        pd("user", r#"priority="5""#, ""),
        channel("id='1' pp='true'", "pd='driver' id='7'"),
        channel("id='2' pp='true'", "pd='other' id='7'"),
        channel("id='4'", "pd='driver' id='8'"),
        channel("id='5'", "pd='user' id='0' pp='true'"),
    ]
}

const SHARING: &str = "--threads app:2 --share-channels app --priority-limit app:20";

#[test]
fn each_callee_gets_a_relay_and_still_has_its_one_channel() {
    let wired = threaded(&with_drivers(22), SHARING);
    for moved in [
        r#"<end pd="futex_relay_app.1" id='1' pp='true'/><end pd='driver' id='7'/>"#,
        r#"<end pd="futex_relay_app.2" id='2' pp='true'/><end pd='other' id='7'/>"#,
        r#"<end pd="futex_relay_app.3" id='4'/>"#,
        r#"<end pd='app' id='5'/>"#,
        r#"name="futex_relay_app.3" priority="21""#,
    ] {
        assert_has(&wired.system, moved);
    }
    assert!(!wired.system.contains(r#"pd="driver""#));
    assert_eq!(within(&wired, "futex_relay_app.3", "irq", &["id", "setvar_id"]), ["3"]);
    assert_eq!(stub(&wired, "app").0.setvars[0].value, 3);
    assert_has(&wired.summary, "first thread's event loop: 5");
    assert!(!threaded(&with_drivers(22), "--threads app:2").system.contains("relay"));
}

#[test]
fn the_server_gets_a_driver_s_tcb_only_if_a_boost_can_reach_it() {
    let mut parts = with_drivers(22);
    parts.push(pd("urgent", r#"priority="30""#, ""));
    let held = |options: &str| {
        let wired = threaded(&parts, &format!("{SHARING} {options}"));
        let tcbs = within(&wired, "futex_server", "cap_tcb", &["pd"]);
        ["driver", "other"].map(|name| tcbs.contains(&name.into()))
    };
    assert_eq!([held(""), held("--region locks")], [[false, false], [true, false]]);
    assert_eq!(held("--region locks --inherit-calls app"), [true, false]);
}

#[test]
fn sharing_is_refused_without_room_for_the_relays() {
    let fix =
        "raise `driver` to 22 or more, or keep the priority and the limit of `app` at most 19";
    refused(&with_drivers(21), SHARING, 6, "through a relay that must be below it", fix);
    let options = "--threads app:55 --share-channels app";
    refused(&with_drivers(22), options, 2, "+ 3 relays + 1 futex server = 64", "at most");
    let options = "--threads app:1 --share-channels driver";
    refused(&with_drivers(22), options, 3, "no PD with --threads", "app");
}

#[test]
fn the_last_threads_get_the_budgets_that_are_asked_for() {
    let parts = [pd("app", r#"priority="10" budget="5000""#, "")];
    let options = "--threads app:4 --thread-budget app:2:100:1000 --thread-budget app:1:7:70";
    let wired = threaded(&parts, options);
    let budgets =
        within(&wired, "futex_supervisor_app", "protection_domain", &["budget", "period"]);
    assert_eq!(budgets, ["5000", "5000", "100 1000", "100 1000", "7 70"]);
    assert_has(
        &wired.summary,
        "app.4, on core 0, is for a thread that asks for 7 us in every 70 us",
    );

    let refusal =
        |options| try_with_image(&image(0x100), &parts, options).err().unwrap().to_string();
    assert_has(
        &refusal("--threads app:1 --thread-budget app:2:1:2"),
        "is for 2 threads, and `app` has 1",
    );
    assert_has(&refusal("--threads app:1 --thread-budget other:1:1:2"), "--thread-budget");
    for bad in ["app:1:2", "app:0:1:2", "app:1:3:2", "app:1:0:2", "app:1:1:4294967295"] {
        assert!(parse_options(&format!("--threads app:1 --thread-budget {bad}")).is_err(), "{bad}");
    }
}
