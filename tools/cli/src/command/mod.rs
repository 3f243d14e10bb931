//! The subcommands that only the program has, because they need the sources that it carries.

pub mod boot;
pub mod build;
pub mod cc;
mod debugging;
pub mod dist;
pub mod exec;
mod loading;
pub mod new;
mod pipeline;
pub mod run;
pub mod scratch;
pub mod symbolize;
pub mod toolchain;
pub mod tree;
