//! The budgets that `wire --thread-budget` gives some of a program's PDs.

use microkit_futex::threads::budget_of;
use microkit_futex_abi::program::MAX_THREADS;

use crate::program::{capacity, program};

/// How long a thread may run in each period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    /// The time that it may run, in microseconds.
    pub budget: u32,
    /// The period, in microseconds.
    pub period: u32,
}

impl Budget {
    /// The budget of the thread with this [`index`](crate::Thread::index). The first thread's is the one
    /// that a new thread has unless it asks for another.
    #[inline]
    pub fn of(index: usize) -> Self {
        let [budget, period] = budget_of(program().clients[index % MAX_THREADS]);
        Self { budget, period }
    }

    /// The index of a thread that has this budget, if the program has any.
    pub fn find(self) -> Option<usize> {
        (0..capacity()).find(|&index| Self::of(index) == self)
    }
}
