//! The benchmark's PDs. `docs/benchmarks.md` defines the workloads.
//!
//! `player0` leads, and the other players follow its orders. Its argument lists the workloads to run.
//! A word such as `5,50` gives the sizes of those after it, and `profile` makes the run short and
//! endless. For each it prints `figure WORKLOAD SIZE INSTRUCTIONS OPERATIONS SLEEPS`, as Linux's
//! side does. A workload that did not do what it claims panics instead.

#![no_std]

mod handoff;
mod lending;
mod load;
mod locks;
mod nested;
mod size;
mod stage;
mod stopwatch;
mod worst;

use microkit_futex::priority;
use pd::{Program, println};

use stage::{LOWEST, Player, Workload};

fn workloads() -> impl Iterator<Item = &'static Workload> {
    [handoff::WORKLOADS, locks::WORKLOADS, lending::WORKLOADS, worst::WORKLOADS, nested::WORKLOADS]
        .into_iter()
        .flatten()
}

impl Program for Player {
    fn init() -> Self {
        let mut player = Self::new();
        if player.number != 0 {
            loop {
                let workload = workloads().nth(player.await_order()).unwrap();
                (workload.follow)(&mut player);
                player.finish();
            }
        }
        // The followers now run, until all are waiting for orders.
        priority::set_base(LOWEST).unwrap();
        run_all(&mut player, true);
        pd::pass();
        while player.is_profiled() {
            run_all(&mut player, false);
        }
        player
    }
}

fn run_all(leader: &mut Player, print: bool) {
    let mut sizes = "1";
    for word in pd::argument().split(' ').filter(|&word| word != "profile") {
        if word.starts_with(|letter: char| letter.is_ascii_digit()) {
            sizes = word;
            continue;
        }
        let (index, workload) =
            workloads().enumerate().find(|(_, workload)| workload.name == word).expect(word);
        for size in sizes.split(',') {
            let (figure, sleeps) = leader.perform(index, workload, size.parse().unwrap());
            stopwatch::bench_mark_end();
            if print {
                let stage::Figure { instructions, operations } = figure;
                println!("figure {word} {size} {instructions} {operations} {sleeps}");
            }
        }
    }
}

pd::programs! { player: Player, relay: nested::Relay, with_mutex: size::WithMutex, without_mutex: size::WithoutMutex }
