//! Clients that try to take time that was not lent to them, or to strand it.

use microkit_futex::futex::{self, Wait};
use microkit_futex::owner_id;
use microkit_futex::protocol::{self, Operation, Request, Width};
use microkit_futex_abi::mailbox::status;

use super::*;

fn a_peer_that_diverts_a_wait_to_itself_has_the_time_only_until_the_timeout(stage: &Stage) {
    stage.rank(&[(WAITER, HIGH)]);
    let [source, target, ..] = &stage.props.words;
    let thief = stage.run(OWNER, |_| owner_id());
    let victim =
        stage.queue(WAITER, source, |props| futex::wait_timeout(&props.words[0], 0, TIMEOUT));
    let accomplice =
        stage.queue(D, target, move |props| Wait::new(&props.words[1], 0).owner(thief).block());
    stage.run(OWNER, |props| futex::requeue(&props.words[0], 0, 0, &props.words[1], 1)).unwrap();
    assert_runs_on(stage, OWNER, WAITER);

    // It never makes a request again, and never leaves anything of a budget.
    stage
        .start::<()>(OWNER, |_| {
            loop {
                pd::yield_now()
            }
        })
        .abandon();
    assert_eq!(victim.result(), Err(Error::TimedOut));
    assert_runs_on(stage, WAITER, WAITER);
    stage.stop(OWNER);
    assert_eq!(accomplice.result(), Err(Error::OwnerDead));
    stage.restart(OWNER);
    assert_all_have_their_own(stage, &[OWNER, D]);
}

fn a_client_that_names_a_higher_owner_cannot_hold_it_to_its_own_budget(stage: &Stage) {
    stage.rank(&[(OWNER, HIGH)]);
    let victim = stage.run(OWNER, |_| owner_id());
    let word = &stage.props.words[0];
    let offender =
        stage.queue(D, word, move |props| Wait::new(&props.words[0], 0).owner(victim).block());
    assert_runs_on(stage, OWNER, OWNER);
    futex::wake(word, 1).unwrap();
    offender.result().unwrap();
}

fn a_lender_that_does_not_go_to_sleep_gains_no_time(stage: &Stage) {
    // In the mapped region a raw wait needs no wake counter.
    let mapped = || &Props::get(false).words[0];
    let (owner, word) = (stage.run(OWNER, |_| owner_id()), mapped());
    let offender = stage.queue(D, word, move |props| {
        let place = protocol::place(core::ptr::from_ref(mapped()).addr(), Width::U32).unwrap();
        // SAFETY: the request is an ordinary wait, and no data depends on it.
        let pages = unsafe { protocol::pages() };
        pages.mailbox.write_request(&Request {
            place,
            owner,
            mask: 1,
            ..Request::of(Operation::Wait)
        });
        pages.mailbox.status.store(status::POSTED, SeqCst);
        pd::notify(pages.setup.channel);
        props.log(b'o');
    });
    assert_runs_on(stage, OWNER, D);
    stage.props.assert_log(b"");
    futex::wake(word, 1).unwrap();
    offender.result();
    assert_all_have_their_own(stage, &[OWNER, D]);
}

pub const CASES: &[Case] = cases![
    a_peer_that_diverts_a_wait_to_itself_has_the_time_only_until_the_timeout,
    a_client_that_names_a_higher_owner_cannot_hold_it_to_its_own_budget,
    a_lender_that_does_not_go_to_sleep_gains_no_time,
];
