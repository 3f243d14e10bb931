//! Starting a thread, and getting its result.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::sync::Arc;
use core::any::Any;
use core::time::Duration;
use core::{fmt, ptr};

use microkit_futex_thread::{self as native, ANY_CORE, Budget, Options};

use super::{Thread, local};
use crate::io;
use crate::sync::Mutex;

/// What a join returns. It is never an error, since a panic ends the program.
pub type Result<T> = core::result::Result<T, Box<dyn Any + Send + 'static>>;

/// How to start a thread.
#[derive(Debug, Default)]
#[must_use = "a builder does nothing until `spawn`"]
pub struct Builder {
    name: Option<String>,
    stack_size: usize,
    priority: Option<u8>,
    core: Option<u8>,
    budget: Option<Budget>,
}

/// A running thread, and the place for its result.
pub(super) struct Spawned<T> {
    pub native: native::Thread,
    pub thread: Thread,
    result: Arc<Mutex<Option<T>>>,
}

impl Builder {
    /// A thread without a name, at the caller's priority, on any core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the thread, for [`Thread::name`] and for reports.
    pub fn name(self, name: String) -> Self {
        Self { name: Some(name), ..self }
    }

    /// The least stack that it needs. Every stack has the size that `wire --thread-stack` gave it, and
    /// `spawn` fails if that is less.
    pub fn stack_size(self, stack_size: usize) -> Self {
        Self { stack_size, ..self }
    }

    /// Its seL4 priority, up to `wire --priority-limit`. `std` has no such option.
    pub fn priority(self, priority: u8) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// Its core, which must be one of `wire --thread-cores`. `std` has no such option.
    pub fn core(self, core: u8) -> Self {
        Self { core: Some(core), ..self }
    }

    /// How long it may run in each period. The two must be, to the microsecond, those of a
    /// `wire --thread-budget`. `std` has no such option.
    pub fn budget(self, budget: Duration, period: Duration) -> Self {
        let [budget, period] =
            [budget, period].map(|it| it.as_micros().try_into().unwrap_or(u32::MAX));
        Self { budget: Some(Budget { budget, period }), ..self }
    }

    /// Starts the thread.
    ///
    /// # Errors
    /// If every thread is in use, or an option cannot be met.
    pub fn spawn<F, T>(self, function: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        // SAFETY: neither the function nor its result borrows anything.
        unsafe { self.start(function) }.map(JoinHandle)
    }

    /// # Safety
    /// Whatever `function` and its result borrow must outlast the thread.
    pub(super) unsafe fn start<T: Send>(
        self,
        function: impl FnOnce() -> T + Send,
    ) -> io::Result<Spawned<T>> {
        if self.stack_size > native::stack_size() {
            return Err(io::Error::Invalid);
        }
        let cores = self.core.map_or(ANY_CORE, |core| 1_u64.checked_shl(core.into()).unwrap_or(0));
        let reserved = native::reserve_with_budget(cores, self.budget.unwrap_or(Budget::of(0)))?;
        let (thread, result) = (Thread::new(self.name), Arc::new(Mutex::new(None)));
        let (its_thread, its_result) = (thread.clone(), result.clone());
        let body = Box::into_raw(Box::new(move || {
            its_thread.make_current();
            let value = function();
            *its_result.acquire() = Some(value);
        }));
        let name = thread.name().map(str::as_bytes);
        let options = Options { name, priority: self.priority, ..Options::default() };
        // SAFETY: the body is `Send`, and the caller answers for what it borrows. If the thread does
        // not start, the box is still ours.
        let native = unsafe {
            (reserved.start(&options, entry_for(body), body.expose_provenance()))
                .inspect_err(|_| drop(Box::from_raw(body)))?
        };
        Ok(Spawned { native, thread, result })
    }
}

/// The entry of a thread whose argument is the address of this boxed closure.
fn entry_for<F: FnOnce()>(_: *mut F) -> native::Entry {
    unsafe extern "C" fn entry<F: FnOnce()>(body: usize) -> usize {
        // SAFETY: the box is this thread's now, and once its call has returned, so has every other.
        unsafe {
            Box::from_raw(ptr::with_exposed_provenance_mut::<F>(body))();
            local::drop_all();
        }
        0
    }
    entry::<F>
}

impl<T> Spawned<T> {
    /// The result of a thread that has been joined.
    pub fn take_result(&self) -> Result<T> {
        Ok(self.result.acquire().take().expect("a thread that has ended has a result"))
    }
}

pub(super) fn join(thread: native::Thread) {
    thread.join().unwrap_or_else(|error| panic!("cannot join {thread}: {error}"));
}

/// Starts a thread.
///
/// # Panics
/// If every thread is in use. [`Builder::spawn`] returns an error instead.
pub fn spawn<F, T>(function: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    Builder::new().spawn(function).unwrap_or_else(|error| panic!("cannot spawn a thread: {error}"))
}

/// The right to join a thread. Dropping it detaches the thread.
pub struct JoinHandle<T>(Spawned<T>);

impl<T> JoinHandle<T> {
    /// The thread.
    pub fn thread(&self) -> &Thread {
        &self.0.thread
    }

    /// Whether it has ended, so that `join` will not block.
    pub fn is_finished(&self) -> bool {
        self.0.native.has_ended()
    }

    /// Waits until it has ended and dropped its thread-locals, and returns its result.
    ///
    /// # Panics
    /// If it is the caller, or is joining the caller.
    pub fn join(self) -> Result<T> {
        join(self.0.native);
        self.0.take_result()
    }
}

impl<T> Drop for JoinHandle<T> {
    fn drop(&mut self) {
        // It fails only after a join.
        let _ = self.0.native.detach();
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}
