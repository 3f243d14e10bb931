//! The suite `hostile`: what a client that breaks the protocol can and cannot do to the others.

#![no_std]

mod bystanders;
mod den;
mod director;
mod flood;
mod raw;
mod rogue;

pd::programs! {
    director: director::Director,
    rogue: rogue::Rogue,
    worker: bystanders::Worker,
    neighbour: bystanders::Neighbour,
    sleeper: bystanders::Sleeper,
    witness: bystanders::Witness,
    meter: flood::Meter,
    flooder: flood::Flooder,
    partner: flood::Partner,
}
