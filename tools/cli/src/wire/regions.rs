//! The regions that hold futex words.

use microkit_futex_abi::setup::name_hash;
use microkit_futex_abi::{Key, MAX_REGIONS};

use super::addresses::AddressSpace;
use super::error::some_of;
use super::system::{PAGE, System};
use super::{Error, Settings};

pub struct Region<'a> {
    pub name: &'a str,
    pub line: usize,
    pub size: u64,
    pub unmapped: bool,
    /// Where the server maps it or, if it is unmapped, its wake counters.
    pub server_address: u64,
}

/// The regions by number: the mapped ones as the options list them, then the unmapped ones.
pub fn choose<'a>(
    system: &System,
    settings: &'a Settings,
    server_space: &mut AddressSpace,
) -> Result<Vec<Region<'a>>, Error> {
    let mapped = settings.options.regions.iter().map(|name| (name, false));
    let unmapped = settings.options.unmapped_regions.iter().map(|name| (name, true));
    let mut regions: Vec<Region> = Vec::new();
    for (name, unmapped) in mapped.chain(unmapped) {
        match regions.iter().find(|other| name_hash(other.name) == name_hash(name)) {
            None => regions.push(Region::new(system, name, unmapped, server_space)?),
            Some(other) if other.name != name => {
                let cause = format!("the names `{}` and `{name}` have the same hash", other.name);
                return Err(Error::new(other.line, cause, "rename one of the regions"));
            }
            Some(other) if other.unmapped != unmapped => {
                let cause = format!("`{name}` is given to both --region and --unmapped-region");
                return Err(Error::new(other.line, cause, "keep one of the two"));
            }
            Some(_) => {}
        }
    }
    if regions.is_empty() {
        let fix = format!("add --region NAME; the regions are: {}", region_names(system));
        return Err(system.root.error("no region is named for futex words", fix));
    }
    if let Some(extra) = regions.get(MAX_REGIONS) {
        let cause = format!("too many futex regions: the server takes {MAX_REGIONS}");
        return Err(Error::new(extra.line, cause, "merge regions that the same PDs map"));
    }
    Ok(regions)
}

impl<'a> Region<'a> {
    fn new(
        system: &System,
        name: &'a str,
        unmapped: bool,
        server_space: &mut AddressSpace,
    ) -> Result<Self, Error> {
        let Some(region) = system.regions.get(name) else {
            let fix = format!("declare it, or name one of: {}", region_names(system));
            return Err(system.root.error(format!("unknown region `{name}`"), fix));
        };
        let line = region.line;
        let Some(size) = region.size else {
            let cause = format!("`{name}` takes its size from a prefill file that was not found");
            return Err(Error::new(line, cause, "give it a size, or add --search-path DIR"));
        };
        if size == 0 || !size.is_multiple_of(PAGE) || size > Key::MAX_REGION_SIZE {
            let cause = format!("`{name}` cannot have the size {size:#x}");
            let fix = format!("use a multiple of {PAGE:#x}, up to {:#x}", Key::MAX_REGION_SIZE);
            return Err(Error::new(line, cause, fix));
        }
        let Some(server_address) = server_space.take(if unmapped { PAGE } else { size }) else {
            let cause = format!("`{name}` does not fit in the server's address space");
            return Err(Error::new(line, cause, "shrink it, or use --unmapped-region"));
        };
        Ok(Self { name, line, size, unmapped, server_address })
    }
}

fn region_names(system: &System) -> String {
    some_of(system.regions.keys().copied())
}
