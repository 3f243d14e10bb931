//! The files that threads add, and their part of the summary.

use microkit_futex_abi::program::{self as abi, NO_CHANNEL, SUPERVISOR};
use microkit_futex_abi::relay::{Channels, RELAY};
use zerocopy::FromZeros;

use super::console::{COM1, Registers};
use super::memory::Part;
use super::relays::{Relay, ids};
use super::stub::stub;
use super::{ThreadedProgram, Threads};
use crate::wire::error::printable;
use crate::wire::plan::Plan;

impl Threads {
    /// By number, since a PD's name need not be fit for a file.
    pub(super) fn stub_path(&self, number: usize, index: u8) -> String {
        match index {
            SUPERVISOR => format!("{}/program-{number}-supervisor.elf", self.folder),
            _ => format!("{}/program-{number}-thread-{index}.elf", self.folder),
        }
    }

    pub(super) fn relay_path(&self, number: usize, relay: &Relay) -> String {
        format!("{}/program-{number}-relay-{}.elf", self.folder, relay.id())
    }

    pub(super) fn contents_path(&self, number: usize, part: &Part) -> String {
        let kind = part.name.rsplit('.').next().unwrap_or_default();
        format!("{}/program-{number}-{kind}.bin", self.folder)
    }

    pub fn files(&self, plans: &[Plan]) -> Vec<(String, Vec<u8>)> {
        let mut files = Vec::new();
        for (number, program) in self.programs.iter().enumerate() {
            files.extend(program.memory.parts().filter_map(|part| {
                Some((self.contents_path(number, part), part.contents.clone()?))
            }));
            let common = as_a_thread_sees_it(plans, program);
            let mut add =
                |path, view, channels| files.push((path, stub(&program.image, view, channels)));
            for index in 0..common.capacity {
                let view = abi::ThreadSetup { index, ..common.clone() };
                add(self.stub_path(number, index), view, program.sharing.channels);
            }
            for relay in &program.sharing.relays {
                // A relay has no channel to the supervisor, so a panic there prints through the kernel.
                let view = abi::ThreadSetup {
                    index: RELAY,
                    supervisor_channel: NO_CHANNEL,
                    ..common.clone()
                };
                add(self.relay_path(number, relay), view, relay.channels);
            }
            let view = self.as_the_supervisor_sees_it(number, common);
            add(self.stub_path(number, SUPERVISOR), view, Channels::default());
        }
        files
    }

    fn as_the_supervisor_sees_it(
        &self,
        number: usize,
        common: abi::ThreadSetup,
    ) -> abi::ThreadSetup {
        let console = self.console_of(number);
        abi::ThreadSetup {
            index: SUPERVISOR,
            supervisor_channel: self.channel_to_console(number).unwrap_or(NO_CHANNEL),
            console: console.map_or(abi::console::KERNEL, |console| console.kind),
            console_address: match console.map(|console| &console.registers) {
                Some(Registers::Ports) => COM1,
                _ => self.programs[number].memory.spare_page + console.map_or(0, |it| it.offset),
            },
            ..common
        }
    }

    pub fn summary(&self) -> String {
        let mut lines = Vec::new();
        for program in &self.programs {
            let ThreadedProgram { threads, supervisor, memory, .. } = program;
            let mut cores: Vec<_> = threads.iter().map(|&(_, core)| core).collect();
            cores.sort_unstable();
            cores.dedup();
            lines.push(format!(
                "{}: up to {} more threads on cores {cores:?}, stacks of {} KiB, a heap of {} KiB; \
                 {supervisor} takes their faults",
                program.name(),
                threads.len() - 1,
                memory.stacks[0].size() >> 10,
                memory.heap.size() >> 10,
            ));
            lines.extend(threads.iter().zip(&program.budgets).filter_map(|((name, core), budget)| {
                let crate::wire::Budget { budget, period } = (*budget)?;
                Some(format!("{name}, on core {core}, is for a thread that asks for {budget} us in every {period} us"))
            }));
            lines.extend(sharing_summary(program));
        }
        lines.push(match self.console {
            Some(_) => format!("{} drives the serial port", self.programs[0].supervisor),
            None => "they print only under a debug kernel (see --console)".to_owned(),
        });
        lines
            .iter()
            .fold("Threads:\n".to_owned(), |text, line| text + "  " + &printable(line) + "\n")
    }
}

fn sharing_summary(program: &ThreadedProgram) -> Vec<String> {
    let (name, sharing) = (program.name(), &program.sharing);
    let listed = |set| ids(set).map(|id| id.to_string()).collect::<Vec<_>>().join(", ");
    let relay = |relay: &Relay| {
        let (ids, priority) = (listed(relay.channels.relayed), program.priority_above());
        format!("{}, at priority {priority}, owns for the threads of {name}: {ids}", relay.name)
    };
    let kept = (sharing.channels.kept != 0).then(|| {
        format!(
            "{name} is called on these, so other threads notify and wait on them only by way of its \
             first thread's event loop: {}",
            listed(sharing.channels.kept)
        )
    });
    sharing.relays.iter().map(relay).chain(kept).collect()
}

fn as_a_thread_sees_it(plans: &[Plan], program: &ThreadedProgram) -> abi::ThreadSetup {
    let memory = &program.memory;
    let mut view = abi::ThreadSetup {
        capacity: program.threads.len() as u8,
        priority: program.priority,
        priority_limit: program.priority_limit,
        supervisor_channel: program.supervisor_channel,
        wake_channel: if program.can_be_woken { program.supervisor_channel } else { NO_CHANNEL },
        has_fpu: program.has_fpu.into(),
        notifiable: program.notifiable,
        stacks: memory.stacks[0].range.start,
        stack_size: memory.stacks[0].size(),
        guard_size: memory.guard_size,
        heap: memory.heap.range.start,
        heap_size: memory.heap.size(),
        ..abi::ThreadSetup::new_zeroed()
    };
    view.name[..program.name().len()].copy_from_slice(program.name().as_bytes());
    for (index, (name, core)) in program.threads.iter().enumerate() {
        let client =
            plans.iter().flat_map(|plan| &plan.clients).find(|client| client.pd.name == name);
        view.clients[index] = client.expect("every thread is a client").id.number();
        view.cores[index] = *core;
    }
    for (setvar, symbol) in view.setvars.iter_mut().zip(program.image.setvars.keys()) {
        let moved = program.sharing.setvars.iter().find(|(name, _)| name == symbol);
        setvar.value = moved.map_or(0, |&(_, id)| id.into());
    }
    view
}
