//! Says what every PD was doing when a run got stuck.

use std::ptr;

use microkit_futex_abi::mailbox::status;
use microkit_futex_abi::{Answer, Mailbox, atomic::Ordering::Relaxed, setup};

use crate::description::{Description, PdId};
use crate::kernel::{Kernel, State};
use crate::memory::{Memory, without_steps};

/// `last_access` gives the address of a PD's last atomic access.
pub fn who_waits_where(
    kernel: &Kernel,
    memory: &Memory,
    last_access: impl Fn(PdId) -> usize,
) -> String {
    let description = kernel.system;
    let name = |pd: PdId| &description.pds[pd].name;
    let lines = kernel.threads.iter().enumerate().map(|(pd, thread)| {
        let doing = match thread.state {
            State::Ready if kernel.running.contains(&Some(pd)) => {
                format!("runs, last at {}", place(description, memory, last_access(pd)))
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
        let request = without_steps(|| open_request(description, pd)).unwrap_or_default();
        format!("  {} (priority {}) {doing}{request}", name(pd), thread.priority)
    });
    lines.collect::<Vec<_>>().join("\n")
}

/// A host address as a region and an offset.
pub fn place(description: &Description, memory: &Memory, address: usize) -> String {
    memory.view(address).map_or("no shared word".to_owned(), |view| {
        format!("{}+{:#x}", description.regions[view.region].name, address - view.address)
    })
}

fn open_request(description: &Description, pd: PdId) -> Option<String> {
    let address = description.pds[pd].symbol(setup::PAGES_SYMBOL)?;
    // SAFETY: the symbol is the address of a mapped page, and any page is a valid mailbox.
    let mailbox = unsafe { &*ptr::with_exposed_provenance::<Mailbox>(address) };
    let request = mailbox.read_request();
    let (op, key) = (request.operation()?, request.place.key());
    (status::POSTED..Answer::FIRST).contains(&mailbox.status.load(Relaxed)).then(|| {
        format!(", in {op:?} at offset {:#x} of futex region {}", key.offset(), key.region())
    })
}
