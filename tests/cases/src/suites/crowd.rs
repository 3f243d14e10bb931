//! Cases for the largest number of clients and regions.

use crate::stage::Actor;

const SIZE: usize = 60;

fn everybody() -> impl DoubleEndedIterator<Item = Actor> + Clone {
    (0..SIZE).map(Actor)
}

pub mod futex {
    use microkit_futex::atomic::AtomicU32;
    use microkit_futex::{futex, region};

    use super::{SIZE, everybody};
    use crate::stage::*;

    /// The word of the region that only the director and this actor map.
    fn own_word(Actor(number): Actor) -> &'static AtomicU32 {
        region(&heapless::format!(8; "own{number}").unwrap()).unwrap()
    }

    fn sixty_waiters_wake_in_order_of_priority(stage: &Stage) {
        let word = &stage.props.words[0];
        // Seven and sixty share no factor, so the priorities are all different, and scattered.
        let rank = |actor: Actor| LOW + (actor.0 * 7 % SIZE) as u8;
        for actor in everybody() {
            stage.rank(&[(actor, rank(actor))]);
            stage.queue(actor, word, |props| futex::wait(&props.words[0], 0).unwrap()).abandon();
        }
        for priority in (LOW..LOW + SIZE as u8).rev() {
            assert_eq!(futex::wake(word, 1), Ok(1));
            let expected = everybody().find(|&actor| rank(actor) == priority).unwrap();
            until("the highest waiter has run", || stage.is_idle(expected));
        }
    }

    fn the_same_offset_of_sixty_regions_is_sixty_futexes(stage: &Stage) {
        for actor in everybody() {
            stage
                .queue(actor, own_word(actor), move |_| futex::wait(own_word(actor), 0).unwrap())
                .abandon();
        }
        for actor in everybody() {
            assert!(!stage.is_idle(actor));
            assert_eq!(futex::wake_all(own_word(actor)), Ok(1));
            until("the region's own waiter has run", || stage.is_idle(actor));
        }
    }

    pub const CASES: &[Case] = cases![
        sixty_waiters_wake_in_order_of_priority,
        the_same_offset_of_sixty_regions_is_sixty_futexes,
    ];
}

pub mod inherit {
    use super::{SIZE, everybody};
    use crate::stage::*;
    use crate::suites::deadlock::close_cycle;

    fn a_boost_crosses_every_core_down_the_longest_chain(stage: &Stage) {
        // The owner at the far end shares a core with the probe, which is not in the chain.
        let (owner, high) = (Actor(1), Actor(SIZE - 1));
        let links = everybody().filter(|&actor| ![owner, high, PROBE].contains(&actor));
        stage.run(owner, |props| props.take(0));
        for (index, actor) in links.clone().enumerate() {
            let link = stage.queue(actor, &stage.props.locks[index], move |props| {
                props.take(index + 1);
                props.pass_through(index, b'.');
                props.release(index + 1);
            });
            link.abandon();
        }
        let last = links.clone().count();
        stage.assert_runs_at(owner, LOW);
        stage.rank(&[(high, HIGH)]);
        let high = stage
            .queue(high, &stage.props.locks[last], move |props| props.pass_through(last, b'h'));
        stage.assert_runs_at(owner, HIGH);
        stage.run(owner, |props| props.release(0));
        high.result();
        until("the chain has unwound", || links.clone().all(|actor| stage.is_idle(actor)));
        stage.assert_runs_at(owner, LOW);
    }

    fn a_cycle_of_sixty_fails_the_closing_request(stage: &Stage) {
        close_cycle(stage, everybody());
    }

    pub const CASES: &[Case] = cases![
        a_boost_crosses_every_core_down_the_longest_chain,
        a_cycle_of_sixty_fails_the_closing_request,
    ];
}
