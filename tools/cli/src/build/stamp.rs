//! The marks by which `wire` knows what a program image was linked for.

use object::{Object, ObjectSymbol};

use super::sdk::{BoardDir, Version};

/// The board's name follows this in a symbol's.
const BOARD_PREFIX: &str = "microkit_futex_board_";
/// The SDK's version follows this, as in `2_3_0`.
const VERSION_PREFIX: &str = "microkit_futex_sdk_";
/// The configuration's name follows this in a threaded program, with `_` for each `-`.
const CONFIG_PREFIX: &str = "microkit_futex_in_config_";

/// What the builder linked an image for. An image that was linked by hand has none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// As [`BoardDir::family`] gives it.
    pub board: String,
    /// Unknown in the archive's images, which serve any SDK.
    pub version: Option<Version>,
}

impl Stamp {
    /// The linker's options that stamp an image.
    pub(super) fn options(on: &BoardDir) -> impl Iterator<Item = String> {
        let board = format!("--defsym={BOARD_PREFIX}{}=0", on.family());
        let version = on.version.map(|[major, minor, patch]| {
            format!("--defsym={VERSION_PREFIX}{major}_{minor}_{patch}=0")
        });
        [board].into_iter().chain(version)
    }

    /// The option that also records the configuration, whose invocation labels a threaded program has.
    pub(super) fn config_option(on: &BoardDir) -> String {
        let name = on.names()[1].replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        format!("--defsym={CONFIG_PREFIX}{name}=0")
    }

    /// The name of the configuration that a threaded program was linked for.
    pub fn config(image: &[u8]) -> Option<String> {
        let elf = object::File::parse(image).ok()?;
        let name = elf.symbols().find_map(|it| it.name().ok()?.strip_prefix(CONFIG_PREFIX))?;
        Some(name.replace('_', "-"))
    }

    /// The stamp in the bytes of an image.
    pub fn read(image: &[u8]) -> Option<Self> {
        let elf = object::File::parse(image).ok()?;
        let after = |prefix| elf.symbols().find_map(|it| it.name().ok()?.strip_prefix(prefix));
        let version = after(VERSION_PREFIX).and_then(super::sdk::parse_version);
        Some(Self { board: after(BOARD_PREFIX)?.to_owned(), version })
    }
}
