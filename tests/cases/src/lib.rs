//! Cases that run, from this one source, both on seL4 and in the simulator.
//!
//! Most are in `suites/` and play on the stage of `stage/`. Those that need a system of another
//! shape are in `systems/`, each beside a `.system` file of the same name.

#![no_std]

mod stage;
mod suites;
mod systems;

use systems::{
    budget, counter_clock, domains, drivers, event_loop, hierarchy, idle_owner, own_timer, passive,
    refill, spent, split, untimed,
};

pd::programs! {
    player: stage::Player,
    budget_owner: budget::Owner,
    budget_waiter: budget::Waiter,
    hasty_driver: counter_clock::Driver,
    counter_client: counter_clock::Client,
    loop_driver: event_loop::Driver,
    loop_prompter: event_loop::Prompter,
    hierarchy_parent: hierarchy::Parent,
    hierarchy_child: hierarchy::Child,
    fake_timer: own_timer::Timer,
    timer_client: own_timer::Client,
    mock_driver: drivers::Driver,
    driver_client: drivers::Client,
    passive_service: passive::Service,
    passive_caller: passive::Caller,
    passive_holder: passive::Holder,
    idle_client: split::IdleClient,
    flooder: split::Flooder,
    flood_starter: split::Starter,
    bystander: split::Bystander,
    domain_owner: domains::Owner,
    domain_waiter: domains::Waiter,
    idle_owner: idle_owner::Player,
    refill_owner: refill::Owner,
    refill_spinner: refill::Spinner,
    refill_waiter: refill::Waiter,
    spent_owner: spent::Owner,
    spent_waiter: spent::Waiter,
    untimed_player: untimed::Player,
}
