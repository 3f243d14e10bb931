//! Says what every PD was doing when a run got stuck.

use std::ptr;

use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{Answer, Mailbox, atomic::Ordering::Relaxed, setup};

use crate::description::PdId;
use crate::kernel::State;
use crate::run::{Run, without_steps};

pub fn who_waits_where(run: &Run) -> String {
    let kernel = run.kernel.borrow();
    let name = |pd: PdId| &run.description.pds[pd].name;
    let lines = kernel.threads.iter().enumerate().map(|(pd, thread)| {
        let doing = match thread.state {
            State::Ready if kernel.running.contains(&Some(pd)) => {
                format!("runs, last at {}", place(run, run.guests[pd].last_access.get()))
            }
            State::Ready if thread.context.is_none() => "has no scheduling context".to_owned(),
            State::Ready => "is ready but does not get its core".to_owned(),
            State::Suspended => "is suspended".to_owned(),
            State::Faulted => "has faulted".to_owned(),
            State::Receiving => "is idle in its event loop".to_owned(),
            State::Waiting => "waits on its notification".to_owned(),
            State::Paused => "pauses".to_owned(),
            State::AwaitingIdle => "waits for the others to finish".to_owned(),
            State::Sending(to, _) => format!("waits for {} to receive", name(to)),
            State::AwaitingReply(from) => format!("waits for {} to reply", name(from)),
        };
        let request = without_steps(|| open_request(run, pd)).unwrap_or_default();
        format!("  {} (priority {}) {doing}{request}", name(pd), thread.priority)
    });
    lines.collect::<Vec<_>>().join("\n")
}

/// A host address as a region and an offset.
pub fn place(run: &Run, address: usize) -> String {
    run.memory.view(address).map_or("no shared word".to_owned(), |view| {
        format!("{}+{:#x}", run.description.regions[view.region].name, address - view.address)
    })
}

fn open_request(run: &Run, pd: PdId) -> Option<String> {
    let address = run.description.pds[pd].symbol(setup::PAGES_SYMBOL)?;
    // SAFETY: the symbol is the address of a mapped page, and any page is a valid mailbox.
    let mailbox = unsafe { &*ptr::with_exposed_provenance::<Mailbox>(address) };
    let request = mailbox.read_request();
    let (op, key) = (request.op()?, request.place.key());
    (status::POSTED..Answer::FIRST).contains(&mailbox.status.load(Relaxed)).then(|| {
        format!(", in {op:?} at offset {:#x} of futex region {}", key.offset(), key.region())
    })
}
