//! The text that stands for a dump.

use microkit_futex_abi::Key;

use super::backtrace::Backtrace;
use super::dump::{Dump, Kind, Word};
use super::info::DebugInfo;
use crate::trace;

/// The lines that give a trace the names of its threads, and of those `words` that are globals.
pub fn names(dump: &Dump, program: &DebugInfo, words: impl Iterator<Item = Key>) -> Vec<String> {
    let word = |key: Key| {
        let region = dump.regions.get(&key.region())?;
        let address = region.start.checked_add(key.offset()).filter(|it| region.contains(it))?;
        let join = dump.joins.get(&address).map(|pd| format!("join {pd}"));
        Some(trace::word_name_line(key, &join.or_else(|| program.variable(address))?))
    };
    let threads = dump.threads.iter().map(|it| trace::thread_name_line(&it.pd, &it.name));
    threads.chain(words.filter_map(word)).collect()
}

pub fn threads(dump: &Dump, program: &DebugInfo) -> String {
    let backtraces = dump.threads.iter().map(|thread| Backtrace::of(thread, program)).collect();
    let report = Report { dump, program, backtraces };
    let mut text = match (dump.kind, dump.threads.len()) {
        (Kind::Threads, 0) if dump.is_whole => {
            "microkit-futex: the program has not started yet\n".into()
        }
        (Kind::Threads, 1) => "microkit-futex: 1 thread\n".into(),
        (Kind::Threads, count) => format!("microkit-futex: {count} threads\n"),
        _ => String::new(),
    };
    for (index, backtrace) in report.backtraces.iter().enumerate() {
        if !matches!(dump.kind, Kind::Fault | Kind::Abort) {
            text += &report.heading(index);
        }
        text += &backtrace.text(dump.kind == Kind::Fault);
    }
    // A stuck thread has named its cycle itself.
    if dump.kind == Kind::Threads {
        text.extend((0..dump.threads.len()).filter_map(|index| report.cycle_from(index)));
    }
    text + if dump.is_whole { "" } else { "microkit-futex: the rest of this dump is missing\n" }
}

struct Report<'a> {
    dump: &'a Dump,
    program: &'a DebugInfo,
    backtraces: Vec<Backtrace>,
}

impl Report<'_> {
    fn heading(&self, index: usize) -> String {
        let thread = &self.dump.threads[index];
        let (base, effective) = (thread.priority, self.effective_priority(index));
        // A dump of one cycle lacks the other threads that raise its members.
        let priority = match self.dump.kind {
            _ if thread.state.is == "ended" => String::new(),
            Kind::Threads => format!(", priority {base}, effective {effective}"),
            _ => format!(", priority {base}"),
        };
        format!("  {}{priority}: {}\n", thread.label(), self.state(index))
    }

    fn state(&self, index: usize) -> String {
        let state = &self.dump.threads[index].state;
        let words = Vec::from_iter(state.words.iter().map(|&it| self.word(it))).join(" or ");
        // The layer under a Linux executable has words of its own, for sleeps and signals.
        let is_the_layer_s =
            |word: &Word| matches!(*word, Word::At(it) if self.program.is_in_layer(it));
        let mut text = match state.is.as_str() {
            "runnable" => "runnable".into(),
            "ended" => "has ended, and is not yet joined".into(),
            "calling" => "waits for the reply to a protected call".into(),
            "receiving" => "waits for an event".into(),
            "sleeping" => return "sleeps".into(),
            "joining" => format!("waits for {} to end", self.label(&state.joined)),
            "locking" => format!("waits for the lock {words}"),
            "waiting" if self.glibc_owner(index).is_some() => format!("waits for the lock {words}"),
            "waiting" if state.words.iter().any(is_the_layer_s) => "waits in a system call".into(),
            "waiting" => format!("waits on {words}"),
            _ => "in an unknown state".into(),
        };
        match (&state.owner, self.glibc_owner(index)) {
            (Some(pd), _) if state.is_owner_dead => {
                text += &format!(", left by an ended thread of {pd}")
            }
            (Some(pd), _) => text += &format!(", held by {}", self.label(pd)),
            (None, Some(owner)) => {
                text +=
                    &format!(", held by {} without inheritance", self.dump.threads[owner].label())
            }
            (None, None) => {}
        }
        text + if state.is_timed { ", with a time limit" } else { "" }
    }

    fn word(&self, word: Word) -> String {
        match word {
            Word::At(address) => self.program.variable(address).unwrap_or_else(|| {
                let on = self
                    .dump
                    .threads
                    .iter()
                    .find(|it| it.stack.start != 0 && it.stack.contains(&address));
                let on = on.map(|thread| format!(" on the stack of {}", thread.label()));
                format!("{address:#x}{}", on.unwrap_or_default())
            }),
            Word::Keyed(key) => format!("region{}+{:#x}", key.region(), key.offset()),
        }
    }

    fn find(&self, pd: &str) -> Option<usize> {
        self.dump.threads.iter().position(|thread| thread.pd == pd)
    }

    fn label(&self, pd: &str) -> String {
        self.find(pd).map_or(pd.into(), |index| self.dump.threads[index].label())
    }

    /// The thread that inherits this one's priority.
    fn inheritor(&self, index: usize) -> Option<usize> {
        let state = &self.dump.threads[index].state;
        self.find(state.owner.as_ref().filter(|_| !state.is_owner_dead)?)
    }

    /// glibc keeps the id of a mutex's owner in its third word. Only the backtrace shows that the word
    /// on which a thread waits is the start of such a mutex.
    fn glibc_owner(&self, index: usize) -> Option<usize> {
        let third = self.dump.threads[index].state.third.filter(|&id| id != 0)?;
        let mut functions = self.backtraces[index].functions();
        functions.find(|it| it.contains("lll_lock_wait"))?;
        functions.take(3).find(|it| it.contains("pthread_mutex_") && it.contains("lock"))?;
        self.dump.threads.iter().position(|thread| thread.id == third)
    }

    /// The server tells a client's effective priority only to that client. So this applies the
    /// server's rule to what the dump has: the highest of the base, the ceilings and the waiters.
    fn effective_priority(&self, index: usize) -> u64 {
        let threads = &self.dump.threads;
        let chain =
            |from| std::iter::successors(Some(from), |&it| self.inheritor(it)).take(threads.len());
        let raisers = (0..threads.len()).filter(|&from| chain(from).any(|it| it == index));
        raisers.map(|it| threads[it].priority.max(threads[it].ceiling)).max().unwrap_or(0)
    }

    /// The line for the cycle of waits without a limit in which `first` is the first thread.
    fn cycle_from(&self, first: usize) -> Option<String> {
        let threads = &self.dump.threads;
        let next = |&index: &usize| {
            let state = Some(&threads[index].state).filter(|state| !state.is_timed)?;
            (self.inheritor(index).or_else(|| self.glibc_owner(index))).or(self.find(&state.joined))
        };
        let chain =
            Vec::from_iter(std::iter::successors(Some(first), next).take(threads.len() + 1));
        let cycle = &chain[..chain.iter().skip(1).position(|&it| it == first)? + 2];
        let labels = Vec::from_iter(cycle.iter().map(|&it| threads[it].label())).join(" -> ");
        cycle.iter().all(|&it| it >= first).then(|| format!("microkit-futex: deadlock: {labels}\n"))
    }
}
