//! The simulator behaves like seL4, and finds the faults that it is meant to find.

mod finding;
mod kernel;

use microkit_futex_abi::atomic::{AtomicU64, Ordering::SeqCst, spin_loop};
use microkit_futex_simulator::System;
use pd::Program;

pd::setvar!(fn words = words);
pd::setvar!(fn read_only = read_only);

type Entry = fn() -> Box<dyn Program>;

/// Logs its events, and answers a call with its argument doubled after some work.
struct Logger;

impl Program for Logger {
    fn init() -> Self {
        Self
    }

    fn notified(&mut self, channel: u8) {
        pd::println!("{} notified on {channel}", pd::name());
    }

    fn protected(&mut self, _channel: u8, nanoseconds: u64, argument: u64) -> u64 {
        pd::work(nanoseconds);
        argument * 2
    }

    fn fault(&mut self, child: u8, _label: u32) {
        pd::restart_child(child);
    }
}

/// A program that does this at its start, and is then a [`Logger`].
macro_rules! script {
    ($($statement:tt)*) => {
        || {
            { $($statement)* };
            Box::new($crate::Logger)
        }
    };
}
use script;

/// `a` and `b` with these attributes and programs, and `a`'s child, at priority 1.
fn family(a: (&str, Entry), b: (&str, Entry), child: Entry) -> System {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/model/three.system");
    let calls = if b.0.contains("passive") { "pp=\"true\"" } else { "" };
    System::load(path, &[("a", a.1), ("b", b.1), ("child", child)])
        .cores(2)
        .replace("$A", a.0)
        .replace("$B", b.0)
        .replace("$CALLS", calls)
}

fn pair(a: (&str, Entry), b: (&str, Entry)) -> System {
    family(a, b, script! {})
}

const LOW: &str = "priority='10'";
const HIGH: &str = "priority='20'";
const REMOTE: &str = "priority='10' cpu='1'";

fn word_at(base: usize, index: usize) -> &'static AtomicU64 {
    // SAFETY: both symbols name a mapped page, which outlasts the run.
    unsafe { &(*std::ptr::with_exposed_provenance::<[AtomicU64; 512]>(base))[index] }
}

fn word(index: usize) -> &'static AtomicU64 {
    word_at(words(), index)
}

fn await_word(index: usize, value: u64) {
    while word(index).load(SeqCst) != value {
        spin_loop();
    }
}

fn output(mut system: System) -> Vec<String> {
    system.run(0).unwrap().lines
}

#[track_caller]
fn assert_fails(mut system: System, reason: &str) {
    let failure = system.run(0).unwrap_err();
    assert!(failure.reason.contains(reason), "{failure}");
}
