//! One program with a Mutex and without. The difference of their images is what the library adds.

use core::hint::black_box;

use microkit_futex::{Mutex, region};
use pd::Program;

fn count(counter: &mut u64) {
    *counter += 1;
    assert!(*counter == 1);
    pd::println!("ok {}", pd::name());
}

pub struct WithoutMutex;

impl Program for WithoutMutex {
    fn init() -> Self {
        count(black_box(&mut 0));
        Self
    }
}

pub struct WithMutex;

impl Program for WithMutex {
    fn init() -> Self {
        // Not `unwrap`, which would add the code that prints an error.
        let Ok(Ok(mut counter)) = region::<Mutex<u64>>("count").map(Mutex::lock) else { panic!() };
        count(&mut counter);
        drop(counter);
        pd::pass();
        Self
    }
}
