//! What `wire` and the linker say about the program.

use core::mem::MaybeUninit;
use core::ptr;

use microkit_futex::Peer;
use microkit_futex_abi::name_text;
use microkit_futex_abi::program::{MAX_THREADS, ThreadSetup};

#[unsafe(export_name = "microkit_futex_program_v1")]
#[unsafe(link_section = ".bss.microkit_futex_program")]
static mut PROGRAM: MaybeUninit<ThreadSetup> = MaybeUninit::zeroed();

/// The table that `threads.ld` fills.
#[repr(C)]
pub(crate) struct Linked {
    /// The initial values of the thread-locals.
    pub tls_image: usize,
    pub tls_image_size: usize,
    /// The offset of those that start as zero.
    pub tls_zeros: usize,
    pub tls_size: usize,
    pub tls_alignment: usize,
    pub constructors: usize,
    pub constructor_count: usize,
    pub kernel_prints: usize,
    pub statics_start: usize,
    pub statics_end: usize,
}

unsafe extern "C" {
    #[link_name = "microkit_futex_linked"]
    pub(crate) safe static LINKED: Linked;
}

/// This PD's own copy, so a reference to it must not reach another thread.
#[inline(always)]
pub(crate) fn program() -> &'static ThreadSetup {
    let program = &raw const PROGRAM;
    // SAFETY: any bytes are a valid `ThreadSetup`, and nothing writes to it once the PD runs.
    unsafe { (*program).assume_init_ref() }
}

/// The calling thread's index.
#[inline(always)]
pub(crate) fn own_index() -> usize {
    usize::from(program().index) % MAX_THREADS
}

/// The same text in every PD of the program.
pub(crate) fn name() -> &'static str {
    name_text(&program().name)
}

/// The PD of a thread.
pub(crate) fn peer(index: usize) -> Peer {
    Peer::numbered(program().clients[index]).expect("the threads of a program are peers")
}

/// The stack that `wire` made for a thread.
pub(crate) fn stack(index: usize) -> *mut [u8] {
    memory(program().stacks as usize + index * (stack_size() + guard_size()), stack_size())
}

/// Whether an address is in the program's statics, stacks or heap.
#[inline]
pub fn owns(address: usize) -> bool {
    // The stacks follow the heap.
    (LINKED.statics_start..LINKED.statics_end).contains(&address)
        || (heap().addr()..stack(capacity()).addr()).contains(&address)
}

pub(crate) fn memory(address: usize, size: usize) -> *mut [u8] {
    ptr::slice_from_raw_parts_mut(ptr::with_exposed_provenance_mut(address), size)
}

/// How many threads there can be at once, the first included.
pub fn capacity() -> usize {
    program().capacity.into()
}

/// The cores on which the program has threads, as bits.
pub fn cores() -> u64 {
    program().cores[..capacity()].iter().fold(0, |cores, core| cores | 1 << core)
}

/// The size of each thread's stack. Its thread-locals take the top of it.
pub fn stack_size() -> usize {
    program().stack_size as usize
}

/// The size of the unmapped range below each stack.
pub fn guard_size() -> usize {
    program().guard_size as usize
}

/// The priority at which the first thread starts.
pub fn initial_priority() -> u8 {
    program().priority
}

/// The highest priority that a thread can be given.
pub fn priority_limit() -> u8 {
    program().priority_limit
}

/// The program's heap, which starts zeroed and page-aligned. This crate touches it only if asked to
/// through [`allocator`](crate::allocator), and to put at its start any [arguments](crate::arguments)
/// that `microkit-futex exec` gave.
pub fn heap() -> *mut [u8] {
    memory(program().heap as usize, program().heap_size as usize)
}
