//! Each mistake is reported with its file, line, cause and fix.

use microkit_futex_cli::wire::{MAX_DEPTH, MAX_FILE_SIZE};

use super::*;

#[track_caller]
fn refused(text: impl AsRef<[u8]>, options: &str, line: usize, cause: &str, fix: &str) {
    let error = try_wire(text, options).expect_err("it was accepted");
    assert_has(&error.cause, cause);
    assert_has(&error.fix, fix);
    assert_has(&error.to_string(), &format!("src/app.system:{line}: error: "));
}

/// For a system made of `parts`, the first of which is on line 2.
#[track_caller]
fn refused_with(parts: &[String], options: &str, line: usize, cause: &str, fix: &str) {
    refused(system(parts), &format!("--region locks {options}"), line, cause, fix);
}

fn many(count: usize, part: impl Fn(usize) -> String) -> Vec<String> {
    (0..count).map(part).collect()
}

#[test]
fn a_region_must_be_known_sized_mapped_and_cached() {
    refused(PLANT, "--region lock", 3, "unknown region `lock`", "frames, locks, secrets");
    refused(PLANT, "", 3, "no region is named", "--region NAME");
    refused(PLANT, "--region locks --unmapped-region locks", 4, "both", "keep one");
    refused(PLANT, "--region frames --exclude sensor", 6, "no client maps", "map it");
    refused(GENERATED, "--region net/config", 4, "prefill file", "--search-path");
    let sized = |size| PLANT.replace("\"0x1000\"", size);
    refused(sized("\"0x1234\""), "--region locks", 4, "size 0x1234", "multiple of 0x1000");
    refused(sized("\"0x8000000000\""), "--region locks", 4, "not fit", "--unmapped-region");
    let uncached = PLANT.replace("perms=\"rw\"", "cached=\"false\"");
    refused(uncached, "--region locks", 20, "`store` maps `locks` uncached", "remove cached");
}

#[test]
fn the_server_needs_a_priority_between_its_clients_and_its_timer() {
    let at = |priority: u8| [pd("a", &format!(r#"priority="{priority}""#), "")];
    refused_with(&at(254), "", 2, "no free priority for the server", "below 254");
    refused_with(&at(253), "--add-timer x86_64_generic", 1, "priority for the timer", "below 254");
    refused_with(&at(9), "--server-priority 9", 2, "not above `a`", "--server-priority 10");
    refused_with(&at(9), "--priority-limit a:8", 2, "below its priority", "at least 9");
    refused(
        GENERATED,
        "--region net/locks --timer timer* --server-priority 254",
        5,
        "not above",
        "lower",
    );
}

#[test]
fn a_client_needs_a_free_channel_and_free_addresses() {
    let irqs = many(62, |n| format!(r#"<irq irq="{n}" id="{n}"/>"#));
    assert_eq!(
        setup(&wired(system(&[pd("a", "", &irqs[1..].concat())]), "--region locks"), 0).channel,
        0
    );
    refused_with(&[pd("a", "", &irqs.concat())], "", 2, "no free channel", "0 to 61");
    let vast = r#"<memory_region name="vast" size="0x3000000000"/>"#.to_owned();
    let map = r#"<map mr="vast" vaddr="0xf00000000"/>"#;
    refused_with(&[pd("a", "", map), vast], "", 2, "no free addresses", "leave room");
}

#[test]
fn counts_are_refused_one_past_their_limits() {
    let pds = |count| many(count, |n| pd(&format!("w{n}"), "", ""));
    assert_eq!(config(&wired(system(&pds(62)), "--region locks --exclude w0")).client_count, 61);
    refused_with(&pds(62), "", 63, "too many clients", "--exclude");
    refused_with(
        &pds(61),
        "--server-cpu 1 --heartbeat 200 --add-timer x86_64_generic",
        62,
        "futex_heartbeat0",
        "remove",
    );
    refused_with(
        &pds(62),
        "--exclude w1* --add-timer x86_64_generic",
        63,
        "too many PDs",
        "remove",
    );
    refused_with(&pds(63), "--exclude w1*", 64, "too many PDs", "remove");
    refused_with(&pds(64), "", 65, "too many PDs", "remove");

    let maps = many(80, |n| format!(r#"<map mr="locks" vaddr="0x4{n:03}000"/>"#));
    let most = wired(system(&[pd("a", "", &maps[1..].concat())]), "--region locks");
    assert_eq!(setup(&most, 0).mapping_count, 80);
    refused_with(&[pd("a", "", &maps.concat())], "", 2, "over 80 mappings", "fewer");

    let mut parts = many(64, |n| format!(r#"<memory_region name="r{n}" size="0x1000"/>"#));
    let maps = many(64, |n| format!(r#"<map mr="r{n}" vaddr="0x4{n:03}000"/>"#));
    parts.push(pd("a", "", &maps.concat()));
    let options = many(64, |n| format!("--unmapped-region r{n}")).join(" ");
    assert_eq!(config(&wired(system(&parts), &options)).unmapped_regions, u64::MAX);
    refused_with(&parts, &options, 65, "too many futex regions", "merge");
}

#[test]
fn clients_and_their_timer_share_one_scheduling_domain() {
    refused(PARTITIONS, "--region locks", 16, "different scheduling domains", "--exclude");
    let parts = [pd("a", r#"domain="x""#, ""), outsider("t", r#"priority="9" domain="y""#, "")];
    refused_with(&parts, "--timer t", 3, "scheduling domain", "move it");
}

#[test]
fn a_withheld_tcb_may_lose_no_event() {
    refused(PLANT, "--region locks --withhold-tcb store", 17, "sensor calls it", "--async store");
    refused(PLANT, "--region locks --withhold-tcb sensor --suspend sen*", 9, "suspend", "drop");
}

#[test]
fn an_option_that_names_nobody_is_a_mistake() {
    for (option, line) in [
        ("--exclude x*", 3),
        ("--exclude manager", 24),
        ("--withhold-tcb x", 3),
        ("--suspend manager", 24),
        ("--async x:2", 3),
        ("--priority-limit x:200", 3),
        ("--supervisor x", 3),
        ("--supervisor manager:worker", 30),
        ("--supervisor manager:manager", 24),
        ("--timer x", 3),
    ] {
        refused(PLANT, &format!("--region locks {option}"), line, "matches no", "sensor");
    }
    refused(PLANT, "--region locks --supervisor store --exclude store", 17, "excluded", "drop");
}

#[test]
fn a_timer_is_one_pd_that_is_no_client_and_takes_nobodys_device() {
    refused(PLANT, "--region locks --timer s*", 3, "matches 2 PDs", "one driver");
    refused(PLANT, "--region locks --timer store", 17, "is a client", "--exclude store");
    for (board, irq) in [
        ("qemu_virt_aarch64", r#"irq="0x1e""#),
        ("qemu_virt_riscv64", r#"irq="11""#),
        ("x86_64_generic", r#"pin="2" vector="1""#),
        ("x86_64_generic", r#"pcidev="00:01.0" handle="0" vector="107""#),
    ] {
        let parts = [pd("a", "", &format!(r#"<irq id="0" {irq}/>"#))];
        refused_with(&parts, &format!("--add-timer {board}"), 2, "interrupt", "--timer PD");
    }
    let device = r#"<memory_region name="io" size="0x2000" phys_addr="0xfecff000"/>"#.to_owned();
    refused_with(&[pd("a", "", ""), device], "--add-timer x86_64_generic", 3, "`io`", "--timer PD");
}

#[test]
fn a_file_is_wired_once() {
    refused(
        wired(PLANT, "--region locks").system,
        "--region locks",
        9,
        "already wired",
        "original",
    );
    refused_with(&[pd("futex_server", "", "")], "", 2, "`futex_server` is needed", "rename");
}

#[test]
fn a_faulty_description_is_refused_at_its_line() {
    for (from, to, line, cause, fix) in [
        ("\"120\"", "\"high\"", 17, "not a 64-bit number", "0x1000"),
        ("\"120\"", "\"255\"", 17, "out of range", "0 to 254"),
        ("passive=\"true\"", "passive=\"yes\"", 17, "truth value", "true or false"),
        ("passive=\"true\"", "id=\"3\"", 17, "no parent", "remove the id"),
        (" vaddr=\"0x5000000\"", "", 21, "<map> has no `vaddr`", "add vaddr"),
        ("mr=\"frames\"", "mr=\"frame\"", 12, "unknown region", "declare"),
        ("name=\"display\"", "name=\"worker\"", 36, "second PD", "rename"),
        ("name=\"secrets\"", "name=\"locks\"", 5, "second memory region", "rename"),
        ("pd=\"store\"", "pd=\"shop\"", 43, "unknown PD", "declare"),
        ("<end pd=\"store\"", "<and pd=\"store\"", 41, "1 ends", "two"),
        ("</cspace>", "</space>", 28, "not well-formed", "correct"),
        ("</system>", "", 45, "not well-formed", "correct"),
        ("<system>", "<!DOCTYPE system><system>", 3, "DOCTYPE", "remove"),
        ("system>", "html>", 3, "<html>", "<system>"),
    ] {
        refused(PLANT.replace(from, to), "--region locks", line, cause, fix);
    }
    let latin1: Vec<_> = PLANT.chars().map(|c| c as u8).collect();
    refused(latin1, "--region locks", 2, "not valid UTF-8", "save");
    refused("", "--region locks", 1, "empty", "check");
}

#[test]
fn a_file_past_a_limit_is_refused_before_it_is_parsed() {
    refused("<a>\n".repeat(500_000), "--region locks", MAX_DEPTH + 1, "limit of 80", "nest fewer");
    let attributes = many(100_000, |n| format!(" a{n}=''")).concat();
    refused(format!("<system{attributes}/>"), "--region locks", 1, "32 attributes", "manual");
    let padded = |size: usize| PLANT.to_owned() + &" ".repeat(size - PLANT.len());
    assert!(try_wire(padded(MAX_FILE_SIZE), "--region locks").is_ok());
    assert_has(&try_wire(padded(MAX_FILE_SIZE + 1), "").unwrap_err().cause, "limit of 4 MiB");
}

#[test]
fn a_malformed_option_says_what_it_takes() {
    for (option, help) in [
        ("--async a:9", "1 to 8"),
        ("--priority-limit a", "worker:120"),
        ("--server-priority 255", "0 to 254"),
        ("--server-budget 100", "200:1000"),
        ("--server-budget 2:1", "no longer than the period"),
        ("--heartbeat 199", "at least 200"),
        ("--supervisor a:", "manager:first,second"),
        ("--add-timer odroid", "odroidc4"),
        ("--add-timer odroidc4 --tick 99", "from 100"),
        ("--timer t --tick 500", "cannot be used with"),
        ("--timer t --add-timer x86_64_generic", "cannot be used with"),
    ] {
        assert_has(&parse_options(option).unwrap_err().to_string(), help);
    }
}

#[test]
fn a_time_slice_group_needs_equals_their_tcbs_a_timer_and_two_priorities_of_its_own() {
    let at = |name, priority: u8| pd(name, &format!(r#"priority="{priority}""#), "");
    let equals = [at("a", 9), at("b", 9)];
    let sliced =
        |rest: &str| format!("--add-timer x86_64_generic --time-slice a,b:1000:100 {rest}");
    refused_with(&equals, "--time-slice a,b:1000:100", 2, "need a timer", "--add-timer");
    refused_with(&[at("a", 9), at("b", 8)], &sliced(""), 3, "not a priority", "one priority");
    refused_with(&equals, &sliced("--withhold-tcb b"), 3, "without its TCB", "drop");
    refused_with(&equals, &sliced("--server-priority 10"), 3, "not above", "11 or more");
    refused_with(&equals, &sliced("--time-slice a,b:500:1"), 2, "two time-slice groups", "one");
    for priority in [9, 10] {
        let crowded = [at("a", 9), at("b", 9), at("c", priority)];
        refused_with(&crowded, &sliced(""), 4, "the group of `a` needs", "out of 9 to 10");
    }
}

#[test]
fn clients_must_differ_in_the_part_of_their_names_that_they_see() {
    let named = |end: &str| pd(&format!("{}{end}", "n".repeat(63)), "", "");
    refused_with(&[named("xa"), named("xb")], "", 3, "agree in the 64 bytes", "first 64 bytes");
    refused_with(&[named("x"), named("xb")], "", 3, "agree in the 64 bytes", "first 64 bytes");
    wired(system(&[named("ax"), named("bx")]), "--region locks");
}

#[test]
fn a_virtual_machine_cannot_have_the_name_of_an_added_pd() {
    for name in ["futex_server", "futex_timer"] {
        let host = pd("a", "", &format!(r#"<virtual_machine name="{name}"/>"#));
        refused_with(&[host], "--add-timer qemu_virt_aarch64", 2, name, "rename this virtual");
    }
}

#[test]
fn namespaces_cannot_multiply_the_memory_that_parsing_takes() {
    let level = |n| format!("<e {}>", many(30, |k| format!(r#"xmlns:n{n}_{k}="u{k}""#)).join(" "));
    let text =
        format!("<system>\n{}{}", many(70, level).concat(), r#"<e xmlns:x="y"/>"#.repeat(150_000));
    refused(text, "--region locks", 2, "XML namespaces", "remove the xmlns");
    wired(PLANT.replace("<system>", r#"<system xmlns:a="b">"#), BOTH_REGIONS);
}

#[test]
fn damaged_utf32_is_named() {
    let mut bytes: Vec<_> = "<system>\n".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    bytes.extend([0xff; 4]);
    refused(bytes, "--region locks", 2, "not valid UTF-32", "UTF-8");
}
