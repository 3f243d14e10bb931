//! The program's arguments and environment.

use core::ffi::{CStr, c_char, c_int};
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use core::{iter, ptr, slice};

use microkit_futex_abi::PAGE_SIZE;
use microkit_futex_abi::linux::{Launch, Span};

use crate::abort;
use crate::allocator::{ProgramHeap, Source};

/// Pointers to strings, and then a null, as C has them.
type List = *mut *mut c_char;

/// `wire` fills in the same structure as for a Linux executable. Only two of its fields are used.
#[unsafe(export_name = "microkit_futex_arguments_v1")]
#[unsafe(link_section = ".data.microkit_futex_arguments")]
static mut GIVEN: MaybeUninit<Launch> = MaybeUninit::zeroed();

static ARGUMENTS: AtomicPtr<*mut c_char> = AtomicPtr::new(ptr::null_mut());
static ENVIRONMENT: AtomicPtr<*mut c_char> = AtomicPtr::new(ptr::null_mut());

/// Returns the three parameters of `main`. `fallback` is the arguments if `wire` was given none, and
/// from its null on it is an empty environment.
///
/// # Safety
/// Only once, before the program runs. `fallback` holds a string and a null, and lives for ever.
pub(crate) unsafe fn prepare(fallback: List) -> (c_int, List, List) {
    // SAFETY: any bytes are a valid `Launch`. `wire` writes them, which the compiler cannot know.
    let given = unsafe { (&raw const GIVEN).read_volatile().assume_init() };
    // SAFETY: `wire` mapped each span that is not empty.
    let list_of = |span: Span| (span.count != 0).then(|| unsafe { copy_to_heap(span) });
    let list = list_of(given.arguments).unwrap_or(fallback);
    let environment = list_of(given.environment).unwrap_or(fallback.wrapping_add(1));
    ARGUMENTS.store(list, Relaxed);
    ENVIRONMENT.store(environment, Relaxed);
    (arguments().count() as c_int, list, environment)
}

/// Makes a list of the strings in a span. They are copied, since C lets a program change them.
///
/// # Safety
/// The span is readable.
unsafe fn copy_to_heap(span: Span) -> List {
    let start = ptr::with_exposed_provenance::<u8>(span.address as usize);
    // SAFETY: the caller vouches for it.
    let bytes = unsafe { slice::from_raw_parts(start, span.count as usize) };
    let strings = || bytes.split_inclusive(|&byte| byte == 0);
    let list_size = (strings().count() + 1) * size_of::<*mut c_char>();
    // Whole pages, so that the rest of the heap stays aligned.
    let block = ProgramHeap::take((list_size + bytes.len()).next_multiple_of(PAGE_SIZE));
    if block.is_null() {
        abort(format_args!("has no room in its heap for its arguments and environment"));
    }
    let list: List = block.cast();
    // SAFETY: the block is ours, with room for both. It is zeroed, which ends the list.
    unsafe {
        let mut next = block.add(list_size);
        next.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        for (index, string) in strings().enumerate() {
            list.add(index).write(next.cast());
            next = next.add(string.len());
        }
    }
    list
}

fn strings(list: &AtomicPtr<*mut c_char>) -> impl Iterator<Item = &'static CStr> + use<> {
    let mut next = list.load(Relaxed);
    // SAFETY: `prepare` made the list before any of the program ran, and it is never freed.
    iter::from_fn(move || unsafe {
        let string = ptr::NonNull::new(next.read())?;
        next = next.add(1);
        Some(CStr::from_ptr(string.as_ptr()))
    })
}

/// The program's arguments. The first is its own name.
pub fn arguments() -> impl Iterator<Item = &'static CStr> {
    strings(&ARGUMENTS)
}

/// The environment with which the program started, as `NAME=VALUE`.
pub fn environment() -> impl Iterator<Item = &'static CStr> {
    strings(&ENVIRONMENT)
}
