//! Every schedule up to a number of preemptions, depth first, each run replayed from boot.
//!
//! Left alone, one core runs until it idles or spins, and then any other may follow. A preemption
//! is any other [`Move`]. Steps take no time, so budgets never run out.
//!
//! A run ends early at a state that an earlier one left with no fewer preemptions to spend. A state
//! is the kernel's, with a hash for each PD of all that it has seen. A read takes in the hash of
//! the write that it saw, so data under a lock is covered without being looked at.

use std::hash::BuildHasher;

use foldhash::HashMap;

use crate::description::PdId;
use crate::kernel::{Kernel, State};
use crate::schedule::{Effect, HANG_SPINS, Next, Schedule, Step};

/// More spins than any PD makes before it gives up and does something else.
const PATIENCE: u64 = 256;

#[derive(Clone, Copy)]
enum Move {
    Step {
        core: usize,
    },
    /// The spinner on this core goes on, alone, until it changes something or runs out of patience.
    KeepSpinning {
        core: usize,
    },
    EndSlice {
        core: usize,
    },
    RingAlarm,
    EndPause(PdId),
}

/// A point at which a run had a choice.
#[derive(Clone, Copy, Default)]
struct Fork {
    taken: usize,
    options: usize,
}

#[derive(Default)]
pub struct Explorer {
    bound: u32,
    /// The choices that this run repeats, and then those that it adds.
    path: Vec<Fork>,
    /// The most preemptions left with which each state has been reached.
    visited: HashMap<u64, u32>,
    moves: Vec<Move>,
    run: Position,
}

#[derive(Default)]
struct Position {
    forks: usize,
    preemptions: u32,
    /// The core that took the last step. At boot it is none of them, so any may begin.
    core: usize,
    keeps_spinning: bool,
    /// For each PD, its spins since anything changed.
    spins: Vec<u64>,
    /// For each PD, the hash of its past.
    pasts: Vec<u64>,
    /// For each word, the past of its last writer.
    writers: HashMap<u64, u64>,
}

pub fn hash(value: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

impl Explorer {
    pub fn new(bound: u32) -> Self {
        Self { bound, ..Self::default() }
    }

    /// Makes the next run repeat the one whose [`Self::schedule`] this is.
    pub fn replay(schedule: &str) -> Option<Self> {
        let (bound, turns) = schedule.split_once('/')?;
        let mut explorer = Self::new(bound.parse().ok()?);
        for turn in turns.split_terminator(',') {
            let (fork, taken) = turn.split_once(':')?;
            explorer.path.resize(usize::from(fork.parse::<u16>().ok()?), Fork::default());
            explorer.path.push(Fork { taken: taken.parse().ok()?, options: 0 });
        }
        Some(explorer)
    }

    /// The bound, and the forks at which this run did not take the first option.
    pub fn schedule(&self) -> String {
        let turns = self.path.iter().enumerate().filter(|(_, fork)| fork.taken != 0);
        let turns: Vec<_> = turns.map(|(index, fork)| format!("{index}:{}", fork.taken)).collect();
        format!("{}/{}", self.bound, turns.join(","))
    }

    pub fn states(&self) -> usize {
        self.visited.len()
    }

    pub fn start(&mut self, pds: usize) {
        let pasts = (0..pds).map(hash).collect();
        let mut writers = std::mem::take(&mut self.run.writers);
        writers.clear();
        self.run = Position {
            core: usize::MAX,
            spins: vec![0; pds],
            pasts,
            writers,
            ..Position::default()
        };
    }

    /// Moves to the next schedule, if there is one.
    pub fn advance(&mut self) -> bool {
        while let Some(Fork { taken, options }) = self.path.pop() {
            if taken + 1 < options {
                self.path.push(Fork { taken: taken + 1, options });
                return true;
            }
        }
        false
    }

    /// Lists the moves, and returns how many of the first are free.
    fn list_moves(&mut self, kernel: &Kernel) -> usize {
        let Self { run, moves, .. } = self;
        let cores = 0..kernel.running.len();
        let spins = |core: usize| Some(run.spins[(*kernel.running.get(core)?)?]);
        let lively = cores.clone().filter(|&core| spins(core) == Some(0));
        moves.clear();

        let stays = match spins(run.core) {
            Some(spins) if run.keeps_spinning && spins < PATIENCE => {
                moves.push(Move::Step { core: run.core });
                return 1;
            }
            spins => spins == Some(0),
        };
        run.keeps_spinning = false;
        if stays {
            moves.push(Move::Step { core: run.core });
        }
        moves.extend(lively.filter(|&core| core != run.core).map(|core| Move::Step { core }));
        if moves.is_empty() {
            let spinner = least_spun(kernel, &run.spins);
            if spinner.is_none_or(|(spins, _)| spins >= PATIENCE) {
                moves.extend(interrupts(kernel));
            }
            if moves.is_empty() {
                moves.extend(spinner.filter(|&(spins, _)| spins < HANG_SPINS).map(|(_, it)| it));
            }
            return moves.len();
        }
        let free = if stays { 1 } else { moves.len() };

        if run.preemptions == self.bound {
            moves.truncate(free);
            return free;
        }
        if spins(run.core) == Some(1) {
            moves.push(Move::KeepSpinning { core: run.core });
        }
        let shared = cores.filter(|&core| kernel.equals(core).next().is_some());
        moves.extend(shared.map(|core| Move::EndSlice { core }));
        moves.extend(interrupts(kernel));
        free
    }

    /// Picks one of several moves, or none if this state is covered.
    fn choose(&mut self, kernel: &Kernel) -> Option<usize> {
        let run = &mut self.run;
        if run.forks == self.path.len() {
            let state = hash((kernel, run.core, &run.pasts, &run.spins));
            let left = self.bound - run.preemptions;
            if self.visited.get(&state).is_some_and(|&earlier| earlier >= left) {
                return None;
            }
            self.visited.insert(state, left);
            self.path.push(Fork { taken: 0, options: self.moves.len() });
        }
        run.forks += 1;
        // A test may replay one schedule on many systems, and only one of them has these forks.
        Some(self.path[run.forks - 1].taken % self.moves.len())
    }
}

fn interrupts(kernel: &Kernel) -> impl Iterator<Item = Move> {
    kernel.all_in(State::Paused).map(Move::EndPause).chain(kernel.alarm.map(|_| Move::RingAlarm))
}

/// The fewest spins of any PD that could have its core, and the move that favours it.
fn least_spun(kernel: &Kernel, spins: &[u64]) -> Option<(u64, Move)> {
    let candidates = kernel.running.iter().enumerate().filter_map(|(core, &pd)| {
        let own = spins[pd?];
        Some(match kernel.equals(core).map(|equal| spins[equal]).min() {
            Some(equal) if equal < own => (equal, Move::EndSlice { core }),
            _ => (own, Move::Step { core }),
        })
    });
    candidates.min_by_key(|&(spins, _)| spins)
}

impl Schedule for Explorer {
    fn announce(&mut self, _: &mut Kernel, pd: PdId, step: Step) {
        self.run.pasts[pd] = hash(self.run.pasts[pd]);
        if matches!(step, Step::Spin | Step::Yield) {
            self.run.spins[pd] += 1;
        }
    }

    fn next(&mut self, kernel: &mut Kernel) -> Next {
        loop {
            let free = self.list_moves(kernel);
            let taken = match self.moves.len() {
                0 => return Next::Hang,
                1 => 0,
                _ => match self.choose(kernel) {
                    Some(taken) => taken,
                    None => return Next::Covered,
                },
            };
            self.run.preemptions += u32::from(taken >= free);
            match self.moves[taken] {
                Move::Step { core } => {
                    self.run.core = core;
                    return Next::Run(kernel.running[core].expect("an idle core has no step"));
                }
                Move::KeepSpinning { core } => {
                    (self.run.core, self.run.keeps_spinning) = (core, true)
                }
                Move::EndSlice { core } => kernel.end_slice(core),
                Move::RingAlarm => kernel.ring_alarm(),
                Move::EndPause(pd) => kernel.release(pd),
            }
        }
    }

    fn record(&mut self, pd: PdId, effect: Effect) {
        let run = &mut self.run;
        let past = &mut run.pasts[pd];
        let changed = match effect {
            Effect::Access { word, changed } => {
                let writer = run.writers.entry(word).or_default();
                *past = hash((*past, *writer));
                if changed {
                    *writer = *past;
                }
                changed
            }
            Effect::Learnt(news) => {
                *past = hash((*past, news));
                false
            }
            Effect::Kernel => true,
        };
        if changed {
            run.spins.fill(0);
            run.keeps_spinning = false;
        }
    }
}
