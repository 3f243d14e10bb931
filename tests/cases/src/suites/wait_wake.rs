//! Waiting and waking.

use microkit_futex::atomic::{AtomicU32, Ordering::Relaxed};
use microkit_futex::futex::{self, Wait, Watch};
use microkit_futex::protocol::{self, Key, Operation, Place, Request, Width, flag};
use microkit_futex::{Error, Mutex, Timeout, diagnostics, region, region_memory};

use super::ROUNDS;
use crate::stage::*;

pub fn wait_on_first(props: &Props) -> Result<(), Error> {
    futex::wait(&props.words[0], 0)
}

fn send(request: Request) -> Result<u32, Error> {
    // SAFETY: these cases neither stop a client nor use a slot.
    unsafe { protocol::send(&request) }.result()
}

fn address<T>(object: &T) -> usize {
    core::ptr::from_ref(object).addr()
}

fn a_wait_on_a_value_that_the_word_does_not_hold_returns_at_once(stage: &Stage) {
    stage.run(A, |props| {
        let blocked = diagnostics::times_blocked();
        assert_eq!(futex::wait(&props.words[0], 1), Err(Error::ValueChanged));
        assert_eq!(diagnostics::times_blocked(), blocked);
    });
}

fn a_change_and_wake_between_the_read_and_the_request_stop_the_wait(stage: &Stage) {
    // The request is built by hand, so that the wake falls after the client's last look.
    let request = stage.run(A, |props| {
        let place = protocol::place(address(&props.words[0]), Width::U32).unwrap();
        // SAFETY: the pages are only read.
        let mappings = &unsafe { protocol::pages() }.setup.mappings;
        let mapping = mappings.iter().find(|mapping| mapping.region == place.key().region());
        let counters = mapping.unwrap().counters as *const u64;
        // SAFETY: an unmapped region has a page of counters, and nobody is waking.
        let counter = || unsafe { counters.add(place.key().counter()).read() };
        let expected = if counters.is_null() { 0 } else { counter() };
        Request { place, expected, mask: futex::ANY_MASK, ..Request::of(Operation::Wait) }
    });
    let in_time = stage.queue(B, &stage.props.words[0], move |_| send(request));
    stage.props.words[0].store(1, Relaxed);
    assert_eq!(futex::wake(&stage.props.words[0], 1), Ok(1));
    assert_eq!(in_time.result(), Ok(0));
    assert_eq!(stage.run(A, move |_| send(request)), Err(Error::ValueChanged));
}

fn a_wake_with_no_waiters_or_a_count_of_zero_wakes_none(stage: &Stage) {
    let word = &stage.props.words[0];
    for count in [0, 1, u32::MAX] {
        assert_eq!(futex::wake(word, count), Ok(0));
    }
    let waiter = stage.queue(A, word, wait_on_first);
    assert_eq!(futex::wake(word, 0), Ok(0));
    assert_eq!(stage.waiters(word), 1);
    assert_eq!(diagnostics::turnstiles_in_use(word), Ok(1));
    assert_eq!(futex::wake(word, 1), Ok(1));
    assert_eq!(waiter.result(), Ok(()));
}

fn wakes_take_exact_counts_by_priority_and_then_by_age(stage: &Stage) {
    let word = &stage.props.words[0];
    stage.rank(&[(B, MEDIUM), (X, HIGH), (D, MEDIUM), (Y, MEDIUM)]);
    let [a, b, x, d, y, z] =
        [A, B, X, D, Y, Z].map(|actor| stage.queue(actor, word, wait_on_first));
    assert_eq!(futex::wake(word, 1), Ok(1));
    x.result().unwrap();
    assert_eq!(futex::wake(word, 2), Ok(2));
    b.result().unwrap();
    d.result().unwrap();
    assert_eq!(stage.waiters(word), 3);
    assert!(!y.is_done() && !a.is_done() && !z.is_done());
    assert_eq!(futex::wake(word, 3), Ok(3));
    for waiter in [y, a, z] {
        waiter.result().unwrap();
    }
}

fn a_wake_reaches_neither_a_neighbour_nor_the_same_offset_of_another_region(stage: &Stage) {
    let (words, twin) = (&stage.props.words, &stage.props.twin().words[1]);
    let waiters = [
        (&words[1], stage.queue(B, &words[1], |props| futex::wait(&props.words[1], 0))),
        (&words[0], stage.queue(A, &words[0], wait_on_first)),
        (twin, stage.queue(D, twin, |props| futex::wait(&props.twin().words[1], 0))),
        (&words[2], stage.queue(C, &words[2], |props| futex::wait(&props.words[2], 0))),
    ];
    for (word, waiter) in waiters {
        assert!(!waiter.is_done());
        assert_eq!(futex::wake_all(word), Ok(1));
        waiter.result().unwrap();
    }
}

fn pds_that_map_a_region_at_different_addresses_meet_on_one_futex(stage: &Stage) {
    assert_ne!(stage.run(A, address), stage.run(Y, address));
    let waiter = stage.queue(A, &stage.props.words[0], wait_on_first);
    assert_eq!(stage.run(Y, |props| futex::wake(&props.words[0], 1)), Ok(1));
    waiter.result().unwrap();
}

fn each_bad_address_gets_its_own_error_and_changes_nothing(stage: &Stage) {
    let word = &stage.props.words[0];
    let waiter = stage.queue(A, word, wait_on_first);
    let place = |address, width| protocol::place(address, width).unwrap();
    let region = place(address(word), Width::U32).key().region();
    let foreign =
        stage.run(B, move |_| place(region_memory("actors_only").unwrap().addr(), Width::U32));
    for op in
        [Operation::Wait, Operation::Wake, Operation::Lock, Operation::Unlock, Operation::Requeue]
    {
        let on = |place| send(Request { place, mask: 1, count: 1, ..Request::of(op) });
        assert_eq!(on(place(address(word) + 2, Width::U32)), Err(Error::Misaligned));
        assert_eq!(on(place(address(word) + 4, Width::U64)), Err(Error::Misaligned));
        assert_eq!(on(Place::new(Key::new(region, 0x1000), Width::U8)), Err(Error::OutsideRegions));
        assert_eq!(on(foreign), Err(Error::ForeignRegion));
        assert_eq!(on(Place::new(Key::new(200, 0), Width::U32)), Err(Error::ForeignRegion));
    }
    assert_eq!(futex::wait(&AtomicU32::new(0), 0), Err(Error::OutsideRegions));
    assert_eq!(futex::wake(&AtomicU32::new(0), 1), Err(Error::OutsideRegions));

    // A good wake is not made when the other half of its request is bad.
    let good = Request {
        place: place(address(word), Width::U32),
        mask: 1,
        count: 1,
        ..Request::of(Operation::Wake)
    };
    assert_eq!(
        send(Request { flags: flag::WAKE_OTHER, other: foreign, ..good }),
        Err(Error::ForeignRegion)
    );
    assert_eq!(send(Request { op: 200, ..good }), Err(Error::Invalid));
    assert_eq!(send(good), Ok(1));
    waiter.result().unwrap();
}

fn a_read_only_client_can_wake_but_not_lock(stage: &Stage) {
    let start = region_memory("read_only").unwrap().addr();
    let place = protocol::place(start, Width::U32).unwrap();
    assert_eq!(region::<AtomicU32>("read_only").err(), Some(Error::ReadOnly));
    assert_eq!(send(Request { place, ..Request::of(Operation::Lock) }), Err(Error::ReadOnly));
    let waiter = stage.start(A, |_| futex::wait(region::<AtomicU32>("read_only").unwrap(), 0));
    until("the wake finds its waiter", || {
        send(Request { place, mask: 1, count: 1, ..Request::of(Operation::Wake) }) == Ok(1)
    });
    waiter.result().unwrap();
}

fn a_region_is_refused_as_a_second_type_or_one_too_large(stage: &Stage) {
    let name = if stage.unmapped { "unmapped" } else { "mapped" };
    assert_eq!(region::<Mutex<u8>>(name).err(), Some(Error::OtherType));
    assert_eq!(region::<Mutex<[u8; 4096]>>(name).err(), Some(Error::TooSmall));
    assert_eq!(region::<Mutex<u8>>("actors_only").err(), Some(Error::ForeignRegion));
}

fn one_request_wakes_several_clients_and_every_one_runs(stage: &Stage) {
    let word = &stage.props.words[0];
    let waiters = [A, B, C, D, E, X, Y, Z].map(|actor| stage.queue(actor, word, wait_on_first));
    assert_eq!(futex::wake_all(word), Ok(8));
    for waiter in waiters {
        waiter.result().unwrap();
    }
}

fn words_of_every_width_compare_their_own_bits_and_no_others(stage: &Stage) {
    let props = stage.props;
    props.bytes[1].store(0xaa, Relaxed);
    props.halves[1].store(0xbbcc, Relaxed);
    props.wide.store(1 << 63, Relaxed);
    assert_eq!(futex::wait(&props.halves[1], 0x00cc), Err(Error::ValueChanged));
    assert_eq!(futex::wait(&props.wide, 0), Err(Error::ValueChanged));
    let waiters = [
        stage.queue(A, &props.bytes[0], |props| futex::wait(&props.bytes[0], 0)),
        stage.queue(B, &props.bytes[1], |props| futex::wait(&props.bytes[1], 0xaa)),
        stage.queue(C, &props.halves[0], |props| futex::wait(&props.halves[0], 0)),
        stage.queue(D, &props.wide, |props| futex::wait(&props.wide, 1 << 63)),
    ];
    assert_eq!(futex::wake_all(&props.bytes[0]), Ok(1));
    assert_eq!(futex::wake_all(&props.bytes[1]), Ok(1));
    assert_eq!(futex::wake_all(&props.halves[0]), Ok(1));
    assert_eq!(futex::wake_all(&props.wide), Ok(1));
    for waiter in waiters {
        waiter.result().unwrap();
    }
}

fn a_masked_wake_skips_waiters_that_share_no_bit_with_it(stage: &Stage) {
    let word = &stage.props.words[0];
    let [a, b, c] = [(A, 0b01), (B, 0b10), (C, 0b11)].map(|(actor, mask)| {
        stage.queue(actor, word, move |props| Wait::new(&props.words[0], 0).mask(mask).block())
    });
    assert_eq!(Wait::new(word, 0).mask(0).block(), Err(Error::Invalid));
    assert_eq!(futex::wake_masked(word, 9, 0), Err(Error::Invalid));
    assert_eq!(futex::wake_masked(word, 9, 0b100), Ok(0));
    assert_eq!(futex::wake_masked(word, 1, 0b10), Ok(1));
    b.result().unwrap();
    assert_eq!(futex::wake_masked(word, 9, 0b01), Ok(2));
    a.result().unwrap();
    c.result().unwrap();
}

fn a_wake_op_wakes_the_second_word_only_if_the_operation_says_so(stage: &Stage) {
    let [first, second, ..] = &stage.props.words;
    let a = stage.queue(A, first, wait_on_first);
    let b = stage.queue(B, first, wait_on_first);
    let c = stage.queue(C, second, |props| futex::wait(&props.words[1], 0));
    let was_one = |word: &AtomicU32| word.fetch_add(1, Relaxed) == 1;
    assert_eq!(futex::wake_op(first, 1, second, 1, was_one), Ok(1));
    a.result().unwrap();
    assert_eq!(futex::wake_op(first, 1, second, 1, was_one), Ok(2));
    b.result().unwrap();
    c.result().unwrap();
    assert_eq!(second.load(Relaxed), 2);
}

fn a_wait_on_several_words_returns_the_index_woken_and_leaves_no_trace(stage: &Stage) {
    let words = &stage.props.words;
    let waiter = stage.queue(A, &words[7], |props| {
        let watches: [_; 8] = core::array::from_fn(|index| Watch::new(&props.words[index], 0));
        futex::wait_any(&watches, Timeout::NEVER)
    });
    assert_eq!(diagnostics::turnstiles_in_use(words), Ok(8));
    assert_eq!(futex::wake(&words[7], 1), Ok(1));
    assert_eq!(waiter.result(), Ok(7));
    assert!(words.iter().all(|word| futex::wake_all(word) == Ok(0)));
}

fn a_wait_on_several_words_checks_them_all_and_counts_once(stage: &Stage) {
    let word = &stage.props.words[0];
    let (good, stale) = (Watch::new(word, 0), Watch::new(&stage.props.wide, 1));
    assert_eq!(futex::wait_any(&[good, stale], Timeout::NEVER), Err(Error::ValueChanged));
    assert_eq!(futex::wait_any(&[], Timeout::NEVER), Err(Error::Invalid));
    assert_eq!(futex::wait_any(&[good; 9], Timeout::NEVER), Err(Error::Invalid));
    let thrice = stage.queue(A, word, |props| {
        futex::wait_any(&[Watch::new(&props.words[0], 0); 3], Timeout::NEVER)
    });
    let behind = stage.queue(B, word, wait_on_first);
    assert_eq!(futex::wake_all(word), Ok(2));
    assert_eq!(thrice.result(), Ok(0));
    behind.result().unwrap();
}

fn a_wake_and_wait_in_one_request_wakes_even_if_the_wait_fails(stage: &Stage) {
    let [first, second, ..] = &stage.props.words;
    let waiter = stage.queue(A, first, wait_on_first);
    assert_eq!(Wait::new(second, 1).after_waking(first, 1).block(), Err(Error::ValueChanged));
    waiter.result().unwrap();
}

fn no_turn_is_lost_when_two_cores_hand_off_with_fused_requests(stage: &Stage) {
    let players = [(A, 0), (Y, 1)].map(|(actor, side)| {
        stage.start(actor, move |props| {
            let (mine, theirs) = (&props.words[side], &props.words[1 - side]);
            for round in 1..=ROUNDS {
                theirs.store(round, Relaxed);
                let _ = Wait::new(mine, round - 1).after_waking(theirs, 1).block();
                while mine.load(Relaxed) < round {
                    let _ = futex::wait(mine, round - 1);
                }
            }
            mine.load(Relaxed)
        })
    });
    assert_eq!(players.map(|player| player.result()), [ROUNDS; 2]);
}

pub const CASES: &[Case] = cases![
    a_wait_on_a_value_that_the_word_does_not_hold_returns_at_once,
    a_change_and_wake_between_the_read_and_the_request_stop_the_wait,
    a_wake_with_no_waiters_or_a_count_of_zero_wakes_none,
    wakes_take_exact_counts_by_priority_and_then_by_age,
    a_wake_reaches_neither_a_neighbour_nor_the_same_offset_of_another_region,
    pds_that_map_a_region_at_different_addresses_meet_on_one_futex,
    each_bad_address_gets_its_own_error_and_changes_nothing,
    a_read_only_client_can_wake_but_not_lock,
    a_region_is_refused_as_a_second_type_or_one_too_large,
    one_request_wakes_several_clients_and_every_one_runs,
    words_of_every_width_compare_their_own_bits_and_no_others,
    a_masked_wake_skips_waiters_that_share_no_bit_with_it,
    a_wake_op_wakes_the_second_word_only_if_the_operation_says_so,
    a_wait_on_several_words_returns_the_index_woken_and_leaves_no_trace,
    a_wait_on_several_words_checks_them_all_and_counts_once,
    a_wake_and_wait_in_one_request_wakes_even_if_the_wait_fails,
    no_turn_is_lost_when_two_cores_hand_off_with_fused_requests,
];
