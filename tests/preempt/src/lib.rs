//! Cases for time-slice groups, on seL4 and in the simulator.

#![no_std]

mod cores;
mod hints;
mod slices;

pd::programs! {
    judge: slices::Judge,
    hog: slices::Hog,
    member: slices::Member,
    queuer: cores::Queuer,
    freezer: cores::Freezer,
    forger: hints::Forger,
}
