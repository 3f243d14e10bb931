//! The heap beneath `libc/malloc.c`. A thread is never cancelled while it holds the heap's lock.

use core::alloc::Layout;
use core::ptr::{self, NonNull};

use microkit_futex_thread::allocator::{Allocator, ProgramHeap, Source};

use crate::{cancel, libc};

/// `sbrk`, which the program may call itself, or replace to give `malloc` other memory.
struct Break;

// SAFETY: `sbrk` gives each byte out once.
unsafe impl Source for Break {
    fn take(size: usize) -> *mut u8 {
        // SAFETY: the increment is not negative.
        let old = isize::try_from(size).map(|size| unsafe { libc::sbrk(size) });
        old.ok().filter(|old| old.addr() != usize::MAX).unwrap_or(ptr::null_mut())
    }
}

static HEAP: Allocator<Break> = Allocator::new();

type Block = Option<NonNull<u8>>;

/// `alignment` is a power of two.
#[unsafe(no_mangle)]
extern "C" fn __mfutex_allocate(size: usize, alignment: usize) -> Block {
    let layout = Layout::from_size_align(size, alignment).ok()?;
    cancel::deferred(|| HEAP.allocate(layout))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __mfutex_free(block: NonNull<u8>) {
    // SAFETY: the contract is that of `free`.
    cancel::deferred(|| unsafe { HEAP.free(block) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __mfutex_resize(block: NonNull<u8>, size: usize, alignment: usize) -> Block {
    let layout = Layout::from_size_align(size, alignment).ok()?;
    // SAFETY: the contract is that of `realloc`.
    cancel::deferred(|| unsafe { HEAP.resize(block, layout) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __mfutex_block_size(block: NonNull<u8>) -> usize {
    // SAFETY: the contract is that of `malloc_usable_size`.
    cancel::deferred(|| unsafe { HEAP.size_of(block) })
}

#[unsafe(no_mangle)]
extern "C" fn __mfutex_heap_usage(taken: &mut usize, in_use: &mut usize) {
    let usage = cancel::deferred(|| HEAP.usage());
    (*taken, *in_use) = (usage.taken, usage.in_use);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __mfutex_move_break(increment: isize) -> *mut u8 {
    // SAFETY: the contract is that of `sbrk`.
    unsafe { ProgramHeap::move_end(increment) }
}
