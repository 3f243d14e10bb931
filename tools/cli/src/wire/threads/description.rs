//! The XML that threads add.

use microkit_futex_abi::program::{CONSOLE_PORTS_ID, SUPERVISOR};

use super::console::{self, Registers};
use super::memory::Part;
use super::relays::{self, Relay};
use super::{ThreadedProgram, Threads};
use crate::wire::Budget;
use crate::wire::edit::{Editor, Markup, element};
use crate::wire::system::{PAGE, Pd, System};
use crate::wire::xml::Element;

/// What each further thread takes from the first one's PD.
const INHERITED: [&str; 3] = ["priority", "fpu", "domain"];

impl Threads {
    /// The user's description, with each program's PD moved into its supervisor beside its threads.
    pub fn expand(&self, system: &System) -> String {
        let mut editor = Editor::new(system.root.node);
        let mut added = Vec::new();
        for (number, program) in self.programs.iter().enumerate() {
            let pd = system.pd(program.name()).expect("a program is a PD of this system");
            added.push(Markup::BlankLine);
            added.push(Markup::Verbatim("<!-- Threads added by microkit-futex wire. -->".into()));
            added.extend(program.memory.parts().map(|part| {
                let path = part.contents.as_ref().map(|_| self.contents_path(number, part));
                let page_size = part.needs_small_pages.then(|| format!("{PAGE:#x}"));
                (region(&part.name, part.size()).with_some("page_size", page_size))
                    .with_some("prefill_path", path)
            }));
            for relay in &program.sharing.relays {
                added.push(self.relay(&mut editor, system, number, relay));
            }
            let first = self.first_thread(&mut editor, number, pd);
            let further = (1..program.threads.len()).map(|index| self.thread(number, pd, index));
            added.push(self.supervisor(number, pd).holding([first]).holding(further));
            added.extend(self.channels(number));
            added.extend(relay_channels(program));
        }
        if let Some(Registers::NewRegion(address)) = self.console.as_ref().map(|it| &it.registers) {
            added.push(region(console::REGION, PAGE).with_hex("phys_addr", *address));
        }
        editor.append(system.root.node, &added);
        editor.finish()
    }

    fn image(&self, number: usize, index: u8) -> Markup {
        element("program_image").with("path", self.stub_path(number, index))
    }

    fn first_thread(&self, editor: &mut Editor, number: usize, pd: &Pd) -> Markup {
        pd.element.children("program_image").for_each(|image| _ = editor.cut(image.node));
        let maps = self.programs[number].memory.parts().map(map);
        let added: Vec<_> = [self.image(number, 0)].into_iter().chain(maps).collect();
        editor.append(pd.element.node, &added);
        editor.add_number(pd.element.node, "id", 0);
        if let Some(size) = self.programs[number].pd_stack_size() {
            match pd.element.number("stack_size") {
                Ok(None) => editor.add_number(pd.element.node, "stack_size", size),
                Ok(Some(own)) if own < size => {
                    let size = format!("{size:#x}");
                    editor.replace_attribute(pd.element.node, "stack_size", Some(&size));
                }
                _ => {}
            }
        }
        editor.cut(pd.element.node)
    }

    fn thread(&self, number: usize, first: &Pd, index: usize) -> Markup {
        let program = &self.programs[number];
        let (name, core) = &program.threads[index];
        let thread = element("protection_domain").with("name", name).with("id", index);
        let inherit = |thread: Markup, name: &&'static str| {
            thread.with_some(name, first.element.node.attribute(*name))
        };
        let thread = INHERITED.iter().fold(thread, inherit);
        let thread = match program.budgets[index] {
            Some(Budget { budget, period }) => thread.with("budget", budget).with("period", period),
            None => ["budget", "period"].iter().fold(thread, inherit),
        };
        // The variables that the first thread's maps set are shared, so these need set none.
        let users_maps = first.element.children("map").map(|map| {
            (map.node.attributes().filter(|it| !it.name().starts_with("setvar_")))
                .fold(element("map"), |map, it| map.with(it.name(), it.value()))
        });
        thread
            .with_some("cpu", Some(core).filter(|&&core| core != 0))
            .with_some("stack_size", program.pd_stack_size())
            .holding([self.image(number, index as u8)])
            .holding(users_maps)
            .holding(program.memory.parts().map(map))
    }

    fn supervisor(&self, number: usize, first: &Pd) -> Markup {
        let ThreadedProgram { supervisor, memory, .. } = &self.programs[number];
        let registers = |name: &str| {
            element("map")
                .with("mr", name)
                .with_hex("vaddr", memory.spare_page)
                .with("cached", false)
        };
        let console = self.console_of(number).map(|console| match &console.registers {
            Registers::Ports => (element("ioport").with("id", CONSOLE_PORTS_ID))
                .with_hex("addr", console::COM1)
                .with("size", console::COM1_SIZE),
            Registers::NewRegion(_) => registers(console::REGION),
            Registers::Region(name) => registers(name),
        });
        beside(first, supervisor, self.supervisor_priority(number))
            .with_some("stack_size", self.programs[number].supervisor_stack_size())
            .holding([self.image(number, SUPERVISOR)])
            .holding(memory.image.iter().map(map))
            .holding(console)
            .holding(self.for_dumps(number))
    }

    /// Also moves to the relay the ends and interrupts that it is to own.
    fn relay(&self, editor: &mut Editor, system: &System, number: usize, relay: &Relay) -> Markup {
        let program = &self.programs[number];
        let first = system.pd(program.name()).expect("a program is a PD of this system");
        let is_owned = |it: &Element| it.id().is_ok_and(|id| relay.owns(id));
        let ends = relays::ends(system, first.name).into_iter().map(|(near, _)| near);
        for end in ends.filter(is_owned) {
            editor.replace_attribute(end.node, "pd", Some(&relay.name));
            editor.replace_attribute(end.node, "setvar_id", None);
        }
        let irqs = first.element.children("irq").filter(is_owned).map(|irq| {
            editor.replace_attribute(irq.node, "setvar_id", None);
            editor.cut(irq.node)
        });
        let image = element("program_image").with("path", self.relay_path(number, relay));
        beside(first, &relay.name, program.priority_above())
            .holding([image])
            .holding(program.memory.image.iter().map(map))
            .holding(irqs)
    }

    /// Nobody notifies a further thread on these, so it can still park by notification.
    fn channels(&self, number: usize) -> impl Iterator<Item = Markup> {
        let program = &self.programs[number];
        let calls = program.thread_names().enumerate().map(move |(index, name)| {
            let callee = end(&program.supervisor, index as u8, index == 0 && program.can_be_woken);
            channel(end(name, program.supervisor_channel, false), callee)
        });
        let to_console = self.channel_to_console(number).map(|id| {
            let owner = &self.programs[0];
            let callee = end(&owner.supervisor, (owner.threads.len() + number - 1) as u8, false);
            channel(end(&program.supervisor, id, false), callee)
        });
        calls.chain(to_console)
    }
}

/// A PD on the first thread's core and in its scheduling domain.
fn beside(first: &Pd, name: &str, priority: u8) -> Markup {
    (element("protection_domain").with("name", name).with("priority", priority))
        .with_some("cpu", Some(first.cpu).filter(|&core| core != 0))
        .with_some("domain", first.domain)
}

/// A channel from each thread to each relay. Only a first thread that runs `notified` is notified on one.
fn relay_channels(program: &ThreadedProgram) -> impl Iterator<Item = Markup> {
    program.sharing.relays.iter().flat_map(move |relay| {
        // The server boosts only the PDs that a client may call.
        let calls = relay.channels.callable != 0 || program.boosts_relays;
        program.thread_names().zip(relay.free_ids()).map(move |(name, id)| {
            let notifies = name == program.name() && relay.channels.handled != 0;
            let ends =
                [end(name, relay.id(), true).with("pp", calls), end(&relay.name, id, notifies)];
            element("channel").holding(ends)
        })
    })
}

fn region(name: &str, size: u64) -> Markup {
    element("memory_region").with("name", name).with_hex("size", size)
}

fn map(part: &Part) -> Markup {
    let map = element("map").with("mr", &part.name).with_hex("vaddr", part.range.start);
    map.with("perms", part.permissions)
}

fn end(pd: &str, id: u8, notifies: bool) -> Markup {
    element("end").with("pd", pd).with("id", id).with("notify", notifies)
}

fn channel(caller: Markup, callee: Markup) -> Markup {
    element("channel").holding([caller.with("pp", true), callee])
}
