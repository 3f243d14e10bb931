//! The lines that name a threaded program's threads and words. `run` and `symbolize` add them to a log.

use std::collections::{BTreeMap, BTreeSet};

use microkit_futex_abi::Key;

use super::names::printable;
use super::record::{Event, Record};
use super::{Name, Options, lines};

const THREAD: &str = "futex-name 1 thread ";
const WORD: &str = "futex-name 1 word ";

/// A PD's name may have spaces, so a tab follows it.
pub fn thread_name_line(pd: &str, name: &str) -> String {
    format!("{THREAD}{pd}\t{name}")
}

pub fn word_name_line(key: Key, name: &str) -> String {
    format!("{WORD}{:x}\t{name}", key.0)
}

pub fn words_waited_on(log: &[u8]) -> impl Iterator<Item = Key> + use<> {
    keys(&lines::records(log).unwrap_or_default()).into_iter()
}

fn keys(records: &[(u64, Record)]) -> BTreeSet<Key> {
    let key = |(_, record): &(u64, Record)| match record {
        Record::Event { event: Event::Waits { key, .. }, .. } => Some(*key),
        _ => None,
    };
    records.iter().filter_map(key).collect()
}

/// Gives the `records` and the `options` the names that `log` has. Those of `--name` still win.
pub fn apply(log: &[u8], records: &mut [(u64, Record)], options: &mut Options) {
    let log = lines::without_terminal_codes(log);
    let log = String::from_utf8_lossy(&log);
    let pairs =
        |marker| log.lines().filter_map(move |it| it.split_once(marker)?.1.split_once('\t'));

    let threads: BTreeMap<_, _> = pairs(THREAD).collect();
    let mut lives = BTreeMap::<u8, usize>::new();
    for (_, record) in records.iter() {
        if let Record::Event { client, event: Event::Revives, .. } = record {
            *lives.entry(*client).or_default() += 1;
        }
    }
    for (_, record) in records.iter_mut() {
        if let Record::Client { client, name: pd, .. } = record
            && let Some(name) = threads.get(pd.as_str())
        {
            // A PD can have one thread after another, and the program keeps only the last one's name.
            let which = if lives.get(client) > Some(&1) { "last: " } else { "" };
            *pd = format!("{pd} ({which}{name})");
        }
    }
    let waited_on = keys(records);
    let word = |(digits, name)| {
        let key =
            u64::from_str_radix(digits, 16).ok().map(Key).filter(|it| waited_on.contains(it))?;
        Some(Name { place: options.place(key), name: printable(name) })
    };
    let words = Vec::from_iter(pairs(WORD).filter_map(word));
    options.names.splice(..0, words);
}
