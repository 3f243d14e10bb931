//! The mailbox, without the library's good manners.

use microkit_futex::atomic::Ordering::{Acquire, Release};
use microkit_futex::atomic::spin_loop;
use microkit_futex::protocol::{self, Answer, Request};
use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{Mailbox, setup::ClientPages};

fn pages() -> &'static ClientPages {
    // SAFETY: a PD that calls this keeps no data under a lock.
    unsafe { protocol::pages() }
}

pub fn mailbox() -> &'static Mailbox {
    &pages().mailbox
}

pub fn signal() {
    pd::notify(pages().setup.channel);
}

pub fn post(request: &Request) {
    mailbox().write_request(request);
    mailbox().status.store(status::POSTED, Release);
    signal();
}

/// What the server has put in place of the posted status: an answer, or word that it parked us.
pub fn reply() -> Option<Answer> {
    Some(Answer(mailbox().status.load(Acquire))).filter(|reply| reply.0 != status::POSTED)
}

/// Never sleeps of its own accord, even when parked.
pub fn ask(request: &Request) -> Answer {
    post(request);
    loop {
        match reply() {
            Some(reply) => return reply,
            None => spin_loop(),
        }
    }
}
