//! Scheduling, notifications, calls, capabilities and memory.

use microkit_futex_kernel::{Invocation, Kernel, current};

use crate::*;

fn set_priority_of_b(priority: u8) {
    current().invoke(Invocation::SetPriority { tcb: 2, authority: 1, priority });
}

#[test]
fn a_signalled_higher_pd_runs_before_the_signal_returns() {
    let system = pair((LOW, script! { pd::notify(2); pd::pass() }), (HIGH, script! {}));
    assert_eq!(output(system), ["b notified on 2", "PASS"]);
}

#[test]
fn a_spinner_starves_a_lower_pd_and_the_hang_names_both() {
    let system = || pair((HIGH, script! { await_word(3, 1) }), (LOW, script! { pd::pass() }));
    assert_fails(system(), "a (priority 20) runs, last at words+0x18");
    assert_fails(system(), "b (priority 10) is ready but does not get its core");
}

#[test]
fn equals_take_turns_of_their_stated_budget() {
    const SLICED: &str = "priority='10' budget='100'";
    let system = pair((SLICED, script! { await_word(0, 1) }), (SLICED, script! { pd::pass() }));
    assert!((100_000..105_000).contains(&{ system }.run(0).unwrap().time));
}

#[test]
fn a_passive_pd_spends_its_callers_budget_and_waits_for_the_refill() {
    let caller: Entry = script! {
        assert_eq!(pd::call(1, 250_000, 21), 42);
        pd::pass();
    };
    let mut system = pair(
        ("priority='10' budget='100' period='1000'", caller),
        ("priority='20' passive='true'", script! {}),
    );
    assert!((2_050_000..2_100_000).contains(&system.run(0).unwrap().time));
}

#[test]
fn waiting_on_its_own_notification_swallows_a_pds_other_events() {
    let waiter: Entry = script! { current().signal_and_wait(1) };
    let signaller: Entry = script! { pd::notify(2); pd::notify(1); pd::pass() };
    assert_eq!(output(pair((LOW, signaller), (HIGH, waiter))), ["b notified on 1", "PASS"]);
}

#[test]
fn a_suspended_pd_keeps_its_notifications_and_a_boosted_one_runs() {
    let boss: Entry = script! {
        current().invoke(Invocation::Suspend { tcb: 2 });
        set_priority_of_b(20);
        pd::notify(1);
        pd::work(5_000_000);
        pd::println!("resuming");
        current().invoke(Invocation::Resume { tcb: 2 });
        pd::work(5_000_000);
        pd::pass();
    };
    let lines = output(pair((HIGH, boss), (LOW, script! {})));
    assert_eq!(lines, ["resuming", "b notified on 1", "PASS"]);
}

#[test]
fn a_call_without_its_capability_or_authority_fails_the_run() {
    let fails = |a: Entry, reason| assert_fails(pair((HIGH, a), (LOW, script! {})), reason);
    fails(script! { set_priority_of_b(21) }, "priority 21 with authority for 20");
    fails(script! { current().invoke(Invocation::Resume { tcb: 3 }) }, "no TCB in cspace slot 3");
    fails(script! { pd::notify(9) }, "may not notify on channel 9");
    fails(script! { pd::call(1, 0, 0) }, "may not call on channel 1");
    fails(script! { pd::stop_child(4) }, "has no child 4");
    fails(script! { current().signal_and_wait(1) }, "which is an endpoint");
}

#[test]
fn mappings_have_their_own_addresses_and_rights() {
    let a: Entry = script! {
        word(0).store(words() as u64, SeqCst);
        assert_ne!(words(), read_only());
        assert_eq!(word_at(read_only(), 0).load(SeqCst), words() as u64);
    };
    let b: Entry = script! { word_at(word(0).load(SeqCst) as usize, 0).load(SeqCst) };
    assert_fails(pair((HIGH, a), (LOW, b)), "b used an address from another PD");
    let writer: Entry = script! { word_at(read_only(), 0).store(1, SeqCst) };
    assert_fails(pair((HIGH, writer), (LOW, script! {})), "a wrote to a read-only mapping");
}

#[test]
fn a_restart_runs_no_destructor_and_keeps_the_client_state() {
    struct Loud;
    impl Drop for Loud {
        fn drop(&mut self) {
            pd::println!("dropped");
        }
    }
    let child: Entry = script! {
        let _loud = Loud;
        if microkit_futex_kernel::hosted::current().client_state().set(Box::new(())).is_ok() {
            pd::crash();
        }
        pd::pass();
    };
    assert_eq!(output(family((HIGH, script! {}), (LOW, script! {}), child)), ["PASS"]);
}
