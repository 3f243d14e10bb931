//! The files that threads add, and their part of the summary.

use microkit_futex_abi::program::{self as abi, NO_CHANNEL, SUPERVISOR};
use zerocopy::FromZeros;

use super::console::{COM1, Registers};
use super::memory::Part;
use super::stub::stub;
use super::{Program, Threads};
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
            let threads =
                (0..common.capacity).map(|index| abi::Program { index, ..common.clone() });
            for view in threads.chain([self.as_the_supervisor_sees_it(number, common.clone())]) {
                files.push((self.stub_path(number, view.index), stub(&program.image, view)));
            }
        }
        files
    }

    fn as_the_supervisor_sees_it(&self, number: usize, common: abi::Program) -> abi::Program {
        let console = self.console_of(number);
        abi::Program {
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
            let Program { threads, supervisor, memory, .. } = program;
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

fn as_a_thread_sees_it(plans: &[Plan], program: &Program) -> abi::Program {
    let memory = &program.memory;
    let mut view = abi::Program {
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
        ..abi::Program::new_zeroed()
    };
    view.name[..program.name().len()].copy_from_slice(program.name().as_bytes());
    for (index, (name, core)) in program.threads.iter().enumerate() {
        let client =
            plans.iter().flat_map(|plan| &plan.clients).find(|client| client.pd.name == name);
        view.clients[index] = client.expect("every thread is a client").id.number();
        view.cores[index] = *core;
    }
    view
}
