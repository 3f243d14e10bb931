//! Prints what `exec` gave it.

#![no_std]

extern crate alloc;

use alloc::vec::Vec;

use microkit_futex_std::{env, println};

microkit_futex_std::entry!(main);

fn main() {
    let arguments = Vec::from_iter(env::args().skip(1));
    let is_listed = env::vars().any(|(name, value)| name == "NAME" && value == "a=b");
    println!("{arguments:?} {:?} {:?} {is_listed}", env::var("NAME"), env::var("NAM"));
}
