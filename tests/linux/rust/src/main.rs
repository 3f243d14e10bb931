//! Rust's `std`, and crates that are built on it.
//!
//! With the argument `compress` it writes what it compresses. The build runs that on the host, and the
//! program on seL4 has the result as its standard input.

use std::io::{self, Read, Write};
use std::sync::{Arc, Condvar, Mutex, mpsc};
use std::time::{Duration, Instant};
use std::{env, panic, thread};

use microkit_futex_linux as microkit;
use rayon::prelude::*;

const DRIVER: u8 = 5;

fn main() -> io::Result<()> {
    if env::args().nth(1).is_some_and(|argument| argument == "compress") {
        return io::stdout().write_all(&compress());
    }
    macro_rules! run {
        ($($case:ident),*) => {$(
            $case();
            println!("ok linux::rust::{}", stringify!($case));
        )*};
    }
    run!(
        a_panic_unwinds_its_thread_and_poisons_its_mutex,
        a_condition_times_out_and_a_channel_delivers,
        parking_lot_and_crossbeam_lose_nothing,
        a_parallel_compressor_gives_the_host_s_bytes,
        the_crate_reaches_a_driver_from_any_thread
    );
    Ok(())
}

fn a_panic_unwinds_its_thread_and_poisons_its_mutex() {
    let mutex = Arc::new(Mutex::new(0));
    let own = mutex.clone();
    let thread = thread::Builder::new().name("doomed".into()).spawn(move || {
        let _guard = own.lock();
        panic::resume_unwind(Box::new(thread::current().name().map(String::from)));
    });
    let payload = thread.unwrap().join().unwrap_err();
    assert_eq!(payload.downcast_ref(), Some(&Some("doomed".to_owned())));
    assert!(mutex.is_poisoned());
}

fn a_condition_times_out_and_a_channel_delivers() {
    let (start, span, mutex) = (Instant::now(), Duration::from_millis(3), Mutex::new(()));
    let waited = Condvar::new().wait_timeout_while(mutex.lock().unwrap(), span, |()| true);
    assert!(waited.unwrap().1.timed_out() && start.elapsed() >= span);
    let (sender, receiver) = mpsc::sync_channel(0);
    thread::spawn(move || (1..=200).try_for_each(|number| sender.send(number)));
    assert_eq!(receiver.iter().sum::<u32>(), 20_100);
}

fn parking_lot_and_crossbeam_lose_nothing() {
    let (sender, receiver) = crossbeam_channel::bounded(1);
    let total = parking_lot::Mutex::new(0);
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for number in &receiver {
                    let mut total = total.lock();
                    thread::sleep(Duration::from_micros(20));
                    *total += number;
                }
            });
        }
        (1..=100).for_each(|number| sender.send(number).unwrap());
        drop(sender);
    });
    assert_eq!(total.into_inner(), 5050);
}

fn compress() -> Vec<u8> {
    let text: String =
        (0..40_000_u64).map(|number| format!("{:x} ", number * number % 7919)).collect();
    let block = |block| miniz_oxide::deflate::compress_to_vec_zlib(block, 6);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    pool.install(|| text.as_bytes().par_chunks(8192).flat_map_iter(block).collect())
}

fn a_parallel_compressor_gives_the_host_s_bytes() {
    let mut expected = Vec::new();
    io::stdin().read_to_end(&mut expected).unwrap();
    assert!(expected.len() > 10_000 && compress() == expected);
}

fn the_crate_reaches_a_driver_from_any_thread() {
    let thread = thread::spawn(|| {
        let mut words = [0; 2];
        let reply = microkit::call(DRIVER, 8, &[1, 2, 3], &mut words).unwrap();
        assert_eq!((reply.label, reply.length, words), (9, 3, [3, 2]));
        assert_eq!(
            microkit::wait(DRIVER, Some(Duration::from_millis(1))),
            Err(microkit::Error::TimedOut)
        );
        microkit::notify(DRIVER).and_then(|()| microkit::wait(DRIVER, None)).unwrap();
        assert_eq!(microkit::region("none"), Err(microkit::Error::NoSuchRegion));
    });
    thread.join().unwrap();
}
