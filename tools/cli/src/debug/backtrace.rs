//! A thread's frames as a person wants to read them.

use super::dump::Thread;
use super::info::{DebugInfo, RUST_LIBRARY, Source};
use super::unwind::{self, End};

/// A backtrace ends at these. What calls them is the C library's start-up or ours.
const OUTERMOST: [&str; 6] = [
    "main",
    "start_thread",
    "__clone",
    "_start",
    "microkit_futex_thread::start::run",
    "microkit_futex_thread::boot::run_main",
];
/// The folders in `components` of the crates that a program links.
const OUR_CRATES: [&str; 5] = ["kernel", "client", "thread", "std", "posix"];

pub struct Backtrace {
    rows: Vec<Row>,
    end: End,
}

/// One function of a frame, which has several if some were inlined.
struct Row {
    pc: u64,
    source: Source,
    is_guessed: bool,
    /// How many frames in a row are the same as this one.
    count: usize,
}

impl Row {
    /// An inlined function has no path in its name, so its file tells.
    fn is_ours(&self) -> bool {
        let (function, file) = (self.function(), self.source.line.as_deref().unwrap_or_default());
        function.trim_start_matches('<').starts_with("microkit_futex")
            || OUR_CRATES.iter().any(|name| file.contains(&format!("components/{name}/src/")))
            || file.split_once("/registry/src/").is_some_and(|it| it.1.contains("/microkit-futex-"))
    }

    fn is_the_program_s(&self) -> bool {
        !self.is_ours() && !self.source.line.as_ref().is_some_and(|it| it.starts_with(RUST_LIBRARY))
    }

    fn function(&self) -> &str {
        self.source.function.as_deref().unwrap_or("??")
    }
}

impl Backtrace {
    pub fn of(thread: &Thread, program: &DebugInfo) -> Self {
        let is_outermost = |address| {
            let function = program.sources(address).pop().and_then(|it| it.function);
            function.is_some_and(|it| OUTERMOST.contains(&it.as_str()))
        };
        let (frames, end) = unwind::frames(program, thread, is_outermost);
        let mut rows = Vec::new();
        for same in frames.chunk_by(|one, next| one.instruction == next.instruction) {
            let (frame, count) = (&same[0], same.len());
            let row = |source| Row { pc: frame.pc, source, is_guessed: frame.is_guessed, count };
            rows.extend(program.sources(frame.instruction).into_iter().map(row));
        }
        Self { rows, end }
    }

    pub fn functions(&self) -> impl Iterator<Item = &str> {
        self.rows.iter().map(Row::function)
    }

    /// Leaves out how our libraries start a thread. Unless the thread `has_faulted`, it also leaves out
    /// all of them that is inside the function that the program called.
    pub fn text(&self, has_faulted: bool) -> String {
        let mut rows = &self.rows[..];
        if let Some(last) = rows.iter().rposition(Row::is_the_program_s)
            && self.end == End::Outermost
        {
            rows = &rows[..=last];
        }
        let inner = rows.iter().position(Row::is_the_program_s).filter(|_| !has_faulted);
        rows = &rows[rows[..inner.unwrap_or(0)].iter().rposition(Row::is_ours).unwrap_or(0)..];

        let mut text = String::new();
        for row in rows {
            text += &format!("    {:#x} {}", row.pc, row.function());
            text.extend(row.source.line.iter().map(|place| format!(" at {place}")));
            text.extend((row.count > 1).then(|| format!(", {} times", row.count)));
            text += if row.is_guessed { " (guessed)\n" } else { "\n" };
        }
        text + match self.end {
            End::Outermost => "",
            End::Corrupt => "    (the stack is corrupt above this frame)\n",
            End::Exhausted => "    (the dump has no more of this stack)\n",
        }
    }
}
