//! Cases that need a system of their own.

pub mod budget;
pub mod counter_clock;
pub mod domains;
pub mod drivers;
pub mod event_loop;
pub mod hierarchy;
pub mod idle_owner;
pub mod own_timer;
pub mod passive;
pub mod refill;
pub mod spent;
pub mod split;
pub mod untimed;
