//! `--share-channels` from Rust, and with inheritance and lending. A case that is held up never ends.

use core::array;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicBool, AtomicU32};
use core::time::Duration;

use microkit_futex::{Mutex, Semaphore, priority, region, shared};
use microkit_futex_std::channels::{self, Error, MAX_WORDS, Reply, Timeout};
use microkit_futex_std::{sync, thread};
use pd::Program;

const DRIVER: u8 = 0;
const ECHO: u8 = 61;
const ID_IN_DRIVER: u64 = 17;
const URGENT_PRIORITY: u8 = 180;

shared! {
    struct Stage {
        lock: Mutex<u8>,
        urgent_may_start: Semaphore,
        hog_may_start: Semaphore,
        urgent_has_had_the_lock: AtomicU32,
    }
}

fn stage() -> &'static Stage {
    region("shared").unwrap()
}

fn use_the_driver() {
    let mut words = [0; 3];
    let reply = channels::call(DRIVER, 4, &[1, 2, 3], &mut words);
    assert_eq!((reply, words), (Ok(Reply { label: 4 + ID_IN_DRIVER, length: 3 }), [3, 2, 1]));
    for channel in [DRIVER, ECHO] {
        channels::notify(channel).unwrap();
        channels::wait(channel, Timeout::NEVER).unwrap();
    }
}

fn any_thread_calls_notifies_and_waits() {
    thread::spawn(|| {
        use_the_driver();
        let (request, mut words): ([u64; MAX_WORDS], _) = (array::from_fn(|at| at as u64), [0; 6]);
        let reply = channels::call(DRIVER, 0, &request, &mut words).unwrap();
        assert_eq!((reply.length, words), (MAX_WORDS, [119, 118, 117, 116, 115, 114]));
        channels::notify(ECHO).unwrap();
        assert_eq!(channels::wait_any(1 << DRIVER | 1 << ECHO, Timeout::NEVER), Ok(1 << ECHO));
    })
    .join()
    .unwrap();
}

fn what_cannot_be_done_is_an_error() {
    assert_eq!(channels::wait(ECHO, Duration::from_millis(1)), Err(Error::TimedOut));
    assert_eq!(channels::call(DRIVER, 0, &[0; MAX_WORDS + 1], &mut []), Err(Error::TooLong));
    // These include the ids that `wire` takes for its own channels.
    for id in (1..ECHO).chain([62, 64, 255]) {
        assert_eq!(channels::notify(id), Err(Error::NoSuchChannel));
        assert_eq!(channels::wait(id, Timeout::NEVER), Err(Error::NoSuchChannel));
        assert_eq!(channels::call(id, 0, &[], &mut []), Err(Error::NoSuchChannel));
    }
    assert_eq!(channels::call(ECHO, 0, &[], &mut []), Err(Error::NoSuchChannel));
    assert_eq!(channels::irq_ack(ECHO), Err(Error::NoSuchChannel));
}

/// The hog is above the relays and the driver, and keeps their core until the lock has been released.
fn a_boost_passes_through_the_relays_to_the_driver() {
    let guard = stage().lock.lock().unwrap();
    stage().urgent_may_start.release(1).unwrap();
    while priority::effective() != URGENT_PRIORITY {}
    use_the_driver();
    drop(guard);
}

fn a_thread_whose_budget_is_spent_uses_the_driver_on_its_waiter_s() {
    static LOCK: sync::Mutex<bool> = sync::Mutex::new(false);
    static IS_HELD: AtomicBool = AtomicBool::new(false);
    thread::spawn(|| {
        let mut has_used_it = LOCK.lock().unwrap();
        IS_HELD.store(true, SeqCst);
        pd::yield_now();
        use_the_driver();
        *has_used_it = true;
    });
    while !IS_HELD.load(SeqCst) {
        thread::sleep(Duration::from_millis(1));
    }
    // A thread that is out of budget must not have taken the relay with it.
    use_the_driver();
    assert!(LOCK.try_lock().is_err(), "the owner has had a refill");
    assert!(*LOCK.lock().unwrap());
}

pub struct App;

impl Program for App {
    fn init() -> Self {
        macro_rules! run {
            ($($case:ident),*) => {$(
                $case();
                pd::cases::report("channels", stringify!($case));
            )*};
        }
        run!(
            any_thread_calls_notifies_and_waits,
            what_cannot_be_done_is_an_error,
            a_boost_passes_through_the_relays_to_the_driver,
            a_thread_whose_budget_is_spent_uses_the_driver_on_its_waiter_s
        );
        pd::pass();
        Self
    }

    fn notified(&mut self, _channel: u8) {}
}

pub struct Urgent;

impl Program for Urgent {
    fn init() -> Self {
        stage().urgent_may_start.acquire().unwrap();
        stage().hog_may_start.release(1).unwrap();
        drop(stage().lock.lock().unwrap());
        stage().urgent_has_had_the_lock.store(1, SeqCst);
        Self
    }
}

pub struct Hog;

impl Program for Hog {
    fn init() -> Self {
        stage().hog_may_start.acquire().unwrap();
        while stage().urgent_has_had_the_lock.load(SeqCst) == 0 {
            core::hint::spin_loop();
        }
        Self
    }
}
