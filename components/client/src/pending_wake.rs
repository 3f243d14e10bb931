//! Wakes that must not die with this PD.
//!
//! A lock changes its word and then asks for a wake, and a condition's waiter is woken and then
//! returns. A PD can be stopped between the two. So it first notes the wake in its mailbox, and the
//! server makes that wake if the PD dies with the note in place. At worst that is a spurious wake-up.

use microkit_futex_abi::Place;
use microkit_futex_abi::atomic::Ordering::{Relaxed, Release};
use microkit_futex_abi::mailbox::PendingWake;

use crate::Error;
use crate::connection::Connection;
use crate::futex::{Word, wake_request};

/// A note in the mailbox, which dropping takes away.
#[must_use]
pub(crate) struct Note {
    entry: &'static PendingWake,
    place: Result<Place, Error>,
    count: u32,
}

impl Note {
    /// For the wake on `word` that this PD may be given, until it has returned from its wait.
    #[inline]
    pub fn unused_wake(word: &impl Word) -> Self {
        let connection = Connection::get();
        Self::write(connection, &connection.mailbox().unused_wake, word, 1)
    }

    /// For the wake that is to follow this PD's next change of `word`. That change must be a
    /// release, so that it cannot come before the note.
    #[inline]
    pub fn unsent_wake(word: &impl Word, count: u32) -> Self {
        let connection = Connection::get();
        Self::write(connection, &connection.mailbox().unsent_wake, word, count)
    }

    #[inline]
    fn write(
        connection: Connection,
        entry: &'static PendingWake,
        word: &impl Word,
        count: u32,
    ) -> Self {
        let place = connection.site(word).map(|site| site.place);
        // Outside the regions nobody can be asleep.
        if let Ok(place) = place {
            entry.place.store(place.0, Relaxed);
            entry.count.store(count, Release);
        }
        Self { entry, place, count }
    }

    /// Sends the wake that was noted, and returns how many it woke.
    #[inline]
    pub fn send(self) -> Result<u32, Error> {
        let request = wake_request(self.place?, self.count);
        match Connection::get().ask(&request).result() {
            // The last user of the word has already made the memory a mutex.
            Err(Error::MixedUse) => Ok(0),
            result => result,
        }
    }
}

impl Drop for Note {
    #[inline]
    fn drop(&mut self) {
        self.entry.count.store(0, Release);
    }
}
