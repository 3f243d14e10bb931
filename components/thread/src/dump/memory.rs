//! Reads at addresses that come from a thread, and so may be anything.
//!
//! A fault in the supervisor would leave the console dead and the program's locks held. So each read
//! is first held against what `wire` has mapped.

use core::ops::Range;
use core::ptr;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use microkit_futex::protocol;
use microkit_futex_abi::program::SUPERVISOR;
use microkit_futex_abi::setup::Mapping;
use microkit_futex_abi::{Key, PAGE_SIZE};

use super::snapshot::maps_threads;
use crate::program::{self, LINKED, program};

unsafe extern "C" {
    /// `threads.ld` puts it first.
    fn microkit_futex_boot();
}

static EXECUTABLE_CODE: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

/// For a layer that runs another executable: has backtraces show that executable, whose code is loaded
/// at these addresses.
#[doc(hidden)]
pub fn set_executable_code(code: Range<usize>) {
    EXECUTABLE_CODE[0].store(code.start, Relaxed);
    EXECUTABLE_CODE[1].store(code.end, Relaxed);
}

pub(super) fn executable_code() -> Option<Range<usize>> {
    let [start, end] = EXECUTABLE_CODE.each_ref().map(|bound| bound.load(Relaxed));
    (start < end).then_some(start..end)
}

/// The code and constants of the image that this crate is linked into.
pub(super) fn own_code() -> Range<usize> {
    microkit_futex_boot as *const () as usize..ptr::from_ref(&LINKED).addr()
}

/// The code that backtraces show.
pub(super) fn code() -> Range<usize> {
    executable_code().unwrap_or_else(own_code)
}

/// Whether this crate's image has these bytes at `address`.
pub(super) fn has_code(address: usize, bytes: &[u8]) -> bool {
    let code = own_code();
    code.contains(&address) && bytes.len() <= code.end - address && {
        // SAFETY: every PD of the program maps the code, and nothing writes to it.
        bytes == unsafe { &*program::memory(address, bytes.len()) }
    }
}

/// This PD's mappings of futex regions.
pub(super) fn mappings() -> impl Iterator<Item = &'static Mapping> {
    // SAFETY: the mailbox is not touched.
    let setup = unsafe { &protocol::pages().setup };
    setup.mappings.iter().take(setup.mapping_count.into())
}

/// Where this PD maps a word, if it does.
pub(super) fn address_of(key: Key) -> Option<usize> {
    let mapping = mappings().find(|it| it.region == key.region() && key.offset() < it.size)?;
    Some((mapping.address + key.offset()) as usize)
}

/// Memory that this PD can read all of.
pub(super) struct Area(Range<usize>);

impl Area {
    /// The heap, the stack or the statics that have `address`.
    pub fn around(address: usize) -> Option<Self> {
        let range_of = |memory: *mut [u8]| memory.addr()..memory.addr() + memory.len();
        let is_mapped = program().index != SUPERVISOR || maps_threads();
        let parts = (0..program::capacity()).map(program::stack).chain([program::heap()]);
        let statics = LINKED.statics_start..LINKED.statics_end.next_multiple_of(PAGE_SIZE);
        let mut areas = parts.filter(|_| is_mapped).map(range_of).chain([statics]);
        areas.find(|area| area.contains(&address)).map(Self)
    }

    pub fn end(&self) -> usize {
        self.0.end
    }

    /// The integer at `address`, if that is aligned and inside.
    #[inline]
    pub fn read<T: zerocopy::FromBytes>(&self, address: usize) -> Option<T> {
        // An area is whole pages, so an aligned integer cannot cross its end.
        (self.0.contains(&address) && address.is_multiple_of(size_of::<T>()))
            // SAFETY: it is mapped, and any bits are a `T`. Another thread may be writing there, so the
            // read is volatile.
            .then(|| unsafe { ptr::with_exposed_provenance::<T>(address).read_volatile() })
    }
}

/// The 32 bits at `offset` from the word that a thread has waited on, if this PD maps them.
pub(super) fn read_near(key: Key, offset: usize) -> Option<u32> {
    let word = address_of(key)?;
    // The thread has read the word, so its page is no gap between a Linux executable's segments.
    let page = word - word % PAGE_SIZE;
    let area = if program::owns(word) { Area::around(word)? } else { Area(page..page + PAGE_SIZE) };
    area.read(word + offset)
}
