//! The options, and the names that they give to regions and words.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::str::FromStr;

use microkit_futex_abi::Key;

/// What the log cannot say.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct Options {
    /// The counter's ticks per second, which the server knows only on ARM
    #[arg(long, value_name = "HZ")]
    pub frequency: Option<NonZeroU64>,
    /// Names a word, given as the summary prints it, and picks it out in the timeline
    #[arg(long = "name", value_name = "REGION+OFFSET=NAME")]
    pub names: Vec<Name>,
    /// The regions' names, by number.
    #[arg(skip)]
    pub regions: BTreeMap<u8, String>,
}

/// A name for a word, written as `locks+0x10=queue`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub(super) place: String,
    pub(super) name: String,
}

impl FromStr for Name {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (place, name) = text.split_once('=').filter(|(_, name)| !name.is_empty())?;
            let (region, offset) = place.rsplit_once('+')?;
            let offset = match offset.strip_prefix("0x") {
                Some(digits) => u64::from_str_radix(digits, 16).ok()?,
                None => offset.parse().ok()?,
            };
            Some(Self { place: format!("{region}+{offset:#x}"), name: printable(name) })
        };
        parse().ok_or("write it as REGION+OFFSET=NAME, such as locks+0x10=queue")
    }
}

impl Options {
    pub(super) fn place(&self, key: Key) -> String {
        match self.regions.get(&key.region()) {
            Some(region) => format!("{}+{:#x}", printable(region), key.offset()),
            None => format!("region{}+{:#x}", key.region(), key.offset()),
        }
    }

    pub(super) fn given_name(&self, key: Key) -> Option<&str> {
        let place = self.place(key);
        self.names.iter().rfind(|name| name.place == place).map(|name| &*name.name)
    }
}

/// Replaces what XML forbids or a terminal would obey.
pub fn printable(name: &str) -> String {
    name.replace(
        |letter: char| letter.is_control() || ['\u{fffe}', '\u{ffff}'].contains(&letter),
        "?",
    )
}
