//! Every decision about one server and its clients.

use std::collections::BTreeSet;

use microkit_futex_abi::{ClientId, ClientSet, Config, Extension};

use super::addresses::AddressSpace;
use super::calls::Calls;
use super::clients::{self, Client};
use super::counter::Counter;
use super::groups::Membership;
use super::lending::{self, Participant};
use super::regions::{self, Region};
use super::reschedulers::Rescheduler;
use super::server_pd::Server;
use super::system::{PAGE, Pd, System};
use super::timer::{AddedTimer, Timer};
use super::{Error, Settings, heartbeats};

pub const SERVER_IMAGE: &str = "microkit_futex_server.elf";

const MAX_CONFIG_SIZE: u64 =
    ((size_of::<Config>() + size_of::<Extension>()) as u64).next_multiple_of(PAGE);

pub struct Plan<'a> {
    pub system: &'a System<'a>,
    pub regions: Vec<Region<'a>>,
    pub clients: Vec<Client<'a>>,
    pub calls: Calls<'a>,
    pub participants: Vec<Participant<'a>>,
    pub server: Server<'a>,
    /// Its channel to the timer, which all servers share.
    pub timer: Option<Timer<'a>>,
    /// The cores that a lost reschedule could stop. The first server's plan has those of all.
    pub exposed_cores: BTreeSet<u8>,
    /// The period of the heartbeat on each of them.
    pub heartbeat: Option<u32>,
    pub reschedulers: Vec<Rescheduler>,
    /// As seL4 names it, if an image or an option shows it.
    pub architecture: Option<&'static str>,
    /// What the summary says of the system as a whole.
    pub notes: Vec<String>,
}

impl<'a> Plan<'a> {
    /// The plan of a server for `pds`, which are in order of priority. It has no timer yet.
    pub fn new(
        system: &'a System,
        settings: &'a Settings,
        pds: &[&'a Pd<'a>],
    ) -> Result<Self, Error> {
        let mut space = AddressSpace::default();
        let config_address = space.take(MAX_CONFIG_SIZE).expect("an empty address space has room");
        let counter = settings.boards.counter_clock.and_then(Counter::of);
        let counter = counter.and_then(|counter| Some((counter, space.take(PAGE)?)));
        let mut regions = regions::choose(system, settings, &mut space)?;
        regions.retain(|region| pds.iter().any(|pd| pd.maps_region(region.name)));
        let clients = clients::choose(system, settings, pds, &regions, &mut space)?;
        let mut calls = Calls::choose(system, settings, &clients)?;
        let participants = lending::choose(system, settings, &clients, &mut calls);
        let controlled: Vec<_> = calls.controlled().map(|party| party.pd).collect();
        let server = Server::new(settings, &clients, config_address, counter)?;
        let plan = Self {
            exposed_cores: heartbeats::exposed_cores(system, &controlled, server.cpu),
            heartbeat: settings.options.heartbeat,
            architecture: (clients.iter().find_map(|client| client.architecture))
                .or(settings.boards.timer.map(|board| board.alike().architecture())),
            system,
            regions,
            clients,
            calls,
            participants,
            server,
            timer: None,
            reschedulers: Vec::new(),
            notes: Vec::new(),
        };
        plan.check_group_members()?;
        Ok(plan)
    }

    /// Our own timer, if this plan adds it.
    pub fn added_timer(&self) -> Option<AddedTimer> {
        self.timer.as_ref()?.added
    }

    /// The page with the counter's frequency, if this plan adds it. All the servers and the timer map it.
    pub fn added_counter(&self) -> Option<Counter> {
        let servers = self.server.counter.filter(|_| self.server.number.unwrap_or(0) == 0);
        servers.map(|(counter, _)| counter).or_else(|| self.added_timer()?.counter())
    }

    /// The core and the period of each heartbeat.
    pub fn heartbeats(&self) -> impl Iterator<Item = (u8, u32)> {
        self.exposed_cores.iter().filter_map(|&cpu| Some((cpu, self.heartbeat?)))
    }

    /// Slices are made of priority changes, which such a PD never gets.
    fn check_group_members(&self) -> Result<(), Error> {
        let mut members = self.clients.iter().filter(|it| it.group.is_some()).map(|it| it.pd);
        match members.find(|pd| self.runs_x86_guest(pd)) {
            None => Ok(()),
            Some(pd) => Err(pd.error(
                format!(
                    "`{}` runs a virtual machine on x86-64, so its priority cannot change",
                    pd.name
                ),
                "leave it out of the group",
            )),
        }
    }

    /// seL4 on x86-64 cannot safely change the priority of a PD that runs a virtual machine.
    pub fn may_run_x86_guest(&self, pd: &Pd) -> bool {
        pd.element.has_child("virtual_machine") && self.architecture.is_none_or(|it| it == "x86_64")
    }

    fn runs_x86_guest(&self, pd: &Pd) -> bool {
        self.architecture.is_some() && self.may_run_x86_guest(pd)
    }

    pub fn can_boost(&self, pd: &Pd) -> bool {
        self.calls.party(pd).is_some_and(|party| party.has_tcb) && !self.runs_x86_guest(pd)
    }

    pub fn clients_where(&self, test: impl Fn(&Client) -> bool) -> ClientSet {
        let mut set = ClientSet::EMPTY;
        self.clients.iter().filter(|client| test(client)).for_each(|client| set.insert(client.id));
        set
    }

    /// One member's part in each time-slice group.
    pub fn groups(&self) -> Vec<Membership> {
        let mut groups: Vec<_> =
            self.clients.iter().filter_map(|client| Some(client.group?.0)).collect();
        groups.sort_by_key(|membership| membership.group);
        groups.dedup_by_key(|membership| membership.group);
        groups
    }

    /// Whether the two map a futex region in common.
    pub fn share_a_region(&self, a: &Client, b: &Client) -> bool {
        self.regions.iter().any(|it| a.pd.maps_region(it.name) && b.pd.maps_region(it.name))
    }

    pub fn peers(&self, client: &Client) -> ClientSet {
        self.clients_where(|other| {
            other.id == client.id
                || client.supervises.contains(other.id)
                || self.share_a_region(client, other)
        })
    }

    /// Whether `client` can run on a core other than `cpu`. A passive PD runs on its caller's.
    pub fn can_run_off(&self, client: &Client, cpu: u8) -> bool {
        let several_cores = || self.system.pds.iter().any(|pd| pd.cpu != self.server.cpu);
        self.cores_of(client.id).iter().any(|&core| core != cpu)
            || (client.pd.passive && several_cores())
    }

    /// A client's own core, and those of the clients from which it may borrow.
    pub fn cores_of(&self, client: ClientId) -> BTreeSet<u8> {
        let lenders =
            self.participants.iter().filter(|it| it.id == client).flat_map(|it| it.lenders);
        lenders.chain([client]).map(|id| self.clients[id.index()].pd.cpu).collect()
    }
}
