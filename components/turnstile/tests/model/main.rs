//! The core against a plainly written reference, and stories for what that lacks: time slices, a
//! timer's quirks, who must report calls, and a kernel that refuses to move a scheduling context.
//!
//! `MODEL_RUNS` sets the number of random runs, and `MODEL_SEED` picks other ones. `MODEL_SHRINKS`
//! limits the search for a shorter run that fails.

mod alarm;
mod calls;
mod config;
mod generate;
mod lending;
mod machine;
mod pair;
mod reference;
mod rig;
mod slices;
mod stories;
mod systems;

use std::cell::RefCell;
use std::collections::BTreeMap;

use fastrand::Rng;
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::request::Figure;
use microkit_futex_abi::{
    Answer, ClientId, Config, Error, Key, MAX_ASYNC_SLOTS, MAX_CLIENTS, MAX_WAIT_WORDS, Operation,
    Place, Request, Width,
};
use microkit_futex_turnstile::State;
use proptest::prelude::{Strategy, any};
use proptest::test_runner::{self, RngSeed, TestError, TestRunner};
use zerocopy::{FromZeros, IntoBytes};

use generate::{Generator, Scene};
use pair::{Event, Pair};

/// The turns of the reference that the random runs must take.
const RARE_TURNS: [&str; 32] = [
    "an owner borrows from its waiter",
    "an owner borrows through a chain",
    "a cycle through a call is broken",
    "a dead client's permit goes to the next sleeper",
    "a wait is interrupted",
    "a wake that a dead client had noted is made",
    "a writer gives way to a higher client",
    "an orphaned permit is taken",
    "a boost passes along three owners",
    "a client clears its interrupt",
    "a client is revived",
    "a cycle has a stranger in it",
    "a cycle has three members",
    "a cycle stands because a member will time out",
    "a cycle stands because its closer allows it",
    "a cycle that no member closed is broken",
    "a dead owner's lock is handed on",
    "a grant ends the barging",
    "a limit ends a wait that was moved to its lock",
    "a locker names a dead owner",
    "a requeue moves a waiter to a word",
    "a requeue moves a waiter to its lock",
    "a requeue would close a cycle",
    "a wait times out",
    "a wake hands ownership off",
    "a woken waiter cannot queue for its lock",
    "a woken waiter queues for its lock",
    "a grantee finds its lock taken",
    "a grantee gives up without claiming",
    "a grantee's claim is noticed",
    "an unused wake is passed on",
    "waiters hear of their owner's death",
];

/// The errors that the core never answers a request with at once.
const OTHER_ERRORS: [Error; 5] =
    [Error::NotRecoverable, Error::Overflow, Error::TooSmall, Error::OtherType, Error::InCall];

type Tally = BTreeMap<&'static str, u64>;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a number"))
}

/// Makes a system from the first seed and an event from each of the others.
fn run(system: u64, events: &[u64], mut show: impl FnMut(&Event)) -> Tally {
    let mut rng = Rng::with_seed(system);
    let config = systems::small(&mut rng);
    let observer = systems::observer(&config);
    let mut actors = config.all_clients();
    actors.remove(observer);
    let scene = Scene::new(&mut rng, actors);
    let mut state = State::new_zeroed();
    let extension = rng.bool().then(|| systems::calls(&config, &mut rng));
    let config = Config::parse(config.as_bytes()).unwrap();
    let mut pair = Pair::extended(config, extension.as_deref(), &mut state);

    for &seed in events {
        let event =
            Generator { rng: Rng::with_seed(seed), scene: &scene, model: &pair.model }.event();
        show(&event);
        if let Some(Err(error)) = pair.step(&event).map(Answer::result) {
            *pair.model.reached.entry(error.text()).or_default() += 1;
        }
        for &key in scene.words.iter().chain(&scene.locks) {
            let (place, count) = (Place::new(key, Width::U8), Figure::Waiters as u32);
            let query = Request { place, count, ..Request::of(Operation::Query) };
            pair.play(&Event::request(observer, query));
        }
    }
    end_everybody(&mut pair);
    pair.model.reached
}

fn end_everybody(pair: &mut Pair) {
    for client in pair.model.config.all_clients() {
        pair.step(&Event::Fault(client, 0));
    }
    assert_eq!(pair.core.turnstiles_in_use(), 0);
}

#[test]
fn the_core_agrees_with_the_reference_in_every_state_that_random_events_reach() {
    let mut runner = TestRunner::new(test_runner::Config {
        cases: setting("MODEL_RUNS", 6000) as u32,
        rng_seed: RngSeed::Fixed(setting("MODEL_SEED", 0)),
        failure_persistence: None,
        max_shrink_iters: setting("MODEL_SHRINKS", 2000) as u32,
        ..Default::default()
    });
    let seed = any::<u64>().no_shrink();
    let tally = RefCell::new(Tally::new());
    let result =
        runner.run(&(seed, proptest::collection::vec(seed, 0..400)), |(system, events)| {
            for (turn, times) in run(system, &events, |_| {}) {
                *tally.borrow_mut().entry(turn).or_default() += times;
            }
            Ok(())
        });
    if let Err(TestError::Fail(_, (system, events))) = &result {
        println!("The shortest run found that fails:");
        run(*system, events, |event| println!("{event:x?}"));
    }
    result.unwrap();

    let tally = tally.into_inner();
    println!("{tally:#?}");
    let errors = (0..=u8::MAX).filter_map(Error::from_code);
    let errors = errors.filter(|error| !OTHER_ERRORS.contains(error)).map(Error::text);
    for turn in RARE_TURNS.into_iter().chain(errors) {
        assert!(tally.get(turn) >= Some(&10), "too few runs reached this: {turn}");
    }
}

/// Has the most clients there can be use every waiter that they have, on keys from `next_key`, and
/// goes on at random from there. Returns how many turnstiles that took.
fn fill_every_waiter(mut next_key: impl FnMut() -> Key) -> usize {
    let config = systems::open(MAX_CLIENTS as u8);
    let mut state = State::new_zeroed();
    let mut pair = Pair::new(Config::parse(config.as_bytes()).unwrap(), &mut state);
    let mut rng = Rng::with_seed(setting("MODEL_SEED", 0));
    let mut place = || Place::new(next_key(), Width::U32);

    for caller in config.all_clients() {
        for slot in 1..=MAX_ASYNC_SLOTS as u8 {
            let owner = pair.model.client(ClientId::new(rng.u8(..config.client_count))).owner;
            let wait =
                Request { slot, owner, place: place(), mask: 1, ..Request::of(Operation::Wait) };
            assert_eq!(pair.step(&Event::request(caller, wait)), Some(Answer::PENDING));
        }
        let request = Request { count: MAX_WAIT_WORDS as u32, ..Request::of(Operation::WaitAny) };
        let words = Box::new(std::array::from_fn(|_| (place(), 0)));
        assert_eq!(
            pair.step(&Event::Signal { caller, status: status::POSTED, request, words }),
            None
        );
    }
    assert_eq!(pair.model.waits.len(), MAX_CLIENTS * (MAX_WAIT_WORDS + MAX_ASYNC_SLOTS));
    let turnstiles = pair.core.turnstiles_in_use();

    let mut scene = Scene::new(&mut rng, config.all_clients());
    scene.words = pair.model.words.keys().copied().collect();
    for _ in 0..500 {
        let event = Generator { rng: rng.fork(), scene: &scene, model: &pair.model }.event();
        pair.step(&event);
    }
    end_everybody(&mut pair);
    turnstiles
}

#[test]
fn the_pool_has_a_turnstile_for_every_waiter_of_the_most_clients() {
    // Keys in no pattern, so that many share a bucket of the hash table.
    let offsets = (0..systems::REGION_SIZE).step_by(8);
    let mut keys: Vec<_> =
        offsets.flat_map(|at| [0, 1, 2].map(|region| Key::new(region, at))).collect();
    Rng::with_seed(0).shuffle(&mut keys);
    assert_eq!(fill_every_waiter(|| keys.pop().unwrap()), 61 * 16);
}

#[test]
fn three_queues_hold_every_waiter_of_the_most_clients() {
    let mut regions = (0..3).cycle();
    assert_eq!(fill_every_waiter(|| Key::new(regions.next().unwrap(), 64)), 3);
}
