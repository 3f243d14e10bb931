//! Runs the shipped code under loom, which tries every interleaving up to a number of preemptions,
//! and every stale value that the orderings allow a load to return.
//!
//! `LOOM_EXTRA_PREEMPTIONS=n` raises every bound by `n`. `--nocapture` shows the executions tried.

pub mod memory;
pub mod system;
pub mod threads;

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use loom::cell::UnsafeCell;
use memory::Weakening;

/// Runs `case` in every way that has at most `preemptions` preemptions.
pub fn check(preemptions: usize, case: impl Fn() + Send + Sync + 'static) {
    explore(preemptions, None, case);
}

/// Proves that `case` can fail: it must, with `complaint`, when it runs under `weakening`.
pub fn refute(
    preemptions: usize,
    weakening: Option<Weakening>,
    complaint: &str,
    case: impl Fn() + Send + Sync + 'static,
) {
    let outcome = catch_unwind(AssertUnwindSafe(|| explore(preemptions, weakening, case)));
    let panic = outcome.expect_err("loom found no fault");
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
    assert!(text.contains(complaint), "loom found another fault: {text}");
}

/// What loom says of a data race.
pub const RACE: &str = "Causality violation";

fn explore(
    preemptions: usize,
    weakening: Option<Weakening>,
    case: impl Fn() + Send + Sync + 'static,
) {
    let extra = std::env::var("LOOM_EXTRA_PREEMPTIONS");
    let preemptions = preemptions + extra.map_or(0, |extra| extra.parse().expect("a number"));
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    // Loom would otherwise take these from the environment, and pass a search that it cut short.
    (builder.max_duration, builder.max_permutations) = (None, None);
    builder.max_branches = 20_000;
    let executions = Arc::new(AtomicU64::new(0));
    let counter = executions.clone();
    let case = Arc::new(case);
    builder.check(move || {
        let case = case.clone();
        counter.fetch_add(1, Relaxed);
        memory::with_model(weakening, || threads::with_waker(move || case()));
    });
    let executions = executions.load(Relaxed);
    println!("{executions} executions with up to {preemptions} preemptions");
    assert!(executions > 1, "the case has no race to explore");
}

/// Plain data. Loom fails the test if a write and another access are not ordered.
#[derive(Default)]
pub struct Data(UnsafeCell<u32>);

impl Data {
    pub fn read(&self) -> u32 {
        // SAFETY: loom runs one thread at a time.
        self.0.with(|value| unsafe { *value })
    }

    pub fn increment(&self) {
        // SAFETY: loom runs one thread at a time.
        self.0.with_mut(|value| unsafe { *value += 1 });
    }
}

/// Runs `section` and then drops `guard`. A failing section leaks it, since loom cannot run an
/// unlock while a panic unwinds.
pub fn holding<G, T>(guard: G, section: impl FnOnce() -> T) -> T {
    let guard = ManuallyDrop::new(guard);
    let result = section();
    drop(ManuallyDrop::into_inner(guard));
    result
}
