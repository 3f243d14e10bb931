//! The XML that a plan adds.

use microkit_futex_abi::Setup;
use microkit_futex_abi::config::{
    ADDRESS_SYMBOL, COUNTER_SYMBOL, LENGTH_SYMBOL, READS_COUNTER_SYMBOL, RESCHEDULER_SYMBOL,
    SERVER_TCB_SLOT, TIMER_CHANNEL, tcb_slot,
};
use microkit_futex_abi::setup::PAGES_SYMBOL;

use super::blobs::{config_blob, config_path, setup_path};
use super::clients::Client;
use super::edit::{Editor, Markup, element};
use super::heartbeats;
use super::plan::{Plan, SERVER_IMAGE};
use super::reschedulers::Rescheduler;
use super::system::PAGE;
use super::timer::{self, AddedTimer, Alarm, Device, Interrupt, Timer};
use crate::build::timer_board_symbol;

const SERVER_STACK_SIZE: u64 = 0x8000;
const SETUP_SIZE: u64 = (size_of::<Setup>() as u64).next_multiple_of(PAGE);
const NOTICE: &str = "<!-- Added by microkit-futex wire. Edit the original file, not this one. -->";

pub fn wired_system(plans: &[Plan], folder: &str) -> String {
    let system = plans[0].system;
    let names = RegionNames::new(&plans[0]);
    let mut editor = Editor::new(system.root.node);
    // These come first, since a PD that one server adopts may hold another's clients.
    for plan in plans {
        for client in &plan.clients {
            editor.append(client.pd.element.node, &client_maps(plan, &names, client));
        }
    }
    // At the end, because the Microkit tool must meet <domains> before any PD that names one.
    let mut added = vec![Markup::BlankLine, Markup::Verbatim(NOTICE.to_owned())];
    for plan in plans {
        added.extend(additions(plan, &names, folder, &mut editor));
    }
    editor.append(system.root.node, &added);
    editor.finish()
}

/// One server, with the clients that it adopts cut out of their places, and all that it needs.
fn additions(plan: &Plan, names: &RegionNames, folder: &str, editor: &mut Editor) -> Vec<Markup> {
    let mut adopted: Vec<_> = plan.clients.iter().filter(|client| client.adopted).collect();
    adopted.sort_by_key(|client| client.pd.element.node.range().start);
    let (mut server, server_name) = (server(plan, names), plan.server.name());
    for client in adopted {
        editor.add_number(client.pd.element.node, "id", client.id.number());
        server = server.holding([Markup::BlankLine, editor.cut(client.pd.element.node)]);
    }

    let mut added = memory_regions(plan, names, folder);
    added.extend([Markup::BlankLine, server, Markup::BlankLine]);
    for client in &plan.clients {
        let ends = [end(&server_name, client.id.number()), end(client.pd.name, client.channel)];
        added.push(element("channel").holding(ends));
    }
    if let Some(timer) = &plan.timer {
        added.extend(timer.added.into_iter().flat_map(|it| our_timer(plan, names, timer, it)));
        let caller = end(&server_name, TIMER_CHANNEL).with("pp", true).with("notify", false);
        let symbol = plan.server.reads_counter.then_some(READS_COUNTER_SYMBOL);
        let caller = caller.with_some("setvar_id", symbol);
        // Only an image that was built for this board has the symbol, so the tool refuses any other.
        let symbol = timer.added.map(|it| timer_board_symbol(it.board.family()));
        let callee = end(timer.name, timer.channel).with_some("setvar_id", symbol);
        added.push(element("channel").holding([caller, callee]));
    }
    for Rescheduler { name, cpu, channel } in &plan.reschedulers {
        // Above every client, so that it is waiting, and so must be woken, whenever one runs.
        let pd = protection_domain(plan, name, plan.server.priority, *cpu, SERVER_IMAGE);
        let own_end = end(name, 1).with("notify", false).with("setvar_id", RESCHEDULER_SYMBOL);
        let channel = element("channel").holding([end(&server_name, *channel), own_end]);
        added.extend([Markup::BlankLine, pd, channel]);
    }
    for (cpu, period) in plan.heartbeats() {
        // Above every client, so that it is never ready, and so without a timeout, while one runs.
        let pd = protection_domain(
            plan,
            &heartbeats::name(cpu),
            plan.server.priority,
            cpu,
            heartbeats::IMAGE,
        );
        added.extend([
            Markup::BlankLine,
            pd.with("budget", heartbeats::budget(period)).with("period", period),
        ]);
    }
    added
}

/// Names for the added memory regions, under a prefix that none of the user's has.
struct RegionNames {
    prefix: String,
}

impl RegionNames {
    fn new(plan: &Plan) -> Self {
        let regions = &plan.system.regions;
        let is_taken = |prefix: &str| {
            regions.range(prefix..).next().is_some_and(|(name, _)| name.starts_with(prefix))
        };
        let (mut prefix, mut attempt) = ("futex_".to_owned(), 1);
        while is_taken(&prefix) {
            attempt += 1;
            prefix = format!("futex{attempt}_");
        }
        Self { prefix }
    }

    fn config(&self, plan: &Plan) -> String {
        format!("{}config{}", self.prefix, plan.server.suffix())
    }

    fn timer_registers(&self) -> String {
        format!("{}timer_registers", self.prefix)
    }

    fn alarm(&self) -> String {
        format!("{}alarm", self.prefix)
    }

    fn frequency(&self) -> String {
        format!("{}frequency", self.prefix)
    }

    fn mailbox(&self, client: &Client) -> String {
        format!("{}mailbox_{}", self.prefix, client.pd.name)
    }

    fn setup(&self, client: &Client) -> String {
        format!("{}setup_{}", self.prefix, client.pd.name)
    }

    fn hints(&self, group: usize) -> String {
        format!("{}hints_{group}", self.prefix)
    }

    fn counters(&self, region: &str) -> String {
        format!("{}counters_{region}", self.prefix)
    }
}

fn memory_regions(plan: &Plan, names: &RegionNames, folder: &str) -> Vec<Markup> {
    let config = memory_region(&names.config(plan), config_blob(plan).len() as u64);
    let mut regions = vec![config.with("prefill_path", config_path(plan, folder))];
    regions.extend(plan.added_counter().map(|it| it.region(&names.frequency(), folder)));
    for region in plan.regions.iter().filter(|region| region.unmapped) {
        regions.push(memory_region(&names.counters(region.name), PAGE));
    }
    regions.extend(plan.groups().iter().map(|it| memory_region(&names.hints(it.group), PAGE)));
    for client in &plan.clients {
        regions.push(memory_region(&names.mailbox(client), PAGE));
        let setup = memory_region(&names.setup(client), SETUP_SIZE);
        regions.push(setup.with("prefill_path", setup_path(plan, folder, client)));
    }
    regions
}

fn client_maps(plan: &Plan, names: &RegionNames, client: &Client) -> Vec<Markup> {
    let mut maps = vec![
        map(&names.mailbox(client), client.pages_address, "rw").with("setvar_vaddr", PAGES_SYMBOL),
        map(&names.setup(client), client.pages_address + PAGE, "r"),
    ];
    for &(region, address) in &client.counters {
        maps.push(map(&names.counters(plan.regions[region].name), address, "r"));
    }
    maps.extend(client.group.map(|(it, address)| map(&names.hints(it.group), address, "rw")));
    maps
}

fn server(plan: &Plan, names: &RegionNames) -> Markup {
    let name = plan.server.name();
    let config = map(&names.config(plan), plan.server.config_address, "r")
        .with("setvar_vaddr", ADDRESS_SYMBOL)
        .with("setvar_prefill_size", LENGTH_SYMBOL);
    let regions = plan.regions.iter().map(|region| match region.unmapped {
        true => map(&names.counters(region.name), region.server_address, "rw"),
        false => map(region.name, region.server_address, "r"),
    });
    let mailboxes = plan.clients.iter().map(|it| map(&names.mailbox(it), it.server_address, "rw"));
    let tcb = |slot: u8, pd: &str| element("cap_tcb").with("slot", slot).with("pd", pd);
    let contexts = plan.calls.parties.iter().filter_map(|party| {
        Some(element("cap_sc").with("slot", party.context_slot?).with("pd", party.pd.name))
    });
    let cspace = element("cspace")
        .holding(plan.calls.controlled().map(|party| tcb(tcb_slot(party.id), party.pd.name)))
        .holding(contexts)
        .holding([tcb(SERVER_TCB_SLOT, &name)]);

    protection_domain(plan, &name, plan.server.priority, plan.server.cpu, SERVER_IMAGE)
        .with_some("budget", plan.server.budget.map(|it| it.budget))
        .with_some("period", plan.server.budget.map(|it| it.period))
        .with_hex("stack_size", SERVER_STACK_SIZE)
        .holding([config])
        .holding(plan.server.counter.map(|(_, address)| {
            map(&names.frequency(), address, "r").with("setvar_vaddr", COUNTER_SYMBOL)
        }))
        .holding(regions)
        .holding(mailboxes)
        .holding(
            plan.groups().iter().map(|it| map(&names.hints(it.group), it.server_address, "rw")),
        )
        .holding([cspace])
}

/// The timer's PD, and what wakes it.
fn our_timer(plan: &Plan, names: &RegionNames, timer: &Timer, ours: AddedTimer) -> Vec<Markup> {
    let new_pd =
        |name| protection_domain(plan, name, timer.priority, plan.server.cpu, timer::IMAGE);
    let (mut added, mut pd) = (vec![Markup::BlankLine], new_pd(timer.name));
    if ours.counter().is_some() {
        let page = map(&names.frequency(), timer::COUNTER_ADDRESS, "r");
        pd = pd.holding([page.with("setvar_vaddr", timer::COUNTER_SYMBOL)]);
    }
    match ours.alarm {
        Alarm::Device(Device { interrupt, registers }) => {
            let irq = element("irq").with("id", timer::ALARM_ID);
            pd = pd.holding([match interrupt {
                Interrupt::Line(number) => irq.with("irq", number),
                Interrupt::IoApic { pin, vector } => {
                    irq.with("pin", pin).with("vector", vector).with("trigger", "edge")
                }
            }]);
            if let Some(address) = registers {
                let name = names.timer_registers();
                added.push(memory_region(&name, PAGE).with_hex("phys_addr", address));
                pd = pd.holding([map(&name, timer::ALARM_ADDRESS, "rw")
                    .with("cached", false)
                    .with("setvar_vaddr", timer::REGISTERS_SYMBOL)]);
            }
            added.push(pd);
        }
        Alarm::Tick(period) => {
            let [in_timer, in_tick] = timer::ALARM_SYMBOLS;
            let page = |perms, symbol| {
                [map(&names.alarm(), timer::ALARM_ADDRESS, perms).with("setvar_vaddr", symbol)]
            };
            let tick = new_pd(timer::TICK_NAME)
                .with("budget", heartbeats::budget(period))
                .with("period", period);
            let ends = [timer.name, timer::TICK_NAME].map(|name| end(name, timer::ALARM_ID));
            added.extend([
                memory_region(&names.alarm(), PAGE),
                pd.holding(page("rw", in_timer)),
                tick.holding(page("r", in_tick)),
                element("channel").holding(ends),
            ]);
        }
    }
    added
}

/// A PD in the server's scheduling domain.
fn protection_domain(plan: &Plan, name: &str, priority: u8, cpu: u8, image: &str) -> Markup {
    element("protection_domain")
        .with("name", name)
        .with("priority", priority)
        .with_some("cpu", Some(cpu).filter(|&cpu| cpu != 0))
        .with_some("domain", plan.server.domain)
        .holding([element("program_image").with("path", image)])
}

fn memory_region(name: &str, size: u64) -> Markup {
    element("memory_region").with("name", name).with_hex("size", size)
}

fn map(region: &str, address: u64, perms: &str) -> Markup {
    element("map").with("mr", region).with_hex("vaddr", address).with("perms", perms)
}

fn end(pd: &str, id: u8) -> Markup {
    element("end").with("pd", pd).with("id", id)
}
