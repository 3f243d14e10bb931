//! The mailbox protocol, with the server as a thread of its own.

use loom_tests::check;
use loom_tests::system::{System, statuses_seen, stray_signal};
use microkit_futex::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex::{Error, Mutex, futex, priority};
use microkit_futex_abi::Parking;
use microkit_futex_abi::mailbox::status::PARKED;

const fn system(priorities: &'static [u8], parking: Parking) -> System {
    System { server_thread: true, parking, ..System::new(priorities) }
}

/// The stray signal lets the server look at the mailbox with nothing but the status to order it.
#[test]
fn a_request_is_whole_even_when_an_earlier_signal_brings_the_server() {
    for parking in [Parking::NOTIFICATION, Parking::SUSPENSION] {
        check(2, move || {
            system(&[1], parking).run(|_, word: &AtomicU32, _| {
                stray_signal();
                assert_eq!(futex::wait(word, 7), Err(Error::ValueChanged));
                stray_signal();
                assert_eq!(futex::wake(word, 1), Ok(0));
            });
        });
    }
}

#[test]
fn a_polled_answer_is_that_of_the_latest_request() {
    check(2, || {
        system(&[1], Parking::SUSPENSION).run(|_, _: &AtomicU32, _| {
            for base in [9, 1] {
                priority::set_base(base).unwrap();
                assert_eq!(priority::effective(), base);
            }
        });
    });
}

/// The word is relaxed, so only the mailboxes can order the data.
fn a_wake_is_never_lost_and_orders_memory(system: System) {
    check(1, move || {
        system.run(|number, word: &AtomicU32, data| {
            if number == 1 {
                data.increment();
                word.store(1, Relaxed);
                futex::wake(word, 1).unwrap();
                return;
            }
            match futex::wait(word, 0) {
                Ok(()) => assert_eq!(data.read(), 1),
                Err(error) => assert_eq!(error, Error::ValueChanged),
            }
        });
    });
    assert!(statuses_seen().contains(&PARKED));
}

#[test]
fn a_wake_reaches_a_client_parked_by_notification() {
    a_wake_is_never_lost_and_orders_memory(system(&[1, 1], Parking::NOTIFICATION));
}

#[test]
fn a_wake_reaches_a_client_parked_by_suspension() {
    a_wake_is_never_lost_and_orders_memory(system(&[1, 1], Parking::SUSPENSION));
}

#[test]
fn a_wake_is_not_lost_in_a_region_that_the_server_cannot_read() {
    let mapped = system(&[1, 1], Parking::SUSPENSION);
    a_wake_is_never_lost_and_orders_memory(System { unmapped: true, ..mapped });
}

#[test]
fn a_mutex_is_handed_over_through_the_mailboxes() {
    check(2, || {
        system(&[1, 2], Parking::SUSPENSION).run(|_, mutex: &Mutex<()>, data| {
            loom_tests::holding(mutex.lock().unwrap(), || data.increment());
        });
    });
    assert!(statuses_seen().contains(&PARKED));
}
