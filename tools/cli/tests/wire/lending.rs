//! `--lend-time` and `--keep-core`.

use super::calls::{call, extension, held, set};
use super::*;

/// `high` is client 0, and `low` is client 1 unless `more` has clients between them.
fn pair(lows_attributes: &str, lows_body: &str, more: &[String]) -> String {
    let low = pd("low", &format!(r#"priority="10" {lows_attributes}"#), lows_body);
    system(&[&[pd("high", r#"priority="50""#, ""), low], more].concat())
}

fn lend(system: String, options: &str) -> Wired {
    wired(system, &format!("--region locks --lend-time * {options}"))
}

#[test]
fn only_those_that_are_named_give_the_server_their_contexts() {
    let system = pair("", "", &[pd("lowest", r#"priority="5""#, "")]);
    let without = wired(&system, "--region locks");
    assert_eq!((config(&without).version, held(&without, "cap_sc").len()), (1, 0));
    assert!(!without.summary.contains("scheduling context"));

    let with = wired(&system, "--region locks --lend-time high --lend-time low");
    assert_eq!(held(&with, "cap_sc"), ["high", "low"]);
    assert_eq!(extension(&with).lending.lenders_of[..3], [set(&[1]), set(&[0]), set(&[])]);
    assert_has(&with.summary, "can give away the budget and core, of: high, low\n");
}

#[test]
fn a_client_that_can_be_moved_is_remote_unless_it_keeps_its_core() {
    let irq = r#"<irq irq="30" id="0"/>"#;
    let system = || pair("", irq, &[pd("far", r#"priority="5" cpu="2""#, "")]);
    let free = lend(system(), "");
    assert_eq!(config(&free).clients[1].remote, 1);
    assert_has(&free.summary, "low lends and borrows, and can run on cpu 0, 2");
    assert_has(&free.summary, "(see --keep-core): low");

    let kept = lend(system(), "--keep-core low");
    assert_eq!(config(&kept).clients[1].remote, 0);
    assert_eq!(extension(&kept).lending.lenders_of[1..3], [set(&[0]), set(&[0, 1])]);
    assert_has(&kept.summary, "low lends, and borrows on cpu 0 only, because --keep-core");
    assert!(!kept.summary.contains("(see --keep-core)"));
}

#[test]
fn each_client_that_cannot_borrow_is_named_with_the_reason() {
    let service = |name, attributes| outsider(name, attributes, "");
    let passive =
        || [service("service", r#"priority="60" passive="true""#), call("low", 1, "service")];
    let nested =
        |inner| [&passive()[..], &[service("inner", inner), call("service", 1, "inner")]].concat();
    let active = [service("service", r#"priority="60""#), call("low", 1, "service")];
    let called = [&active[..], &[service("user", ""), call("user", 1, "low")]].concat();
    let budget = r#"budget="100" period="1000""#;
    for (system, options, reason) in [
        (pair("", "", &[]), "--withhold-tcb low", "cannot lend or borrow, because its TCB"),
        (pair(r#"passive="true""#, "", &[]), "", "priority, because it is passive"),
        (pair("", r#"<virtual_machine name="guest"/>"#, &[]), "", "it runs a virtual machine"),
        (pair(r#"cpu="1""#, "", &[]), "--keep-core low", "no other client on its core lends"),
        (pair("", "", &called), "", "both makes protected calls and receives"),
        (pair("", "", &passive()), "--withhold-tcb service", "service, whose TCB is withheld"),
        (pair("", "", &nested(r#"priority="70" passive="true""#)), "", "calls another passive PD"),
        (pair(budget, "", &active), "", "needs a timer"),
    ] {
        let wired = lend(system, options);
        let line =
            wired.summary.lines().find(|line| line.starts_with("  low ") && line.contains("lend"));
        assert_has(line.unwrap(), reason);
        assert_has(line.unwrap(), "cannot");
        assert_eq!(extension(&wired).lending.lenders_of[1], set(&[]), "{reason}");
    }
    let timed = lend(pair(budget, "", &active), "--add-timer qemu_virt_aarch64");
    assert_eq!(extension(&timed).lending.lenders_of[1], set(&[0]));
}

#[test]
fn a_borrower_comes_with_the_passive_pds_that_it_calls() {
    let service = outsider("service", r#"priority="60" passive="true""#, "");
    let wired = lend(pair("", "", &[service, call("low", 3, "service")]), "");
    assert_eq!(held(&wired, "cap_sc"), ["high", "low", "service"]);
    let extension = extension(&wired);
    assert_eq!(
        (extension.calls[1].passive_channels, extension.lending.callers),
        (1 << 3, set(&[1]))
    );
    assert_has(&wired.summary, "loan begins or ends meanwhile: service");
}

#[test]
fn when_the_slots_run_out_the_lowest_clients_go_without() {
    let client = |number| pd(&format!("client{number}"), &format!(r#"priority="{number}""#), "");
    let wired = lend(system(&Vec::from_iter((0..32).map(client))), "");
    assert_eq!(held(&wired, "cap_sc").len(), 30);
    assert_has(&wired.summary, "client1 cannot lend or borrow, and only inherits priority");
    assert_has(&wired.summary, "client2 lends and borrows");
}

#[test]
fn an_option_that_names_nobody_is_a_mistake() {
    for (options, cause) in [
        ("--lend-time nobody", "matches no client"),
        ("--lend-time high --keep-core low", "matches no client with --lend-time"),
    ] {
        let error = try_wire(pair("", "", &[]), &format!("--region locks {options}")).unwrap_err();
        assert_has(&error.cause, cause);
    }
}

#[test]
fn a_core_gets_a_rescheduler_only_if_the_server_can_make_a_budget_there_miss_its_refill() {
    const BUDGET: &str = r#"budget="100" period="1000""#;
    let far = |more: &[String]| pair(&format!(r#"{BUDGET} cpu="2""#), "", more);
    let channels = |wired: &Wired| [0, 1].map(|id| config(wired).clients[id].rescheduler());
    for options in ["--lend-time *", "--suspend low", "--supervisor high:low"] {
        let wired = wired(far(&[]), &format!("--region locks {options}"));
        assert_eq!(channels(&wired), [None, Some(2)]);
        let image = within(&wired, "futex_rescheduler2", "program_image", &["path"]);
        assert_eq!(image, ["microkit_futex_server.elf"]);
        assert_has(
            &wired.summary,
            "futex_rescheduler2 (microkit_futex_server.elf): priority 51, cpu 2",
        );
    }

    let full: Vec<_> = (0..60).map(|it| outsider(&format!("other{it}"), "", "")).collect();
    let crowded = lend(far(&full), "");
    assert_has(&crowded.summary, "no PD is left for a rescheduler on cpu 2");
    let unmoved = wired(far(&[]), "--region locks");
    for wired in
        [crowded, unmoved, lend(pair(BUDGET, "", &[]), ""), lend(pair(r#"cpu="2""#, "", &[]), "")]
    {
        assert!(channels(&wired) == [None; 2] && !wired.system.contains("rescheduler"));
    }
}
