//! `--share-channels`: moves a program's channels and interrupts to relays, which every thread reaches.
//!
//! A capability belongs to one PD, and a callee knows its caller by the channel, so one PD must own
//! each channel for all the threads. A relay is blocked while it makes a call. So each channel on
//! which the program calls has a relay of its own, and a slow callee holds up no other channel.

use microkit_futex_abi::ClientSet;
use microkit_futex_abi::relay::Channels;

use crate::wire::Error;
use crate::wire::system::{MAX_CHANNEL, Pd, System};
use crate::wire::xml::Element;

const PREFIX: &str = "futex_relay_";

/// What becomes of a program's channels. By default they all stay with its first thread.
#[derive(Default)]
pub struct Sharing {
    pub channels: Channels,
    pub relays: Vec<Relay>,
    /// The `setvar_id` symbols of what has moved, which the Microkit tool no longer sets.
    pub setvars: Vec<(String, u8)>,
}

pub struct Relay {
    pub name: String,
    /// Its own part of the program's.
    pub channels: Channels,
}

/// The ids in a set.
pub fn ids(set: u64) -> impl Iterator<Item = u8> {
    ClientSet(set).map(|bit| bit.number())
}

/// The ends that a PD has of channels, each with the far end.
pub fn ends<'a>(system: &System<'a>, pd: &str) -> Vec<(Element<'a>, Element<'a>)> {
    let mut pairs = Vec::new();
    for channel in system.root.children("channel") {
        let ends: Vec<_> = channel.children("end").collect();
        pairs.extend(ends.iter().cloned().zip(ends.iter().rev().cloned()));
    }
    pairs.retain(|(near, _)| near.node.attribute("pd") == Some(pd));
    pairs
}

impl Sharing {
    pub fn new(system: &System, pd: &Pd) -> Result<Self, Error> {
        let (mut channels, mut moved) = (Channels::default(), Vec::new());
        for irq in pd.element.children("irq") {
            channels.irqs |= 1 << irq.id()?;
            moved.push(irq);
        }
        for (near, far) in ends(system, pd.name) {
            // A call can only go upwards, so a relay could not pass one on to the first thread.
            if far.flag("pp", false)? {
                channels.kept |= 1 << near.id()?;
            } else {
                channels.callable |= u64::from(near.flag("pp", false)?) << near.id()?;
                moved.push(near);
            }
        }
        let mut setvars = Vec::new();
        for element in moved {
            let id = element.id()?;
            channels.relayed |= 1 << id;
            setvars.extend(element.node.attribute("setvar_id").map(|name| (name.to_owned(), id)));
        }

        let sets = ids(channels.callable).map(|id| 1 << id);
        let sets = sets.chain([channels.relayed & !channels.callable]).filter(|&set| set != 0);
        let relay = |own: u64| Relay {
            name: format!("{PREFIX}{}.{}", pd.name, own.trailing_zeros()),
            channels: Channels {
                relayed: own,
                irqs: channels.irqs & own,
                callable: channels.callable & own,
                ..Channels::default()
            },
        };
        Ok(Self { relays: sets.map(relay).collect(), channels, setvars })
    }

    /// Has the first thread run `notified` for every channel.
    pub fn call_notified(&mut self) {
        self.channels.handled = self.channels.relayed | self.channels.kept;
        self.relays.iter_mut().for_each(|relay| relay.channels.handled = relay.channels.relayed);
    }

    /// Checks that relays at `priority` can serve that many threads, and make their calls.
    pub fn check(
        &self,
        system: &System,
        pd: &Pd,
        threads: usize,
        priority: u8,
    ) -> Result<(), Error> {
        let name = pd.name;
        for (near, far) in ends(system, name) {
            let callee = system.pd(far.text("pd")?).expect("every end has been checked");
            if self.channels.callable >> near.id()? & 1 != 0 && callee.priority <= priority {
                let cause = format!(
                    "`{name}` calls `{}`, at priority {}, through a relay that must be below it and \
                     above the threads, which can run at {}",
                    callee.name,
                    callee.priority,
                    priority - 1
                );
                let mut fix = format!("raise `{}` to {} or more", callee.name, priority + 1);
                if let Some(limit) = callee.priority.checked_sub(2) {
                    fix += &format!(
                        ", or keep the priority and the limit of `{name}` at most {limit}"
                    );
                }
                return Err(near.error(cause, fix));
            }
        }
        // A relay needs one more id, for the server.
        match self.relays.iter().map(|relay| relay.free_ids().count().saturating_sub(1)).min() {
            Some(room) if room < threads => Err(pd.error(
                format!(
                    "a relay of `{name}` has ids for {room} threads beside the program's channels"
                ),
                "use fewer threads, or fewer channels",
            )),
            _ => Ok(()),
        }
    }

    pub fn owner_of(&self, id: u8) -> Option<&Relay> {
        self.relays.iter().find(|relay| relay.owns(id))
    }
}

impl Relay {
    pub fn owns(&self, id: u8) -> bool {
        self.channels.relayed >> id & 1 != 0
    }

    /// Each thread's id for its channel to this relay.
    pub fn id(&self) -> u8 {
        self.channels.relayed.trailing_zeros() as u8
    }

    /// Its own ids for those channels, in the order of the threads.
    pub fn free_ids(&self) -> impl Iterator<Item = u8> {
        ids(!self.channels.relayed).filter(|&id| id <= MAX_CHANNEL)
    }
}
