//! Seeds, exploration and injected crashes.

use std::collections::BTreeSet;

use microkit_futex_simulator::mark;

use crate::*;

/// Loses an update if it is preempted between its load and its store.
const RACY: Entry = script! {
    word(0).store(word(0).load(SeqCst) + 1, SeqCst);
    if word(1).fetch_add(1, SeqCst) == 1 {
        assert_eq!(word(0).load(SeqCst), 2, "an update was lost");
        pd::pass();
    }
};

#[test]
fn some_seed_finds_a_race_and_replays_it() {
    let mut system = pair((LOW, RACY), (REMOTE, RACY));
    assert_eq!(system.run(1), pair((LOW, RACY), (REMOTE, RACY)).run(1));
    let (seed, failure) = (0..500).find_map(|seed| Some((seed, system.run(seed).err()?))).unwrap();
    assert!(failure.reason.contains("an update was lost"), "{failure}");
    assert_eq!(failure.replay, format!("SEED={seed}"));
    assert_eq!(system.run(seed), Err(failure));
}

#[test]
fn a_race_that_needs_one_preemption_is_found_with_one_and_replayed() {
    for other in [LOW, REMOTE] {
        let mut system = pair((LOW, RACY), (other, RACY));
        system.explore(0).unwrap();
        let failure = system.explore(1).unwrap_err();
        let schedule = failure.replay.strip_prefix("SCHEDULE=").unwrap();
        assert_eq!(system.replay(schedule).unwrap_err(), failure);
    }
}

#[test]
fn exploration_reaches_every_interleaving_within_its_bound_and_no_other() {
    /// Each PD draws three of six tickets, and `a` prints its own.
    const DRAW: Entry = script! {
        let tickets = [(); 3].map(|()| word(0).fetch_add(1, SeqCst));
        if pd::name() == "a" {
            await_word(0, 6);
            pd::println!("{tickets:?}");
            pd::pass();
        }
    };
    // Of the 20 orders, 2 have two unbroken stretches, 4 have three, 8 four, 4 five and 2 six.
    for (preemptions, orders) in [(0, 2), (1, 6), (2, 14), (3, 18), (4, 20)] {
        let lines = pair((LOW, DRAW), (REMOTE, DRAW)).explore(preemptions).unwrap().lines;
        assert_eq!(lines.len() - 1, orders, "with {preemptions} preemptions");
    }
}

#[test]
fn exploration_reports_a_lost_wake_up_as_a_hang() {
    let waker: Entry = script! {
        word(0).store(1, SeqCst);
        if word(1).load(SeqCst) == 1 {
            pd::notify(1);
        }
    };
    let sleeper: Entry = script! {
        if word(0).load(SeqCst) == 0 {
            word(1).store(1, SeqCst);
            microkit_futex_kernel::hosted::current().signal_and_wait(2);
        }
        pd::pass();
    };
    let failure = pair((LOW, waker), (REMOTE, sleeper)).explore(1).unwrap_err();
    assert!(failure.reason.contains("b (priority 10) waits on its notification"), "{failure}");
}

#[test]
fn a_crash_can_fall_before_each_step_after_the_mark() {
    let child: Entry = script! {
        if word(1).fetch_add(1, SeqCst) == 0 {
            mark(|| pd::println!("died at {}", word(0).load(SeqCst)));
            (1..=3).for_each(|value| word(0).store(value, SeqCst));
        }
        pd::pass();
    };
    let mut deaths = BTreeSet::new();
    for step in 0..5 {
        let system = family((HIGH, script! {}), (LOW, script! {}), child);
        let report = system.crash("child", step).run(0).unwrap();
        assert_eq!(report.crashed, step < 3);
        deaths.extend(report.lines);
    }
    assert!(deaths.iter().eq(["PASS", "died at 0", "died at 1", "died at 2"]));
}

#[test]
fn a_fail_line_a_panic_and_too_many_steps_each_fail_the_run() {
    let system = |a: Entry| pair((HIGH, a), (LOW, script! { pd::pass() })).step_limit(1000);
    assert_fails(system(script! { pd::println!("FAIL x") }), "FAIL x");
    assert_fails(system(script! { assert_eq!(pd::name(), "b") }), "a panicked at");
    assert_fails(
        system(script! { (0..2000).for_each(|n| word(0).store(n, SeqCst)) }),
        "step limit",
    );
    assert!(!std::thread::panicking());
}
