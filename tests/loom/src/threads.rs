//! Threads, and a way for them to wait that orders nothing.
//!
//! Every way to wake a loom thread shows it all that its waker has seen, which would hide a missing
//! acquire or release. So the waking is left to a thread that never reads shared memory.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use loom::thread::{self, JoinHandle, Thread};

/// Loom prefers the thread that has yielded least, and the waker should come last.
const HEAD_START: u32 = 16;

type Sleeper = (Thread, Rc<dyn Fn() -> bool>);

thread_local! {
    static SLEEPERS: RefCell<Vec<Sleeper>> = RefCell::default();
    /// How many threads are in `step_aside`.
    static ASIDE: Cell<u32> = const { Cell::new(0) };
}

/// Runs `case`, which must join the threads that it starts, while this thread does the waking.
pub(crate) fn with_waker(case: impl FnOnce() + 'static) {
    // These are left over only from a failure, and belong to an execution that has gone.
    std::mem::forget(SLEEPERS.take());
    ASIDE.set(0);
    (0..HEAD_START).for_each(|_| thread::yield_now());
    let finished = Rc::new(Cell::new(false));
    let finish = finished.clone();
    spawn(move || {
        case();
        finish.set(true);
    });
    let mut idle = 0;
    loop {
        thread::yield_now();
        if finished.get() {
            return;
        }
        let woken = SLEEPERS.with_borrow_mut(|sleepers| {
            let ready = sleepers.extract_if(.., |(_, ready)| ready());
            ready.map(|(sleeper, _)| sleeper.unpark()).count()
        });
        idle = if woken == 0 { idle + 1 } else { 0 };
        assert!(idle < 100, "every thread is waiting");
        if woken == 0 && ASIDE.get() == 0 {
            // Loom chose a step that did nothing, and tries every other choice there as well.
            loom::skip_branch();
        }
    }
}

/// Yields, after which loom no longer offers this thread the stale values that it has read.
pub(crate) fn step_aside() {
    ASIDE.set(ASIDE.get() + 1);
    thread::yield_now();
    ASIDE.set(ASIDE.get() - 1);
}

/// Blocks until `ready`, which may read only ordinary cells.
pub fn wait_until(ready: impl Fn() -> bool + 'static) {
    let ready = Rc::new(ready);
    while !ready() {
        SLEEPERS.with_borrow_mut(|sleepers| sleepers.push((thread::current(), ready.clone())));
        thread::park();
    }
}

/// Starts a loom thread, with room on its stack for a system's configuration.
pub fn spawn(body: impl FnOnce() + 'static) -> JoinHandle<()> {
    let body = OneOsThread(body);
    thread::Builder::new().stack_size(1 << 16).spawn(|| body.run()).unwrap()
}

/// Runs `body(0)` to `body(count - 1)` side by side, and waits for them.
pub fn in_parallel(count: usize, body: impl Fn(usize) + Clone + 'static) {
    let start = |index| {
        let body = body.clone();
        spawn(move || body(index))
    };
    let others: Vec<_> = (1..count).map(start).collect();
    body(0);
    others.into_iter().for_each(|thread| thread.join().unwrap());
}

struct OneOsThread<F>(F);

// SAFETY: loom's threads are coroutines on one thread of the operating system.
unsafe impl<F> Send for OneOsThread<F> {}

impl<F: FnOnce()> OneOsThread<F> {
    fn run(self) {
        (self.0)();
    }
}
