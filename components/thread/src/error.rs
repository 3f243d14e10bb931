//! Why a call failed.

use core::fmt;

/// Why a call failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// Every thread's PD is in use.
    Exhausted,
    /// The thread has been joined, or has ended detached.
    NoSuchThread,
    /// The thread is detached, or another is joining it.
    NotJoinable,
    /// The thread is the caller, or is joining the caller with no time limit.
    Deadlock,
    /// The deadline passed.
    TimedOut,
    /// None of the program's further threads is on one of those cores.
    NoSuchCore,
    /// There is no such channel, or the stack is too small.
    Invalid,
    /// The futex server refused.
    Futex(microkit_futex::Error),
    /// None of the program's threads has that budget and period.
    NoSuchBudget,
}

impl From<microkit_futex::Error> for Error {
    fn from(error: microkit_futex::Error) -> Self {
        match error {
            microkit_futex::Error::TimedOut => Self::TimedOut,
            other => Self::Futex(other),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Exhausted => "every thread is in use: wire the PD with more in --threads",
            Self::NoSuchThread => "the thread is gone",
            Self::NotJoinable => "the thread is detached, or is being joined",
            Self::Deadlock => "the thread is the caller, or is joining the caller",
            Self::TimedOut => "the deadline passed",
            Self::NoSuchCore => "no thread is on those cores: see --thread-cores",
            Self::NoSuchBudget => "no thread has that budget and period: see --thread-budget",
            Self::Invalid => "there is no such channel, or the stack does not have that size",
            Self::Futex(error) => error.text(),
        })
    }
}

impl core::error::Error for Error {}
