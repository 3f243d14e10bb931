//! What `wire` says of the executable.

use core::mem::MaybeUninit;
use core::ops::Range;

use microkit_futex_abi::linux::{Launch, Link, Span, call_length};
use zerocopy::{FromBytes, Immutable};

use crate::user;

/// The length of the sequence by which a stub enters the gate.
pub const CALL_LENGTH: usize = call_length(cfg!(target_arch = "aarch64")) as usize;

#[unsafe(export_name = "microkit_futex_linux_v1")]
#[unsafe(link_section = ".data.microkit_futex_linux")]
static mut LAUNCH: MaybeUninit<Launch> = MaybeUninit::zeroed();

pub fn launch() -> &'static Launch {
    let launch = &raw const LAUNCH;
    // SAFETY: any bytes are a valid `Launch`, and nothing writes to it once the system runs.
    unsafe { (*launch).assume_init_ref() }
}

pub fn elements<T: FromBytes + Immutable>(span: Span) -> &'static [T] {
    user::array(span.address as usize, span.count as usize).unwrap_or_default()
}

fn follow(table: Span, from: usize) -> Option<usize> {
    let links: &[Link] = elements(table);
    let found = links.binary_search_by_key(&(from as u64), |link| link.from).ok()?;
    Some(links[found].to as usize)
}

pub fn after_trap(pc: usize) -> Option<usize> {
    follow(launch().traps, pc)
}

/// The system call instruction for which the stub at `call` stands.
pub fn site_of(call: usize) -> Option<usize> {
    follow(launch().sites, call)
}

/// The reverse of [`site_of`].
pub fn call_of(site: usize) -> Option<usize> {
    let links: &[Link] = elements(launch().sites);
    links.iter().find(|link| link.to == site as u64).map(|link| link.from as usize)
}

/// The addresses of each of the executable's segments, and whether the segment holds code.
pub fn segments() -> impl Iterator<Item = (Range<usize>, bool)> {
    const LOAD: u32 = 1;
    const EXECUTABLE: u64 = 1 << 32;
    let headers: &[[u64; 7]] = elements(launch().program_headers);
    headers.iter().filter(|header| header[0] as u32 == LOAD).map(
        |&[kind, _, address, _, _, size, _]| {
            let start = (address + launch().bias) as usize;
            (start..start + size as usize, kind & EXECUTABLE != 0)
        },
    )
}
