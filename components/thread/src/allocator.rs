//! The allocator behind C's `malloc` and Rust's global allocator.
//!
//! It is [rlsf]'s two-level segregated fit (TLSF), whose every step takes constant time, under an
//! inheriting mutex. Nothing is copied or cleared while that mutex is held.

use core::alloc::Layout;
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use microkit_futex::sync::{Acquired, Patience, RawLock, RawMutex};
use rlsf::GRANULARITY;

/// rlsf joins neighbouring pools only if its classes reach the largest `usize`.
const POWERS: usize = (usize::BITS - GRANULARITY.ilog2()) as usize;
/// Each power of two is divided into this many classes. A request is served from the class above its
/// own, so it can fail if the largest free block is less than a 64th larger.
const CLASSES: usize = 64;

type Tlsf = rlsf::Tlsf<'static, u64, u64, POWERS, CLASSES>;

/// The least by which the pool grows.
const PAGE: usize = 4096;

/// Where an [`Allocator`] gets its memory.
///
/// # Safety
/// What `take` returns is for the allocator alone, for ever.
pub unsafe trait Source {
    /// Returns `size` more bytes, best of all just after the last ones, or null.
    fn take(size: usize) -> *mut u8;
}

/// The program's [`heap`](crate::heap), from its bottom up.
pub struct ProgramHeap;

impl ProgramHeap {
    /// Moves the end of the heap's used part, as C's `sbrk` does. Returns the old end, or null.
    ///
    /// # Safety
    /// Nothing uses the memory that a negative `increment` gives back.
    pub unsafe fn move_end(increment: isize) -> *mut u8 {
        static USED: AtomicUsize = AtomicUsize::new(0);
        let heap = crate::heap();
        let moved = |used: usize| used.checked_add_signed(increment).filter(|&it| it <= heap.len());
        USED.fetch_update(Relaxed, Relaxed, moved)
            .map_or(ptr::null_mut(), |used| heap.cast::<u8>().wrapping_add(used))
    }
}

// SAFETY: each byte is given out once.
unsafe impl Source for ProgramHeap {
    fn take(size: usize) -> *mut u8 {
        // SAFETY: the increment is not negative.
        isize::try_from(size).map_or(ptr::null_mut(), |size| unsafe { Self::move_end(size) })
    }
}

/// An allocator for all the threads of a program.
pub struct Allocator<S> {
    lock: RawMutex,
    pool: UnsafeCell<Pool>,
    source: PhantomData<S>,
}

// SAFETY: the lock gives the pool to one thread at a time.
unsafe impl<S> Sync for Allocator<S> {}

struct Pool {
    tlsf: Tlsf,
    /// The addresses of the latest run of memory from the source that has no gap in it.
    run: core::ops::Range<usize>,
    usage: Usage,
}

/// What an [`Allocator`] holds, in bytes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Usage {
    /// All that it has taken from its source.
    pub taken: usize,
    /// The part of that which is in blocks that have not been freed.
    pub in_use: usize,
}

impl<S: Source> Allocator<S> {
    /// An allocator that has no memory yet. It must lie in a static, where threads can wait for it.
    #[expect(clippy::new_without_default, reason = "only a constant is of use")]
    pub const fn new() -> Self {
        let pool = Pool { tlsf: Tlsf::new(), run: 0..0, usage: Usage { taken: 0, in_use: 0 } };
        Self { lock: RawMutex::UNLOCKED, pool: UnsafeCell::new(pool), source: PhantomData }
    }

    /// A new block, whose contents are unspecified.
    #[inline]
    pub fn allocate(&self, layout: Layout) -> Option<NonNull<u8>> {
        self.with_pool(|pool| {
            let block = pool.tlsf.allocate(layout).or_else(|| pool.grow_for::<S>(layout))?;
            // SAFETY: the block is in use.
            pool.usage.in_use += unsafe { Tlsf::allocation_usable_size(block) };
            Some(block)
        })
    }

    /// Frees a block.
    ///
    /// # Safety
    /// The block came from this allocator, and is not used again.
    #[inline]
    pub unsafe fn free(&self, block: NonNull<u8>) {
        // SAFETY: the block is in use until this.
        self.with_pool(|pool| unsafe {
            pool.usage.in_use -= Tlsf::allocation_usable_size(block);
            pool.tlsf.deallocate(block, alignment_class(block));
        });
    }

    /// Gives a block the size of `layout`, and moves it if need be. After `None` it is as it was.
    ///
    /// # Safety
    /// The block came from this allocator, with the alignment of `layout` or more.
    pub unsafe fn resize(&self, block: NonNull<u8>, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the block is in use until it is freed below. A block moves only to grow, so the new
        // one has room for all of the old one.
        unsafe {
            let in_place = || self.with_pool(|pool| pool.resize_in_place(block, layout.size()));
            in_place().or_else(|| {
                // An attempt that fails has taken all of the source, which may lie just after the block.
                let Some(new) = self.allocate(layout) else { return in_place() };
                new.copy_from_nonoverlapping(block, self.size_of(block).min(layout.size()));
                self.free(block);
                Some(new)
            })
        }
    }

    /// How many bytes of a block may be used, which is at least as many as were asked for.
    ///
    /// # Safety
    /// The block came from this allocator, and has not been freed.
    pub unsafe fn size_of(&self, block: NonNull<u8>) -> usize {
        // SAFETY: by the caller's promise. The lock is needed since neighbours write to its header.
        self.with_pool(|_| unsafe { Tlsf::allocation_usable_size(block) })
    }

    /// What it holds now.
    pub fn usage(&self) -> Usage {
        self.with_pool(|pool| pool.usage)
    }

    #[inline(always)]
    fn with_pool<T>(&self, action: impl FnOnce(&mut Pool) -> T) -> T {
        if self.lock.lock(Patience::FOREVER) != Ok(Acquired::Consistent) {
            crate::abort(format_args!("found the heap locked for good"));
        }
        // SAFETY: this thread holds the lock, and would not have got it if it had held it already.
        let result = action(unsafe { &mut *self.pool.get() });
        // Only a caller that is not the holder can fail.
        let _ = self.lock.unlock();
        result
    }
}

/// rlsf must be told a block's alignment, which C's `free` does not know. All that matters to it is
/// whether that was below `GRANULARITY`, and such a block begins half way between two multiples of it.
#[inline]
fn alignment_class(block: NonNull<u8>) -> usize {
    if block.addr().get().is_multiple_of(GRANULARITY) { GRANULARITY } else { 1 }
}

impl Pool {
    /// Takes memory from the source until `layout` can be allocated. If the source has less than the
    /// whole of that, its rest may do together with the free end of the pool. Halving the request
    /// finds that rest in at most two steps for each bit of the size.
    #[cold]
    fn grow_for<S: Source>(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let padded = layout.size().saturating_add(layout.align());
        let mut size =
            padded.saturating_add(padded / (CLASSES / 2) + PAGE).min(isize::MAX as usize);
        while size >= PAGE {
            size -= size % PAGE;
            match NonNull::new(S::take(size)) {
                Some(start) => self.add(NonNull::slice_from_raw_parts(start, size)),
                None if size > PAGE => size = (size / 2).max(PAGE),
                None => break,
            }
            if let Some(block) = self.tlsf.allocate(layout) {
                return Some(block);
            }
        }
        None
    }

    fn add(&mut self, memory: NonNull<[u8]>) {
        let start = memory.addr().get();
        self.usage.taken += memory.len();
        if start == self.run.end {
            // SAFETY: the memory is the pool's for ever, and follows the last that it was given.
            self.run.end += unsafe { self.tlsf.append_free_block_ptr(memory) };
        // SAFETY: the memory is the pool's for ever.
        } else if let Some(length) = unsafe { self.tlsf.insert_free_block_ptr(memory) } {
            self.run = start..start + length.get();
        }
    }

    /// rlsf's own `reallocate` copies a block that it cannot resize where it is, so this first makes
    /// sure that it can.
    ///
    /// # Safety
    /// The block is in use.
    unsafe fn resize_in_place(&mut self, block: NonNull<u8>, size: usize) -> Option<NonNull<u8>> {
        // SAFETY: the block is in use, and the blocks from its end on fill the rest of its run.
        unsafe {
            let old_size = Tlsf::allocation_usable_size(block);
            let end = block.add(old_size);
            let mut room = old_size;
            if self.run.contains(&end.addr().get()) {
                let rest = NonNull::slice_from_raw_parts(end, self.run.end - end.addr().get());
                let next = self.tlsf.iter_blocks(rest).next();
                room += next.filter(|next| !next.is_occupied()).map_or(0, |next| next.size());
            }
            let layout = Layout::from_size_align(size, alignment_class(block)).ok();
            let block = self.tlsf.reallocate(block, layout.filter(|_| size <= room)?)?;
            self.usage.in_use = self.usage.in_use - old_size + Tlsf::allocation_usable_size(block);
            Some(block)
        }
    }
}
