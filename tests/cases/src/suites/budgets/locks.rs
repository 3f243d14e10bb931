//! Loans through chains, timeouts, deaths and requeues.

use microkit_futex::diagnostics::waiters;
use microkit_futex::futex::{self, Wait};
use microkit_futex::{MutexGuard, owner_id};

use super::*;
use crate::suites::requeue::wait_then_lock;

fn an_owner_runs_on_its_waiter_s_time_until_it_releases(stage: &Stage) {
    stage.run(OWNER, |props| props.take(0));
    let waiter = block(stage, WAITER);
    assert_runs_on(stage, OWNER, WAITER);
    stage.run(OWNER, |props| props.release(0));
    waiter.result();
    assert_all_have_their_own(stage, &[OWNER, WAITER]);
}

fn a_chain_of_owners_whose_budgets_are_spent_runs_at_once(stage: &Stage) {
    stage.rank(&[(WAITER, HIGH), (D, MEDIUM), (PROBE, LOW - 1)]);
    let waiter = stage.queue(WAITER, stage.props.cue_word(0), |props| {
        props.await_cue(0);
        props.pass_through(1, b'h');
    });
    // The lowest PD starts the waiter once the owners have yielded, and goes on as soon as it can.
    let lowest = stage.queue(PROBE, stage.props.cue_word(1), |props| {
        props.await_cue(1);
        props.cue(0);
        props.log(b'p');
    });
    let middle = stage.queue(D, stage.props.cue_word(2), |props| {
        props.await_cue(2);
        props.take(1);
        pd::yield_now();
        props.pass_through(0, b'm');
        props.release(1);
    });
    stage.run(OWNER, |props| {
        props.take(0);
        props.cue(2);
        props.cue(1);
        pd::yield_now();
        props.log(b'l');
        props.release(0);
    });
    [waiter, lowest, middle].into_iter().for_each(Errand::result);
    stage.props.assert_log(b"lmhp");
    assert_all_have_their_own(stage, &[OWNER, D, WAITER]);
}

fn the_end_of_a_chain_borrows_from_its_highest_member(stage: &Stage) {
    stage.run(OWNER, |props| props.take(1));
    stage.rank(&[(D, MEDIUM)]);
    let middle = stage.queue(D, &stage.props.locks[1], |props| {
        props.take(0);
        props.pass_through(1, b'm');
        let period = present_period();
        props.release(0);
        period
    });
    assert_runs_on(stage, OWNER, D);
    let waiter = block(stage, WAITER);
    assert_runs_on(stage, OWNER, WAITER);
    stage.run(OWNER, |props| props.release(1));
    assert_eq!(middle.result(), period_of(WAITER));
    waiter.result();
    assert_all_have_their_own(stage, &[OWNER, D, WAITER]);
}

fn a_higher_waiter_takes_over_the_loan_until_it_times_out(stage: &Stage) {
    stage.run(OWNER, |props| props.take(0));
    let first = block(stage, WAITER);
    let second = block_in_vain(stage, D, TOP);
    assert_runs_on(stage, OWNER, D);
    second.result();
    assert_runs_on(stage, OWNER, WAITER);
    assert_runs_on(stage, D, D);
    stage.run(OWNER, |props| props.release(0));
    first.result();
    assert_all_have_their_own(stage, &[OWNER, WAITER]);
}

fn a_waiter_that_is_overtaken_when_its_budget_is_spent_gets_it_back(stage: &Stage) {
    stage.run(OWNER, |props| props.take(0));
    let first = block(stage, WAITER);
    let owner = stage.start(OWNER, |props| (compute(props), props.release(0)).1);
    // The director runs only while the owner has no budget.
    await_entry(stage);
    stage.rank(&[(D, TOP)]);
    let_leave(stage);
    stage.run(D, |props| props.pass_through(0, b'd'));
    [owner, first].into_iter().for_each(Errand::result);
    stage.props.assert_log(b"dh");
    assert_all_have_their_own(stage, &[OWNER, WAITER, D]);
}

fn a_waiter_below_the_owner_lends_nothing_and_an_equal_does(stage: &Stage) {
    stage.rank(&[(OWNER, MEDIUM), (D, MEDIUM)]);
    stage.run(OWNER, |props| props.take(0));
    let lower = stage.queue(WAITER, &stage.props.locks[0], |props| props.pass_through(0, b'l'));
    assert_runs_on(stage, OWNER, OWNER);
    let equal = stage.queue(D, &stage.props.locks[0], |props| props.pass_through(0, b'e'));
    assert_runs_on(stage, OWNER, D);
    stage.run(OWNER, |props| props.release(0));
    [lower, equal].into_iter().for_each(Errand::result);
}

fn a_stopped_waiter_restarts_on_its_own_time(stage: &Stage) {
    stage.run(OWNER, |props| props.take(0));
    block(stage, WAITER).abandon();
    assert_runs_on(stage, OWNER, WAITER);
    stage.stop(WAITER);
    stage.restart(WAITER);
    assert_all_have_their_own(stage, &[OWNER, WAITER]);
    stage.run(OWNER, |props| props.release(0));
}

fn an_owner_that_faults_on_borrowed_time_gives_it_back(stage: &Stage) {
    stage.run(OWNER, |props| props.take(0));
    stage.rank(&[(WAITER, HIGH)]);
    let waiter = stage.queue(WAITER, &stage.props.locks[0], |props| props.lock(0));
    stage.crash_after(OWNER, |_| assert_eq!(present_period(), period_of(WAITER)));
    assert_eq!(waiter.result(), Ok(microkit_futex::sync::Acquired::OwnerDied));
    stage.restart(OWNER);
    assert_all_have_their_own(stage, &[OWNER, WAITER]);
    stage.run(WAITER, |props| props.release(0));
}

fn an_owner_that_spends_all_that_it_is_lent_gets_no_more(stage: &Stage) {
    /// Any longer gap between two readings of the clock is another PD's time.
    const GAP: u64 = MILLISECOND / 10;
    const PERIODS: u64 = 4;
    stage.run(OWNER, |props| props.take(0));
    let waiter = block_in_vain(stage, WAITER, HIGH);
    let owner = stage.start(OWNER, |props| (compute(props), props.release(0)).1);
    await_entry(stage);

    // The director has nothing to do with the lock, and is below all its users.
    let start = pd::clock();
    let (mut last, mut lost) = (start, 0);
    while last - start < PERIODS * period_of(WAITER) * MILLISECOND {
        pd::work(STEPS);
        let gap = pd::clock() - last;
        lost += if gap > GAP { gap } else { 0 };
        last += gap;
    }
    let budgets = lost / (BUDGET * MILLISECOND);
    assert!((PERIODS - 1..=PERIODS).contains(&budgets), "the owner ran for {lost} ns");

    assert!(waiter.result() <= period_of(WAITER) * MILLISECOND, "the timeout missed a refill");
    let_leave(stage);
    owner.result();
    assert_all_have_their_own(stage, &[OWNER, WAITER]);
}

/// Has `OWNER` run `hold`, which calls what it is given while it holds `lock`, and `WAITER` run `want`.
fn assert_lends<T: 'static>(
    stage: &Stage,
    lock: fn(&Props) -> &T,
    hold: fn(&'static Props, &dyn Fn()),
    want: fn(&'static Props),
) {
    stage.rank(&[(WAITER, HIGH)]);
    let waiter = stage.queue(WAITER, stage.props.cue_word(0), move |props| {
        props.await_cue(0);
        want(props);
    });
    stage.run(OWNER, move |props| {
        hold(props, &|| {
            props.cue(0);
            // The waiter may be out of budget, or no higher than a ceiling, and a loan that began
            // during the measurement would spoil it.
            until("the waiter has queued", || {
                let has_queued = waiters(lock(props)) == Ok(1);
                if !has_queued {
                    pd::yield_now();
                }
                has_queued
            });
            assert_eq!(present_period(), period_of(WAITER));
        });
        assert_eq!(present_period(), period_of(OWNER));
    });
    waiter.result();
    stage.reset();
}

fn every_lock_that_inherits_lends_time(stage: &Stage) {
    fn holding<G>(_guard: G, inside: &dyn Fn()) {
        inside();
    }
    assert_lends(
        stage,
        |it| &it.reentrant,
        |it, inside| holding(it.reentrant.lock(), inside),
        |it| drop(it.reentrant.lock()),
    );
    assert_lends(
        stage,
        |it| &it.rwlock,
        |it, inside| holding(it.rwlock.write(), inside),
        |it| drop(it.rwlock.read()),
    );
    assert_lends(
        stage,
        |it| &it.once,
        |it, inside| it.once.call_once(inside).unwrap(),
        |it| it.once.call_once(|| ()).unwrap(),
    );
    assert_lends(
        stage,
        |it| &it.ceilings[0],
        |it, inside| holding(it.ceilings[0].lock(), inside),
        |it| drop(it.ceilings[0].lock()),
    );
    assert_lends(
        stage,
        |it| &it.words[0],
        |it, inside| {
            it.words[1].store(owner_id().0, SeqCst);
            inside();
            futex::wake(&it.words[0], 1).unwrap();
        },
        |it| {
            let owner = microkit_futex::OwnerId(it.words[1].load(SeqCst));
            Wait::new(&it.words[0], 0).owner(owner).block().unwrap();
        },
    );
}

fn a_waiter_that_is_moved_to_a_lock_lends_to_its_owner(stage: &Stage) {
    let props = stage.props;
    stage.rank(&[(WAITER, HIGH)]);
    stage.run(OWNER, |props| props.take(0));
    let waiter = stage
        .queue(WAITER, &props.words[0], |props| (wait_then_lock(props, 0), props.release(0)).1);
    assert_runs_on(stage, OWNER, OWNER);
    assert_eq!(futex::requeue_to_mutex(&props.words[0], 0, &props.locks[0], 1), Ok(1));
    assert_runs_on(stage, OWNER, WAITER);
    stage.run(OWNER, |props| props.release(0));
    waiter.result();

    let waiter = stage.queue(WAITER, &props.condvar, |props| {
        drop::<MutexGuard<_>>(props.condvar.wait(props.mutex.lock().unwrap()).unwrap());
    });
    let period = stage.run(OWNER, |props| {
        let _guard = props.mutex.lock().unwrap();
        props.condvar.notify_all();
        present_period()
    });
    assert_eq!(period, period_of(WAITER));
    waiter.result();
}

fn a_waiter_that_is_moved_away_from_its_owner_takes_its_time_along(stage: &Stage) {
    let [source, target, ..] = &stage.props.words;
    let owner = stage.run(OWNER, |_| owner_id());
    let waiter = stage
        .queue(WAITER, source, move |props| Wait::new(&props.words[0], 0).owner(owner).block());
    assert_runs_on(stage, OWNER, WAITER);
    futex::requeue(source, 0, 0, target, 1).unwrap();
    assert_runs_on(stage, OWNER, OWNER);
    futex::wake(target, 1).unwrap();
    waiter.result().unwrap();
    assert_runs_on(stage, WAITER, WAITER);
}

pub const CASES: &[Case] = cases![
    an_owner_runs_on_its_waiter_s_time_until_it_releases,
    a_chain_of_owners_whose_budgets_are_spent_runs_at_once,
    the_end_of_a_chain_borrows_from_its_highest_member,
    a_higher_waiter_takes_over_the_loan_until_it_times_out,
    a_waiter_that_is_overtaken_when_its_budget_is_spent_gets_it_back,
    a_waiter_below_the_owner_lends_nothing_and_an_equal_does,
    a_stopped_waiter_restarts_on_its_own_time,
    an_owner_that_faults_on_borrowed_time_gives_it_back,
    an_owner_that_spends_all_that_it_is_lent_gets_no_more,
    every_lock_that_inherits_lends_time,
    a_waiter_that_is_moved_to_a_lock_lends_to_its_owner,
    a_waiter_that_is_moved_away_from_its_owner_takes_its_time_along,
];

fn an_asynchronous_waiter_lends_only_its_priority(stage: &Stage) {
    stage.rank(&[(WAITER, HIGH)]);
    let owner = stage.run(OWNER, |_| owner_id());
    let waiter = stage.queue(WAITER, &stage.props.words[0], move |props| {
        let mut wait = Wait::new(&props.words[0], 0).owner(owner).asynchronous();
        assert!(wait.check().is_pending());
        props.await_cue(0);
    });
    assert_eq!(stage.run(OWNER, |_| microkit_futex::priority::effective()), HIGH);
    assert_runs_on(stage, OWNER, OWNER);
    stage.props.cue(0);
    waiter.result();
}

pub const ASYNCHRONOUS: &[Case] = cases![an_asynchronous_waiter_lends_only_its_priority];
