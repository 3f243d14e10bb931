//! What wiring needs to know of a system description. The Microkit tool checks the rest.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

use microkit_futex_abi::PAGE_SIZE;
use roxmltree::Document;

use super::xml::Element;
pub use super::xml::MAX_CHANNEL;
use super::{Budget, Error, files};

pub const MAX_PDS: usize = 63;
pub const MAX_PRIORITY: u8 = 254;
pub const PAGE: u64 = PAGE_SIZE as u64;
pub const LARGE_PAGE: u64 = 2 << 20;
/// In microseconds. A PD that states no period has one as long as its budget.
const DEFAULT_BUDGET: u64 = 1000;

pub struct System<'a> {
    pub root: Element<'a>,
    /// In the file's order, children included.
    pub pds: Vec<Pd<'a>>,
    pub regions: BTreeMap<&'a str, MemoryRegion>,
}

pub struct Pd<'a> {
    pub element: Element<'a>,
    pub name: &'a str,
    pub priority: u8,
    pub cpu: u8,
    pub passive: bool,
    pub budget: Budget,
    /// Whether its budget is shorter than its period, and so can run out.
    pub is_budgeted: bool,
    pub domain: Option<&'a str>,
    pub parent: Option<&'a str>,
    /// The image in which the Microkit tool looks up symbols.
    pub image: &'a str,
    pub maps: Vec<Map<'a>>,
    /// The ids of its channels and IRQs.
    pub taken_ids: Vec<u8>,
    /// The PDs that may notify it.
    pub notifiers: Vec<&'a str>,
    /// The PDs that may call it.
    pub callers: Vec<&'a str>,
    /// The PDs that it may call, each with its id for the channel.
    pub callees: Vec<(u8, &'a str)>,
}

pub struct Map<'a> {
    pub line: usize,
    pub region: &'a str,
    pub address: u64,
    pub writable: bool,
    pub cached: bool,
}

pub struct MemoryRegion {
    pub line: usize,
    /// Unknown if it follows from a prefill file that is not there yet.
    pub size: Option<u64>,
    pub physical_address: Option<u64>,
}

impl<'a> System<'a> {
    pub fn read(document: &'a Document<'a>, search_paths: &[PathBuf]) -> Result<Self, Error> {
        let root = Element::root(document);
        if !root.node.has_tag_name("system") {
            let cause = format!("the root element is <{}>", root.node.tag_name().name());
            return Err(root.error(cause, "name a Microkit description, whose root is <system>"));
        }
        let mut system = Self { root: root.clone(), pds: Vec::new(), regions: BTreeMap::new() };
        for element in root.children("memory_region") {
            let name = element.text("name")?;
            if system.regions.insert(name, MemoryRegion::read(&element, search_paths)?).is_some() {
                let cause = format!("a second memory region is named `{name}`");
                return Err(element.error(cause, "rename one of them"));
            }
        }
        system.read_pds(&root, None)?;
        for channel in root.children("channel") {
            system.read_channel(&channel)?;
        }
        Ok(system)
    }

    pub fn pd(&self, name: &str) -> Option<&Pd<'a>> {
        self.pds.iter().find(|pd| pd.name == name)
    }

    /// The PDs that `caller` may call, by channel. The Microkit tool refuses a call to one that is
    /// not higher, so those are left out.
    pub fn callees_of<'b>(&'b self, caller: &'b Pd) -> impl Iterator<Item = (u8, &'b Pd<'a>)> {
        let callees = caller.callees.iter().filter_map(|&(id, name)| Some((id, self.pd(name)?)));
        callees.filter(|(_, callee)| callee.priority > caller.priority)
    }

    pub fn passive_callees_of<'b>(&'b self, caller: &'b Pd) -> impl Iterator<Item = &'b Pd<'a>> {
        self.callees_of(caller).map(|(_, callee)| callee).filter(|callee| callee.passive)
    }

    fn read_pds(&mut self, within: &Element<'a>, parent: Option<&'a str>) -> Result<(), Error> {
        for element in within.children("protection_domain") {
            let pd = Pd::read(element.clone(), parent)?;
            let name = pd.name;
            if self.pd(name).is_some() {
                let cause = format!("a second PD is named `{name}`");
                return Err(element.error(cause, "rename one of them"));
            }
            if self.pds.len() == MAX_PDS {
                let cause = format!("too many PDs: the Microkit allows {MAX_PDS}");
                return Err(element.error(cause, "merge or remove PDs"));
            }
            if let Some(map) = pd.maps.iter().find(|map| !self.regions.contains_key(map.region)) {
                let cause = format!("`{name}` maps the unknown region `{}`", map.region);
                return Err(Error::new(map.line, cause, "declare it, or correct the name"));
            }
            self.pds.push(pd);
            self.read_pds(&element, Some(name))?;
        }
        Ok(())
    }

    fn read_channel(&mut self, channel: &Element<'a>) -> Result<(), Error> {
        let ends: Vec<_> = channel.children("end").collect();
        let [first, second] = &ends[..] else {
            let cause = format!("a channel has {} ends", ends.len());
            return Err(channel.error(cause, "give it exactly two <end> elements"));
        };
        for (near, far) in [(first, second), (second, first)] {
            let name = near.text("pd")?;
            let Some(pd) = self.pds.iter_mut().find(|pd| pd.name == name) else {
                let cause = format!("a channel ends at the unknown PD `{name}`");
                return Err(near.error(cause, "declare it, or correct the name"));
            };
            pd.taken_ids.push(near.id()?);
            if far.flag("notify", true)? {
                pd.notifiers.push(far.text("pd")?);
            }
            if far.flag("pp", false)? {
                pd.callers.push(far.text("pd")?);
            }
            if near.flag("pp", false)? {
                pd.callees.push((near.id()?, far.text("pd")?));
            }
        }
        Ok(())
    }
}

impl<'a> Pd<'a> {
    fn read(element: Element<'a>, parent: Option<&'a str>) -> Result<Self, Error> {
        let name = element.text("name")?;
        let Some(image) = element.children("program_image").next() else {
            let cause = format!("`{name}` has no program image");
            return Err(element.error(cause, "add <program_image path=\"...\" />"));
        };
        if parent.is_none() && element.node.has_attribute("id") {
            return Err(element.error(format!("`{name}` has an id but no parent"), "remove the id"));
        }
        let budget = element.number("budget")?.unwrap_or(DEFAULT_BUDGET);
        let period = element.number("period")?.unwrap_or(budget);
        Ok(Self {
            name,
            priority: element.small_number("priority", MAX_PRIORITY)?,
            cpu: element.small_number("cpu", u8::MAX)?,
            passive: element.flag("passive", false)?,
            budget: Budget { budget, period },
            is_budgeted: period > budget,
            domain: element.node.attribute("domain"),
            parent,
            image: image.text("path_for_symbols").or_else(|_| image.text("path"))?,
            maps: element.children("map").map(|map| Map::read(&map)).collect::<Result<_, _>>()?,
            taken_ids: element.children("irq").map(|irq| irq.id()).collect::<Result<_, _>>()?,
            notifiers: Vec::new(),
            callers: Vec::new(),
            callees: Vec::new(),
            element,
        })
    }

    pub fn error(&self, cause: impl Into<String>, fix: impl Into<String>) -> Error {
        self.element.error(cause, fix)
    }

    pub fn maps_region(&self, name: &str) -> bool {
        self.maps.iter().any(|map| map.region == name)
    }

    /// The first of `ids` that no channel or IRQ of this PD has.
    pub fn free_id(&self, mut ids: impl Iterator<Item = u8>) -> Result<u8, Error> {
        ids.find(|id| !self.taken_ids.contains(id)).ok_or_else(|| {
            let cause = format!("`{}` has no free channel id for the futex server", self.name);
            self.error(cause, format!("free one of its ids, 0 to {MAX_CHANNEL}"))
        })
    }
}

impl<'a> Map<'a> {
    fn read(element: &Element<'a>) -> Result<Self, Error> {
        Ok(Self {
            line: element.line(),
            region: element.text("mr")?,
            address: element.required_number("vaddr")?,
            writable: element.node.attribute("perms").is_none_or(|perms| perms.contains('w')),
            cached: element.flag("cached", true)?,
        })
    }
}

impl MemoryRegion {
    fn read(element: &Element, search_paths: &[PathBuf]) -> Result<Self, Error> {
        let page_size = element.number("page_size")?.unwrap_or(PAGE);
        let size = match (element.number("size")?, element.node.attribute("prefill_path")) {
            (Some(size), _) => Some(size),
            (None, Some(path)) => files::find(path, search_paths)
                .and_then(|path| path.metadata().ok()?.len().checked_next_multiple_of(page_size)),
            (None, None) if element.node.has_attribute("prefill_bootinfo") => Some(page_size),
            (None, None) => Some(element.required_number("size")?),
        };
        Ok(Self { line: element.line(), size, physical_address: element.number("phys_addr")? })
    }
}

pub fn overlap(a: &Range<u64>, b: &Range<u64>) -> bool {
    a.start < b.end && b.start < a.end
}
