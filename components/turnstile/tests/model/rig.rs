//! The core without the reference, for stories that say themselves what must happen.

use microkit_futex_abi::atomic::Ordering::Relaxed;
use microkit_futex_abi::{Answer, ClientId, Config, Configuration, Extension, Request};
use microkit_futex_turnstile::{Core, Platform, State};
use zerocopy::FromZeros;

use crate::machine::{Log, Machine};
use crate::pair::Event;

pub struct Rig<'a>(pub Core<'a, Machine<'a>>);

pub fn with_rig(config: &Config, extension: Option<&Extension>, story: impl FnOnce(&mut Rig)) {
    let (whole, mut state) = (Configuration::new(config, extension), State::new_zeroed());
    story(&mut Rig(Core::new(whole, &mut state, Machine::new(config))));
}

impl<'a> Rig<'a> {
    pub fn machine(&mut self) -> &mut Machine<'a> {
        &mut self.0.platform
    }

    /// Returns what the core did.
    pub fn step(&mut self, event: &Event) -> Log {
        event.happen_to(&mut self.0);
        self.0.check_invariants();
        std::mem::take(&mut self.machine().log)
    }

    pub fn request(&mut self, caller: ClientId, request: Request) -> Log {
        self.step(&Event::request(caller, request))
    }

    pub fn fire_at(&mut self, time: u64) -> Log {
        self.machine().clock = time;
        self.step(&Event::Fire)
    }

    pub fn answer(&self, client: ClientId) -> Answer {
        Answer(self.0.platform.mailbox(client).status.load(Relaxed))
    }
}
