//! The same cases that `make qemu-test` boots, in the simulator.

use microkit_futex_simulator::System;

fn check(system: &str, seeds: u64) {
    let path = format!("{}/{system}.system", env!("CARGO_MANIFEST_DIR"));
    System::load(path, preempt_tests::IMAGES).check(seeds);
}

#[test]
fn slices_are_fair_and_hints_are_heeded() {
    check("slices", 10);
}

#[test]
fn the_queue_lock_works_across_cores() {
    check("cores", 20);
}

#[test]
fn a_member_keeps_its_hints_and_reads_the_others() {
    check("hints", 2);
}
