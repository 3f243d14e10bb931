//! All that the core can see of the world, or do to it.

use microkit_futex_abi::atomic::AtomicU64;
use microkit_futex_abi::hints::Hint;
use microkit_futex_abi::{Answer, ClientId, Error, Key, Mailbox, Place};

/// Something for the kernel to do to a client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Signal,
    Suspend,
    Resume,
    SetPriority(u8),
}

/// What a trace records. `slot` is zero for a blocking call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trace {
    /// A wait has begun, or has moved to another word. A wait on several words names the first.
    /// Sleeps are on [`Key::SLEEP_REGION`], and joins on [`Key::JOIN_REGION`].
    Waits {
        client: ClientId,
        slot: u8,
        key: Key,
        inheritor: Option<ClientId>,
    },
    /// A wait has ended. One that was cancelled, or whose client died, has no answer.
    Leaves {
        client: ClientId,
        slot: u8,
        answer: Option<Answer>,
    },
    Priority {
        client: ClientId,
        priority: u8,
    },
    Ends {
        client: ClientId,
        ending: Answer,
    },
    Revives {
        client: ClientId,
    },
    /// A client has asked for the trace to be printed.
    Print,
}

/// The world outside the core, which passes only clients and places that it has validated.
pub trait Platform {
    /// The page that the server shares with a client.
    fn mailbox(&self, client: ClientId) -> &Mailbox;

    /// The value of a word in a mapped region.
    fn read(&self, place: Place) -> u64;

    /// The wake counter of a word in an unmapped region.
    fn counter(&self, key: Key) -> &AtomicU64;

    /// The flags of a member of a time-slice group.
    fn hint(&self, member: ClientId) -> &Hint;

    /// Has the kernel act on a client or a callee.
    ///
    /// The latest signal may be held back until the next one or a
    /// [`flush`](Self::flush), so that it can share a system call with the server's next receive.
    fn apply(&mut self, client: ClientId, effect: Effect);

    /// Sends the signal that was held back, if there is one.
    fn flush(&mut self);

    /// Runs a stopped client from `entry`.
    fn restart(&mut self, client: ClientId, entry: u64);

    /// The channel of the protected call to which a client has had no reply. It is exact only while
    /// the client's mailbox says that it has entered that call.
    fn call_in_progress(&mut self, client: ClientId) -> Option<u8>;

    /// Gets back the scheduling context of a client that was stopped inside a call to a passive PD.
    ///
    /// # Errors
    /// Why the client would not run if it were restarted now.
    fn reclaim_context(&mut self, client: ClientId) -> Result<(), Error>;

    /// Takes the scheduling context of the client `context` from `thread`, to which it was last
    /// bound, or from the passive PD that `thread` is calling. Returns whether that worked.
    fn unbind(&mut self, context: ClientId, thread: ClientId) -> bool;

    /// Gives an unbound context to a thread that has none. Returns whether the kernel allowed it.
    fn bind(&mut self, context: ClientId, thread: ClientId) -> bool;

    /// The timer's clock, in nanoseconds.
    fn now(&mut self) -> u64;

    /// Asks the timer for a notification after a span. `alarm.rs` says what drivers make of that.
    fn set_timeout(&mut self, nanoseconds: u64);

    /// Left empty, it costs nothing.
    fn trace(&mut self, _event: Trace) {}

    /// Records that `borrower` now runs on the time of `lender`, or no longer on another's.
    fn trace_loan(&mut self, _borrower: ClientId, _lender: Option<ClientId>) {}
}
