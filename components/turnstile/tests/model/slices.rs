//! Time slices, to the nanosecond. The model's reference has none.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::hints::Hint;
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::request::flag;
use microkit_futex_abi::{
    Answer, ClientId, ClientSet, Config, Error, Key, Operation, PAGE_SIZE, Place, Request, Width,
};
use microkit_futex_turnstile::{Core, Platform, State};
use zerocopy::{FromZeros, IntoBytes};

use crate::machine::Machine;
use crate::systems;

const SLICE: u64 = 1_000_000;
const EXTENSION: u64 = 400_000;
const BASE: u8 = 10;

const OUTSIDER: ClientId = ClientId::new(0);
const MEMBERS: [ClientId; 3] = [ClientId::new(1), ClientId::new(2), ClientId::new(3)];
const A: ClientId = MEMBERS[0];
const B: ClientId = MEMBERS[1];
const C: ClientId = MEMBERS[2];

struct Rota<'a>(Core<'a, Machine<'a>>);

fn with_rota(story: impl FnOnce(&mut Rota)) {
    let mut config = systems::open(4);
    for id in MEMBERS {
        let member = &mut config.clients[id.index()];
        (member.priority, member.priority_limit) = (BASE, BASE);
        (member.rota, member.hints) = (ClientSet(0b1110), 64 * PAGE_SIZE as u64);
        member.slice_microseconds = (SLICE / 1000) as u32;
        member.extension_microseconds = (EXTENSION / 1000) as u32;
    }
    let (config, mut state) = (Config::parse(config.as_bytes()).unwrap(), State::new_zeroed());
    story(&mut Rota(Core::new(config, &mut state, Machine::new(config))));
}

impl Rota<'_> {
    fn hint(&self, member: ClientId) -> &Hint {
        self.0.platform.hint(member)
    }

    fn ask(&mut self, caller: ClientId, request: Request) -> Answer {
        self.0.platform.mailbox(caller).write_request(&request);
        self.0.platform.mailbox(caller).status.store(status::POSTED, Relaxed);
        self.0.serve(caller);
        Answer(self.0.platform.mailbox(caller).status.load(Relaxed))
    }

    fn yields(&mut self, member: ClientId, flags: u16) {
        self.ask(member, Request { flags, ..Request::of(Operation::Yield) }).result().unwrap();
    }

    /// Lets time pass, with the timer firing whenever it is due.
    fn pass(&mut self, nanoseconds: u64) {
        let end = self.0.platform.clock + nanoseconds;
        while let Some(alarm) = self.0.platform.alarm.take_if(|&mut alarm| alarm <= end) {
            assert!(alarm > self.0.platform.clock, "the timer is set for a time that has come");
            self.0.platform.clock = alarm;
            self.0.timer_fired();
        }
        self.0.platform.clock = end;
    }

    /// `member` alone is lifted, and its hint alone says so, for the next `span`.
    #[track_caller]
    fn expect(&mut self, member: ClientId, span: u64, is_extension: bool) {
        for step in [span - 1, 1] {
            for other in MEMBERS {
                let (hint, has_turn) = (self.hint(other), other == member);
                let found = [&hint.running, &hint.wanted].map(|flag| flag.load(Relaxed) != 0);
                let expected = [has_turn && !is_extension, has_turn && is_extension];
                assert_eq!(found, expected, "`running` and `wanted` of {other:?}");
                assert_eq!(self.0.platform.priorities[other.index()], BASE + u8::from(has_turn));
            }
            self.pass(step);
        }
    }

    #[track_caller]
    fn expect_slices(&mut self, members: &[ClientId]) {
        for &member in members {
            self.expect(member, SLICE, false);
        }
    }
}

#[test]
fn members_take_whole_slices_in_order() {
    with_rota(|rota| rota.expect_slices(&[A, B, C, A, B]));
}

#[test]
fn a_hold_or_a_hand_over_gets_one_extension_which_comes_out_of_the_next_slice() {
    for is_handed in [false, true] {
        with_rota(|rota| {
            let hint = rota.hint(A);
            if is_handed { &hint.handed } else { &hint.holds }.store(1, Relaxed);
            rota.expect_slices(&[A]);
            rota.expect(A, EXTENSION, true);
            rota.expect_slices(&[B, C]);
            rota.expect(A, SLICE - EXTENSION, false);
            rota.expect(A, EXTENSION, true);
        });
    }
}

#[test]
fn a_late_timer_costs_an_extended_member_half_a_slice_at_most() {
    with_rota(|rota| {
        rota.hint(A).holds.store(1, Relaxed);
        rota.pass(SLICE);
        rota.0.platform.alarm = Some(5 * SLICE);
        rota.pass(4 * SLICE);
        rota.expect_slices(&[B, C]);
        rota.expect(A, SLICE / 2, false);
        rota.expect(A, EXTENSION, true);
    });
}

#[test]
fn a_yield_ends_only_the_caller_s_own_turn() {
    with_rota(|rota| {
        let refused = rota.ask(OUTSIDER, Request::of(Operation::Yield));
        assert_eq!(refused.result(), Err(Error::NotPermitted));
        rota.yields(B, 0);
        rota.expect(A, SLICE / 4, false);
        rota.yields(A, 0);
        rota.expect_slices(&[B, C, A]);
    });
}

#[test]
fn a_yield_if_wanted_ends_an_extension_but_not_a_slice() {
    with_rota(|rota| {
        rota.hint(A).holds.store(1, Relaxed);
        rota.yields(A, flag::IF_WANTED);
        rota.expect_slices(&[A]);
        rota.expect(A, EXTENSION / 4, true);
        rota.yields(A, flag::IF_WANTED);
        rota.expect_slices(&[B, C]);
        rota.expect(A, SLICE - EXTENSION / 4, false);
        rota.expect(A, EXTENSION, true);
    });
}

#[test]
fn a_blocked_or_dead_member_is_passed_over() {
    with_rota(|rota| {
        let place = Place::new(Key::new(0, 0), Width::U32);
        rota.ask(B, Request { place, mask: 1, ..Request::of(Operation::Wait) });
        rota.expect_slices(&[A, C, A]);
        rota.0.child_faulted(A, 0);
        rota.expect_slices(&[C, C]);
    });
}

#[test]
fn a_revived_member_holds_nothing() {
    with_rota(|rota| {
        rota.hint(B).holds.store(2, Relaxed);
        rota.hint(B).handed.store(1, Relaxed);
        rota.0.child_faulted(B, 0);
        let revive = Request { count: B.number().into(), ..Request::of(Operation::Revive) };
        rota.ask(OUTSIDER, revive).result().unwrap();
        rota.expect_slices(&[A, B, C]);
    });
}
