//! What a supervisor needs in order to dump its threads: their memory to read, and the console's keys.
//!
//! It can already set their registers, so reading their memory gives it no new power.

use microkit_futex_abi::dump::MAILBOXES_SYMBOL;
use microkit_futex_abi::setup::PAGES_SYMBOL;

use super::memory::Part;
use super::{ThreadedProgram, Threads};
use crate::wire::addresses::{AddressSpace, make_room};
use crate::wire::edit::{Editor, Markup, element};
use crate::wire::system::{PAGE, System};
use crate::wire::{Error, Settings, source};

/// The interrupt of the console's port.
#[derive(Clone, Copy)]
pub struct Keys {
    irq: u64,
    vector: Option<u64>,
}

impl Keys {
    /// None unless `--console-keys` asks for it.
    pub fn new(system: &System, settings: &Settings) -> Result<Option<Self>, Error> {
        let boards = &settings.boards;
        if !boards.console_keys {
            return Ok(None);
        }
        let board = boards.console.filter(|_| boards.console_port.is_none());
        let keys = board.and_then(|it| {
            Some(Self { irq: it.number("uart_irq")?, vector: it.number("uart_vector") })
        });
        let keys = keys.ok_or_else(|| {
            let cause = "--console-keys works only with the --console of a board that QEMU boots";
            system.root.error(cause, "drop it, and have the program call mfutex_print_threads")
        })?;
        let attribute = if keys.vector.is_some() { "pin" } else { "irq" };
        let mut irqs = system.pds.iter().flat_map(|pd| pd.element.children("irq"));
        match irqs.find(|irq| irq.number(attribute) == Ok(Some(keys.irq))) {
            Some(irq) => Err(irq.error("this is the console's interrupt", "drop --console-keys")),
            None => Ok(Some(keys)),
        }
    }

    fn markup(self, id: usize) -> Markup {
        let irq = element("irq").with("id", id);
        match self.vector {
            Some(vector) => {
                irq.with("pin", self.irq).with("vector", vector).with("trigger", "edge")
            }
            None => irq.with("irq", self.irq),
        }
    }
}

impl ThreadedProgram {
    /// A dump would all but fill the Microkit's usual stack.
    pub(super) fn supervisor_stack_size(&self) -> Option<u64> {
        self.pd_stack_size().max(self.can_dump().then_some(4 * PAGE))
    }

    /// An image of an earlier release cannot.
    fn can_dump(&self) -> bool {
        self.image.symbols.iter().any(|(name, ..)| name == MAILBOXES_SYMBOL)
    }
}

fn read_only(region: &str, address: u64) -> Markup {
    element("map").with("mr", region).with_hex("vaddr", address).with("perms", "r")
}

impl Threads {
    /// What goes in a supervisor before the ordinary wiring.
    pub(super) fn for_dumps(&self, number: usize) -> Vec<Markup> {
        let program = &self.programs[number];
        if !program.can_dump() {
            return Vec::new();
        }
        let map = |part: &Part| read_only(&part.name, part.range.start);
        let maps = program.memory.stacks.iter().chain([&program.memory.heap]).map(map);
        // Its id follows those of the channels from the threads and from the other supervisors.
        let id = program.threads.len() + self.programs.len() - 1;
        maps.chain(self.keys.filter(|_| number == 0).map(|keys| keys.markup(id))).collect()
    }

    /// The `wired` description, in which each supervisor also maps its threads' mailboxes. Those exist
    /// only once the ordinary wiring is done.
    pub fn with_mailboxes(&self, wired: &str) -> Result<String, Error> {
        let document = source::parse_wired(wired)?;
        let system = System::read(&document, &[])?;
        let mut editor = Editor::new(system.root.node);
        for program in self.programs.iter().filter(|program| program.can_dump()) {
            let pd = |name: &str| system.pd(name).expect("wiring keeps every PD");
            let mailbox = |name| {
                let mut maps = pd(name).element.children("map").map(|map| map.node);
                let map = maps.find(|map| map.attribute("setvar_vaddr") == Some(PAGES_SYMBOL));
                map.and_then(|map| map.attribute("mr")).expect("every thread is a client")
            };
            let supervisor = pd(&program.supervisor);
            let size = program.threads.len() as u64 * PAGE;
            let start = AddressSpace::of(&system, supervisor, &[]).take(size).ok_or_else(|| {
                let cause =
                    format!("the mailboxes of `{}` do not fit in its supervisor", program.name());
                Error::new(program.line, cause, make_room())
            })?;
            let maps = program.thread_names().zip(0..).map(|(name, index)| {
                let symbol = (index == 0).then_some(MAILBOXES_SYMBOL);
                read_only(mailbox(name), start + index * PAGE).with_some("setvar_vaddr", symbol)
            });
            editor.append(supervisor.element.node, &Vec::from_iter(maps));
        }
        Ok(editor.finish())
    }
}
