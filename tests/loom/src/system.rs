//! Clients and their server as loom threads.

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeSet;
use std::mem::ManuallyDrop;
use std::rc::Rc;

use host_stage::{Client, Counters, Server, ServerState, Stage, Thread};
use loom::sync::Mutex;
use microkit_futex_abi::atomic::Ordering::{Acquire, Release};
use microkit_futex_abi::atomic::{AtomicU64, spin_loop};
use microkit_futex_abi::setup::ClientPages;
use microkit_futex_abi::{ClientId, ClientSet, Mailbox, Parking};
use zerocopy::FromZeros;

use crate::memory::{peek, register, zeroed};
use crate::threads::{in_parallel, spawn};
use crate::{Data, holding};

const MAX_CLIENTS: usize = 3;
/// In the server's notification: the case is over.
const STOP: u64 = 1 << 63;

/// A system of one region, with a client for each priority.
#[derive(Clone, Copy)]
pub struct System {
    pub priorities: &'static [u8],
    pub parking: Parking,
    /// Whether the server is a thread, which clients reach only by mailbox and notification.
    ///
    /// If not, a signal serves the request under a mutex, at a fraction of the cost. That orders
    /// each request after the earlier ones, as the real server's acquire of a request and release of
    /// an answer do. So it hides faults in the mailbox protocol, but none in a lock.
    pub server_thread: bool,
    /// Whether the server checks wake counters in place of words.
    pub unmapped: bool,
}

struct Running {
    /// Borrows `state` and `stage`, so it comes first, to be dropped first.
    server: Mutex<Server<'static>>,
    _state: Box<ServerState>,
    stage: Box<Stage>,
    server_thread: bool,
    /// One for each client, then the server's. As in seL4, a wait sees what preceded its signal.
    notifications: Rc<[AtomicU64; MAX_CLIENTS + 1]>,
    statics: [OnceCell<Box<dyn Any>>; MAX_CLIENTS],
}

std::thread_local! {
    static RUNNING: Cell<Option<&'static Running>> = const { Cell::new(None) };
    static STATUSES: RefCell<BTreeSet<u64>> = RefCell::default();
}

loom::thread_local! {
    static ME: Cell<usize> = Cell::default();
}

fn running() -> &'static Running {
    RUNNING.get().expect("a system is running")
}

impl System {
    pub const fn new(priorities: &'static [u8]) -> Self {
        Self { priorities, parking: Parking::SUSPENSION, server_thread: false, unmapped: false }
    }

    /// Runs `client` as each client, with its number, the zeroed region and some plain data.
    pub fn run<T: FromZeros + 'static>(self, client: impl Fn(usize, &T, &Data) + Clone + 'static) {
        let (region, data) = (zeroed::<T>(), Rc::new(Data::default()));
        // A failure leaks it, since other threads still refer to it.
        let owner = ManuallyDrop::new(self.start(&*region));
        // SAFETY: the reference is withdrawn below, after every thread has ended.
        RUNNING.set(Some(unsafe { &*std::ptr::from_ref(owner.as_ref()) }));
        host_stage::install(Some(&Client(LoomThread)));

        let server = self.server_thread.then(|| spawn(serve_until_stopped));
        in_parallel(self.priorities.len(), move |number| {
            ME.with(|me| me.set(number));
            client(number, &region, &data);
        });
        if let Some(server) = server {
            running().notifications[MAX_CLIENTS].fetch_or(STOP, Release);
            server.join().unwrap();
        }
        with_server(|server| {
            server.check_invariants();
            for (number, &base) in (0..).zip(self.priorities) {
                assert_eq!(
                    server.effective_priority(ClientId::new(number)),
                    base,
                    "a boost is left"
                );
            }
        });
        RUNNING.set(None);
        drop(ManuallyDrop::into_inner(owner));
    }

    fn start<T>(self, region: &T) -> Box<Running> {
        let counters = self.unmapped.then(zeroed::<Counters>);
        // SAFETY: what `zeroed` makes lasts for the execution.
        let stage = Box::new(unsafe {
            Stage::new(region, counters.as_deref(), self.priorities, self.parking, false)
        });
        for ClientPages { mailbox, .. } in &stage.pages {
            if self.server_thread {
                register(mailbox);
            } else {
                // Only these are touched by one thread while another serves.
                let Mailbox { status, slots, .. } = mailbox;
                register(status);
                register(slots);
                register(mailbox.barges_left());
                register(mailbox.barges_at());
            }
        }
        let mut state = ServerState::new_box_zeroed().unwrap();
        // SAFETY: both are boxed, and `Running` keeps them, untouched, for as long as the server.
        let server =
            unsafe { (*std::ptr::from_ref(&*stage)).server(&mut *std::ptr::from_mut(&mut *state)) };
        Box::new(Running {
            server: Mutex::new(server),
            _state: state,
            stage,
            server_thread: self.server_thread,
            notifications: zeroed(),
            statics: Default::default(),
        })
    }
}

/// Every value that the server has left in a mailbox's status, in any execution of this test. It
/// shows which paths a case reached.
pub fn statuses_seen() -> BTreeSet<u64> {
    STATUSES.take()
}

/// Makes every timeout that has been asked for expire.
pub fn expire_timeouts() {
    with_server(|server| {
        server.platform.time += 1 << 50;
        server.timer_fired();
    });
}

/// Signals the server with no request.
pub fn stray_signal() {
    LoomThread.signal_server();
}

fn with_server(event: impl FnOnce(&mut Server)) {
    let mut guard = ManuallyDrop::new(running().server.lock().unwrap());
    event(&mut guard);
    let signalled = std::mem::take(&mut guard.platform.signalled);
    holding(ManuallyDrop::into_inner(guard), || {
        let statuses = running().stage.pages.iter().map(|pages| peek(&pages.mailbox.status));
        STATUSES.with_borrow_mut(|seen| seen.extend(statuses));
        for client in signalled {
            running().notifications[client].fetch_or(1, Release);
        }
    });
}

fn await_notification(index: usize) -> u64 {
    loop {
        match running().notifications[index].swap(0, Acquire) {
            0 => spin_loop(),
            badges => return badges,
        }
    }
}

fn serve_until_stopped() {
    loop {
        let badges = await_notification(MAX_CLIENTS);
        ClientSet(badges & !STOP).for_each(|client| with_server(|server| server.serve(client)));
        if badges & STOP != 0 {
            return;
        }
    }
}

/// Whichever loom thread is running.
struct LoomThread;

impl Thread for LoomThread {
    fn pages(&self) -> &ClientPages {
        &running().stage.pages[ME.with(Cell::get)]
    }

    fn statics(&self) -> &OnceCell<Box<dyn Any>> {
        &running().statics[ME.with(Cell::get)]
    }

    fn signal_server(&self) {
        let me = ME.with(Cell::get);
        if running().server_thread {
            running().notifications[MAX_CLIENTS].fetch_or(1 << me, Release);
        } else {
            with_server(|server| server.serve(ClientId::new(me as u8)));
        }
    }

    fn await_signal(&self) {
        await_notification(ME.with(Cell::get));
    }
}
