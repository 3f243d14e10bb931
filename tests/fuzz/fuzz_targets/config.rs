//! An arbitrary configuration is refused, or the core runs on it and keeps its invariants.
//!
//! Events follow the blob. The model sits this out, since it has no time-slice groups.

#![no_main]

use fastrand::Rng;
use fuzz::machine::Machine;
use fuzz::{events, seeds, systems};
use microkit_futex_abi::{Config, Configuration, Extension};
use microkit_futex_turnstile::{Core, State};
use zerocopy::FromZeros;

fn plant() {
    let wired = seeds::systems().filter_map(|input| fuzz::wire(&input));
    let seeds = wired.zip(0..).map(|(wired, seed)| {
        [
            fuzz::config_blobs(&wired)[0],
            &events::generated(&systems::open(4), None, Rng::with_seed(seed)),
        ]
        .concat()
    });
    seeds::plant("config", seeds);
}

libfuzzer_sys::fuzz_target!(init: plant(), |input: &[u8]| {
    let Ok((config, extension)) = fuzz::parse_config(input) else { return };
    let mut state = State::new_zeroed();
    let whole = Configuration::new(&config, extension.as_ref());
    let mut core = Core::new(whole, &mut state, Machine::new(&config));
    let length = size_of::<Config>() + extension.as_ref().map_or(0, |_| size_of::<Extension>());
    for event in events::decode(&config, &input[length..]) {
        event.happen_to(&mut core);
        core.check_invariants();
    }
});
