//! The global allocator.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};

use microkit_futex_thread::allocator::{Allocator, ProgramHeap};

#[global_allocator]
static HEAP: Heap = Heap(Allocator::new());

struct Heap(Allocator<ProgramHeap>);

// SAFETY: each call is the allocator's of the same contract. The trait's own `alloc_zeroed` clears a
// block after `alloc` has returned, and so without the heap's lock.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.0.allocate(layout).map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        // SAFETY: as above.
        unsafe { self.0.free(NonNull::new_unchecked(block)) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above. The caller promises that the size makes a valid layout.
        let resized = unsafe {
            let layout = Layout::from_size_align_unchecked(size, layout.align());
            self.0.resize(NonNull::new_unchecked(block), layout)
        };
        resized.map_or(ptr::null_mut(), NonNull::as_ptr)
    }
}
