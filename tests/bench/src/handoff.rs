//! Two PDs take turns.

use microkit_futex::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex::futex::{self, Wait};
use microkit_futex::{diagnostics, priority};
use microkit_futex_kernel::{self as kernel, Kernel};

use crate::stage::{Figure, Player, Workload, priority_of};

pub const WORKLOADS: &[Workload] = &[
    Workload { name: "floor", lead: lead_floor, follow: follow_floor },
    Workload { name: "handoff", lead: lead::<false>, follow: follow::<false> },
    Workload { name: "fused", lead: lead::<true>, follow: follow::<true> },
    Workload { name: "crowded", lead: lead_crowded, follow: follow::<false> },
    Workload { name: "sleep-wake", lead: lead_sleeper, follow: follow_sleeper },
];

/// The leader's channel to its follower, and the follower's back.
const CHANNEL: u8 = 0;

/// Starts the follower, lets it block, and becomes its equal.
pub fn pair_up(leader: &mut Player) {
    leader.start(1);
    priority::set_base(priority_of(1)).unwrap();
}

fn lead_floor(leader: &mut Player) -> Figure {
    let [mine, theirs] = &leader.stage.scratch.words;
    pair_up(leader);
    leader.time_rounds(2, |round| {
        theirs.store(round + 1, Relaxed);
        pd::notify(CHANNEL);
        kernel::current().receive(None);
        assert!(mine.load(Relaxed) == round + 1, "the other side did not run");
    })
}

fn follow_floor(follower: &mut Player) {
    let [theirs, mine] = &follower.stage.scratch.words;
    for turn in 1..follower.rounds() + 2 {
        kernel::current().receive(None);
        assert!(mine.load(Relaxed) == turn, "the other side did not run");
        theirs.store(turn, Relaxed);
        pd::notify(CHANNEL);
    }
}

#[inline(always)]
pub fn give_turn(word: &AtomicU32, turn: u32) {
    word.store(turn, Relaxed);
    futex::wake(word, 1).unwrap();
}

#[inline(always)]
pub fn await_turn(word: &AtomicU32, turn: u32) {
    if word.load(Relaxed) != turn {
        futex::wait(word, turn - 1).unwrap();
    }
    assert!(word.load(Relaxed) == turn, "woken out of turn");
}

/// Gives the other side its turn `given`, and waits for this side's turn `awaited`.
#[inline(always)]
fn hand_off<const FUSED: bool>(theirs: &AtomicU32, given: u32, mine: &AtomicU32, awaited: u32) {
    if FUSED {
        theirs.store(given, Relaxed);
        Wait::new(mine, awaited - 1).after_waking(theirs, 1).block().unwrap();
        assert!(mine.load(Relaxed) == awaited, "woken out of turn");
    } else {
        give_turn(theirs, given);
        await_turn(mine, awaited);
    }
}

fn lead<const FUSED: bool>(leader: &mut Player) -> Figure {
    let [mine, theirs] = &leader.stage.scratch.words;
    pair_up(leader);
    let figure = leader.counting_sleeps(|| {
        leader.time_rounds(2, |round| hand_off::<FUSED>(theirs, round + 1, mine, round + 1))
    });
    // If the kernel runs a woken PD ahead of its waker, the waker finds that its own turn has come by
    // the time it would wait. Then only one of a round's two hand-offs ends in a sleep.
    let least = if FUSED { figure.operations } else { figure.operations / 2 };
    assert!(leader.wind_down() >= least, "the hand-offs did not block");
    figure
}

fn follow<const FUSED: bool>(follower: &mut Player) {
    let [theirs, mine] = &follower.stage.scratch.words;
    let last = follower.rounds() + 1;
    follower.counting_sleeps(|| {
        await_turn(mine, 1);
        for turn in 1..last {
            hand_off::<FUSED>(theirs, turn, mine, turn + 1);
        }
        give_turn(theirs, last);
    });
}

fn lead_crowded(leader: &mut Player) -> Figure {
    // Each idle follower has a word of its own. One of them is about to take part.
    let bystanders = diagnostics::turnstiles_in_use(leader.stage).unwrap() - 1;
    assert!(bystanders > 50, "{bystanders} are no crowd");
    lead::<false>(leader)
}

/// The follower is higher, so on any kernel a round is one wake and one sleep.
fn lead_sleeper(leader: &mut Player) -> Figure {
    let word = &leader.stage.scratch.words[0];
    leader.start(1);
    let figure = leader.time_rounds(1, |round| give_turn(word, round + 1));
    give_turn(word, leader.rounds() + 2);
    assert_eq!(leader.wind_down(), leader.rounds() + 2, "a wait did not block");
    figure
}

fn follow_sleeper(follower: &mut Player) {
    let (word, rounds) = (&follower.stage.scratch.words[0], follower.rounds());
    follower.counting_sleeps(|| (1..rounds + 3).for_each(|turn| await_turn(word, turn)));
}
