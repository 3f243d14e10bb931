//! Reads the lines of a dump. `components/thread/src/dump` prints them.

use std::collections::BTreeMap;
use std::ops::Range;

use microkit_futex_abi::Key;
use microkit_futex_abi::dump::MARKER;
use microkit_futex_abi::program::MAX_THREADS;

use crate::trace::printable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The one thread that has faulted.
    Fault,
    /// The one thread that has aborted or panicked.
    Abort,
    /// A thread that cannot go on, and the others in its deadlock.
    Stuck,
    /// Every thread.
    Threads,
    /// The names for a trace.
    Names,
}

pub struct Dump {
    pub kind: Kind,
    /// Where the program's code is loaded.
    pub code: Range<u64>,
    pub threads: Vec<Thread>,
    /// The addresses of each futex region, by its number.
    pub regions: BTreeMap<u8, Range<u64>>,
    /// The PD whose thread is joined by a wait at each of these addresses.
    pub joins: BTreeMap<u64, String>,
    /// Whether its last line has come.
    pub is_whole: bool,
}

#[derive(Default)]
pub struct Thread {
    pub pd: String,
    /// Empty if the program has given it none.
    pub name: String,
    /// What a lock's word has while the thread holds the lock.
    pub id: u64,
    pub priority: u64,
    pub ceiling: u64,
    pub stack: Range<u64>,
    pub state: State,
    pub registers: Option<Registers>,
    /// Those words of its stack that may be return addresses or frame pointers, by their addresses.
    pub words: BTreeMap<u64, u64>,
}

#[derive(Default)]
pub struct State {
    /// As the dump has it, such as `runnable` or `locking`.
    pub is: String,
    pub words: Vec<Word>,
    /// The PD that it is joining.
    pub joined: String,
    /// The PD that holds what it waits for, and inherits its priority.
    pub owner: Option<String>,
    pub is_owner_dead: bool,
    pub is_timed: bool,
    /// In a Linux executable: the 32 bits that lie 8 bytes after the word.
    pub third: Option<u64>,
}

#[derive(Clone, Copy)]
pub enum Word {
    At(u64),
    /// In a region that the dump's printer does not map.
    Keyed(Key),
}

#[derive(Clone, Copy)]
pub struct Registers {
    pub pc: u64,
    pub sp: u64,
    pub fp: u64,
    pub link: u64,
}

/// Who printed a line of a dump, and the rest of it. A terminal may have put anything before it.
pub fn split(line: &str) -> Option<(&str, &str)> {
    line.split_once(MARKER)?.1.trim_end().split_once(' ')
}

impl Dump {
    /// None if the first line is missing. Any other damaged line is left out.
    pub fn parse(mut lines: impl Iterator<Item = impl AsRef<str>>) -> Option<Self> {
        let first = lines.next()?;
        let fields = Fields(split(first.as_ref())?.1.strip_prefix("begin ")?);
        let kind = match fields.text("kind")?.as_str() {
            "fault" => Kind::Fault,
            "abort" => Kind::Abort,
            "stuck" => Kind::Stuck,
            "threads" => Kind::Threads,
            "names" => Kind::Names,
            _ => return None,
        };
        let (threads, regions, joins) = Default::default();
        let mut dump =
            Self { kind, code: fields.range("code")?, threads, regions, joins, is_whole: false };
        lines.for_each(|line| _ = split(line.as_ref()).and_then(|(_, record)| dump.add(record)));
        Some(dump)
    }

    fn add(&mut self, record: &str) -> Option<()> {
        let (what, rest) = record.split_once(' ').unwrap_or((record, ""));
        let fields = Fields(rest);
        match what {
            "end" => self.is_whole = true,
            "region" => {
                let start = fields.number("address")?;
                let addresses = start..start.checked_add(fields.number("size")?)?;
                self.regions.entry(fields.number("number")?.try_into().ok()?).or_insert(addresses);
            }
            "joins" => {
                let (pd, first, step) =
                    (fields.text("pd")?, fields.number("first")?, fields.number("step")?);
                for index in 0..fields.number("count")?.min(MAX_THREADS as u64) {
                    let pd = if index == 0 { pd.clone() } else { format!("{pd}.{index}") };
                    self.joins.insert(first.wrapping_add(step.wrapping_mul(index)), pd);
                }
            }
            "thread" => self.threads.push(Thread {
                pd: fields.text("pd").unwrap_or("?".into()),
                name: fields.text("name").unwrap_or_default(),
                id: fields.number("id").unwrap_or(0),
                priority: fields.number("priority").unwrap_or(0),
                ceiling: fields.number("ceiling").unwrap_or(0),
                stack: fields.range("stack").unwrap_or(0..0),
                ..Thread::default()
            }),
            "state" => self.threads.last_mut()?.state = State::parse(&fields)?,
            "registers" => {
                let [pc, sp, fp, link] = ["pc", "sp", "fp", "link"].map(|it| fields.number(it));
                let registers = Registers { pc: pc?, sp: sp?, fp: fp?, link: link? };
                self.threads.last_mut()?.registers.get_or_insert(registers);
            }
            "words" => {
                let mut pairs = rest.split(' ');
                let start = hex(pairs.next()?)?;
                for (offset, value) in pairs.filter_map(|pair| pair.split_once(':')) {
                    let address = start.checked_add(hex(offset)?)?;
                    self.threads.last_mut()?.words.insert(address, hex(value)?);
                }
            }
            _ => {}
        }
        Some(())
    }
}

impl Thread {
    /// `app.2`, or `app.2 (parser)`.
    pub fn label(&self) -> String {
        if self.name.is_empty() { self.pd.clone() } else { format!("{} ({})", self.pd, self.name) }
    }
}

impl State {
    fn parse(fields: &Fields) -> Option<Self> {
        let addresses = fields.all("word").filter_map(hex).map(Word::At);
        let keys = fields.all("key").filter_map(hex).map(|key| Word::Keyed(Key(key)));
        Some(Self {
            is: fields.text("is")?,
            words: addresses.chain(keys).collect(),
            joined: fields.text("pd").unwrap_or_default(),
            owner: fields.text("owner"),
            is_owner_dead: fields.number("dead").is_some(),
            is_timed: fields.number("timed").is_some(),
            third: fields.number("third"),
        })
    }
}

fn hex(digits: &str) -> Option<u64> {
    u64::from_str_radix(digits, 16).ok()
}

/// Words of the form `NAME=VALUE`.
struct Fields<'a>(&'a str);

impl Fields<'_> {
    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.split(' ').filter_map(move |field| field.strip_prefix(name)?.strip_prefix('='))
    }

    fn number(&self, name: &str) -> Option<u64> {
        hex(self.all(name).next()?)
    }

    fn range(&self, name: &str) -> Option<Range<u64>> {
        let (start, end) = self.all(name).next()?.split_once('-')?;
        Some(hex(start)?..hex(end)?)
    }

    /// `%` and two digits stand for a byte.
    fn text(&self, name: &str) -> Option<String> {
        let mut pieces = self.all(name).next()?.split('%');
        let mut bytes = Vec::from(pieces.next()?);
        for piece in pieces {
            let (digits, rest) = piece.split_at_checked(2)?;
            bytes.extend([hex(digits)? as u8].into_iter().chain(rest.bytes()));
        }
        Some(printable(&String::from_utf8_lossy(&bytes)))
    }
}
