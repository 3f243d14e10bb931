//! Deadlock reports.

use core::fmt;

use microkit_futex::diagnostics;

use crate::{Thread, console, dump};

/// The cycle behind the calling thread's latest deadlock error, with this program's threads by name.
/// It prints as `app -> app.2 (parser) -> app`, where each waits for the next.
#[derive(Clone, Copy, Debug)]
pub struct DeadlockCycle;

impl fmt::Display for DeadlockCycle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let members = || diagnostics::DeadlockCycle.members();
        for (position, peer) in members().chain(members().take(1)).enumerate() {
            formatter.write_str(if position == 0 { "" } else { " -> " })?;
            match peer.and_then(Thread::of) {
                Some(thread) => thread.fmt(formatter)?,
                None => formatter.write_str(peer.map_or("?", |peer| peer.name()))?,
            }
        }
        Ok(())
    }
}

/// Says on the console that the calling thread is about to wait for something that may never come, and
/// where it is. After a deadlock error it also shows the locks of the cycle, and where each member waits.
#[cold]
pub fn report_stuck(problem: fmt::Arguments) {
    if let Ok(name) = Thread::current().name() {
        console::format(
            format_args!("microkit-futex: {name} is stuck: {problem}\n"),
            console::write_error,
        );
        dump::print_stuck();
    }
}
