//! Getting a closure to an actor, and its result back.

use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::mem::MaybeUninit;

use microkit_futex::atomic::AtomicU32;
use microkit_futex::atomic::Ordering::{Acquire, Release};
use microkit_futex::zerocopy::FromBytes;
use microkit_futex::{Peer, Shared, futex, region};

use super::{Props, until};

const IDLE: u32 = 0;
const ORDERED: u32 = 1;

type Parcel = MaybeUninit<[u64; 24]>;

#[derive(FromBytes)]
#[zerocopy(crate = "microkit_futex::zerocopy")]
#[repr(C)]
struct Desk {
    state: AtomicU32,
    /// An `Order` while the state is `ORDERED`, and then its result.
    parcel: UnsafeCell<Parcel>,
}

// SAFETY: `state` says whose turn it is to touch the parcel.
unsafe impl Sync for Desk {}
// SAFETY: both fields are cells.
unsafe impl Shared for Desk {}

#[derive(Clone, Copy)]
#[repr(C)]
struct Order<F> {
    carry_out: unsafe fn(*mut Parcel),
    unmapped: bool,
    script: F,
}

fn desk(actor: Peer) -> &'static Desk {
    &region::<[Desk; 61]>("stage").unwrap()[usize::from(actor.number())]
}

/// # Safety
/// The parcel holds an `Order<F>`, and it is this PD's turn.
unsafe fn carry_out<F: FnOnce(&'static Props) -> R, R>(parcel: *mut Parcel) {
    // SAFETY: by the caller's promise, and `send` has checked that the result fits.
    unsafe {
        let order = parcel.cast::<Order<F>>().read();
        parcel.cast::<R>().write((order.script)(Props::get(order.unmapped)));
    }
}

pub fn obey(me: Peer) -> ! {
    let desk = desk(me);
    loop {
        while desk.state.load(Acquire) != ORDERED {
            let _ = futex::wait(&desk.state, IDLE);
        }
        // SAFETY: `send` wrote an order, which starts with the function that knows its type.
        unsafe { desk.parcel.get().cast::<unsafe fn(*mut Parcel)>().read()(desk.parcel.get()) };
        desk.state.store(IDLE, Release);
    }
}

pub fn send<F, R>(actor: Peer, unmapped: bool, script: F) -> Errand<R>
where
    F: FnOnce(&'static Props) -> R + Copy + 'static,
    R: Copy,
{
    const {
        assert!(
            size_of::<Order<F>>() <= size_of::<Parcel>() && size_of::<R>() <= size_of::<Parcel>()
        )
    };
    assert!(is_idle(actor), "{actor:?} is still busy");
    let desk = desk(actor);
    let order = Order { carry_out: carry_out::<F, R>, unmapped, script };
    // SAFETY: the actor is idle, and the order fits.
    unsafe { desk.parcel.get().cast::<Order<F>>().write(order) };
    desk.state.store(ORDERED, Release);
    futex::wake(&desk.state, 1).unwrap();
    Errand { actor, result: PhantomData }
}

pub fn is_idle(actor: Peer) -> bool {
    desk(actor).state.load(Acquire) == IDLE
}

/// Takes back the order of an actor that has died.
pub fn withdraw(actor: Peer) {
    desk(actor).state.store(IDLE, Release);
}

/// A closure that an actor has been given. Collect its result before giving that actor another.
#[must_use]
pub struct Errand<R> {
    actor: Peer,
    result: PhantomData<R>,
}

impl<R: Copy> Errand<R> {
    pub fn is_done(&self) -> bool {
        is_idle(self.actor)
    }

    #[track_caller]
    pub fn result(self) -> R {
        until("an actor finishes", || self.is_done());
        // SAFETY: the actor has left an `R` there, and is idle.
        unsafe { desk(self.actor).parcel.get().cast::<R>().read() }
    }

    /// For an errand whose result does not matter, or that its actor will not survive.
    pub fn abandon(self) {}
}
