//! The clock's arithmetic, against exact arithmetic on 128 bits.

use microkit_futex_abi::timer::CounterPage;
use microkit_futex_kernel::counter::Clock;

const FREQUENCIES: [u64; 8] =
    [1, 32_768, 1_000_000, 8_333_333, 24_000_000, 62_500_000, 1_000_000_000, 5_701_000_000];

/// Numbers of every magnitude, with those next to each.
fn numbers() -> impl Iterator<Item = u64> {
    let centres = (0..64).flat_map(|shift| [u64::MAX >> shift, 0x9e37_79b9_7f4a_7c15 >> shift]);
    centres.flat_map(|centre| [centre.saturating_sub(1), centre, centre.saturating_add(1)])
}

#[test]
fn the_time_is_never_ahead_and_under_two_nanoseconds_behind() {
    for frequency in FREQUENCIES {
        let clock = Clock::new(frequency).unwrap();
        for ticks in numbers() {
            let exact = u128::from(ticks) * 1_000_000_000 / u128::from(frequency);
            let (exact, ours) = (exact.try_into().unwrap_or(u64::MAX), clock.nanoseconds(ticks));
            assert!(ours <= exact && exact - ours <= 1, "{ticks} ticks at {frequency} Hz");
            assert!(ours <= clock.nanoseconds(ticks.saturating_add(1)));
        }
    }
}

#[test]
fn a_time_converts_to_the_first_tick_that_reaches_it() {
    for frequency in FREQUENCIES {
        let clock = Clock::new(frequency).unwrap();
        for time in numbers() {
            let ticks = clock.ticks(time);
            assert!(ticks == u64::MAX || clock.nanoseconds(ticks) >= time, "{time} {frequency}");
            assert!(ticks == 0 || clock.nanoseconds(ticks - 1) < time, "{time} {frequency}");
        }
    }
}

#[test]
fn a_page_gives_its_frequency_and_an_empty_one_gives_no_clock() {
    assert_eq!(Clock::of_cpu(Some(&CounterPage::in_hertz(4_000_000))), Clock::new(4_000_000));
    assert_eq!(Clock::of_cpu(Some(&CounterPage::in_hertz(0))), None);
    let from_kernel = CounterPage { kind: CounterPage::X86_TSC_FREQUENCY, length: 20, value: 2399 };
    assert_eq!(from_kernel.frequency(), Some(2_400_000_000));
    assert_eq!(CounterPage { kind: 0, length: 0, value: 0 }.frequency(), None);
}
