//! `brk` and `mmap`.
//!
//! A PD cannot change its mappings, so these calls give out memory that is always mapped, readable and
//! writable: pages of the heap, and the guarded stacks that `wire` made.

mod pages;

use core::ops::Range;
use core::ptr;

use linux_raw_sys::errno::{EACCES, EEXIST, EFAULT, EINVAL, ENOMEM, ENOSYS};
use linux_raw_sys::general::*;
use microkit_futex_thread::{self as threads, foreign};
use pages::Pages;

use crate::lock::Locked;
use crate::task::{self, Task};
use crate::user::{self, PAGE, Result, require};
use crate::{files, unsupported};

/// What glibc adds to a stack for its guard, at the most.
const LIBC_GUARD: usize = 64 << 10;
/// A mapping with no access is a stack from this size up, which is the least that a thread may have.
const SMALLEST_STACK: usize = 16 << 10;
/// One that is marked as a stack and has access may be for signals, unless it is this large.
const SMALLEST_UNGUARDED_STACK: usize = 128 << 10;

struct Memory {
    pages: Pages,
    /// The program break. It starts at the bottom of the heap, and `mmap` works down from the top.
    brk: usize,
    /// The guarded stacks that are free, and those that have never been used, as bits.
    free_stacks: u64,
    fresh_stacks: u64,
}

static MEMORY: Locked<Memory> =
    Locked::new(Memory { pages: Pages::empty(), brk: 0, free_stacks: 0, fresh_stacks: 0 });

pub fn prepare() {
    let stacks = (u64::MAX >> (64 - threads::capacity())) & !1;
    // SAFETY: nothing else uses the heap, which starts zeroed.
    let (pages, brk) = (unsafe { Pages::new(threads::heap()) }, threads::heap().addr());
    MEMORY
        .with(|memory| *memory = Memory { pages, brk, free_stacks: stacks, fresh_stacks: stacks });
}

/// The size that makes glibc's threads fit the guarded stacks by default.
pub fn stack_limit() -> usize {
    threads::stack_size().saturating_sub(LIBC_GUARD).max(threads::stack_size() / 2)
}

pub fn free_bytes() -> usize {
    MEMORY.with(|memory| memory.pages.free_bytes())
}

/// The number of the guarded stack that holds `address`.
fn stack_number(address: usize) -> Option<usize> {
    let offset = address.checked_sub(foreign::stack(0).addr())?;
    let stride = threads::stack_size() + threads::guard_size();
    Some(offset / stride)
        .filter(|&it| it < threads::capacity() && offset % stride < threads::stack_size())
}

/// For reports: the guarded stack on which a thread starts, or else all that lies below `top`.
pub fn stack_around(top: usize) -> *mut [u8] {
    stack_number(top - 1)
        .map_or(ptr::slice_from_raw_parts_mut(ptr::null_mut(), top), foreign::stack)
}

fn whole_pages(address: usize, size: usize) -> Result<Range<usize>> {
    require(address.is_multiple_of(PAGE), EINVAL)?;
    let end = address.checked_add(size).and_then(|end| end.checked_next_multiple_of(PAGE));
    Ok(address..end.ok_or(ENOMEM)?)
}

/// Callers hold no lock for this, since its time grows with the size.
fn zero(pages: Range<usize>) {
    for line in pages.step_by(128).map(ptr::with_exposed_provenance_mut::<u128>) {
        // SAFETY: the pages have just been given to the caller. The writes are volatile to keep them
        // from becoming the compiler's `memset`, which stores one word in each turn.
        (0..8).for_each(|index| unsafe { line.add(index).write_volatile(0) });
    }
}

pub fn brk(wanted: usize) -> Result {
    let (brk, used) = MEMORY.with(|memory| {
        let (old, new) =
            (memory.brk.next_multiple_of(PAGE), whole_pages(0, wanted).map_or(0, |it| it.end));
        let mut used = 0..0;
        if wanted < threads::heap().addr() || new == 0 {
            return (memory.brk, used);
        } else if new <= old {
            memory.pages.release(new..old);
        } else if memory.pages.is_free(old..new) {
            used = memory.pages.take(old..new);
        } else {
            unsupported::note_full_heap();
            return (memory.brk, used);
        }
        memory.brk = wanted;
        (wanted, used)
    });
    zero(used);
    Ok(brk)
}

impl Memory {
    /// Returns the address, and the part that has been used before.
    fn allocate(&mut self, size: usize, is_stack: bool) -> Result<(usize, Range<usize>)> {
        if is_stack && size <= threads::stack_size() && self.free_stacks != 0 {
            let number = self.free_stacks.trailing_zeros() as usize;
            let end = foreign::stack(number).addr() + threads::stack_size();
            let is_fresh = self.fresh_stacks >> number & 1 != 0;
            self.free_stacks &= !(1 << number);
            self.fresh_stacks &= !(1 << number);
            return Ok((end - size, if is_fresh { 0..0 } else { end - size..end }));
        }
        let start = self.pages.find(size).ok_or_else(|| {
            unsupported::note_full_heap();
            ENOMEM
        })?;
        Ok((start, self.pages.take(start..start + size)))
    }

    fn release(&mut self, range: Range<usize>) {
        match stack_number(range.start) {
            // A stack is free once its top is. The first thread's is never given out.
            Some(number @ 1..) if stack_number(range.end).is_none() => {
                self.free_stacks |= 1 << number
            }
            Some(_) => {}
            None => self.pages.release(range),
        }
    }
}

fn check_protection(protection: usize) -> Result<()> {
    require(protection as u32 & PROT_EXEC == 0, EACCES)
}

pub fn map([address, size, protection, flags, descriptor, offset]: [usize; 6]) -> Result {
    let has = |flag: u32| flags as u32 & flag != 0;
    require(size != 0 && has(MAP_SHARED | MAP_PRIVATE) && offset.is_multiple_of(PAGE), EINVAL)?;
    check_protection(protection)?;
    let contents = if has(MAP_ANONYMOUS) { &[] } else { files::contents(descriptor)? };
    require(has(MAP_ANONYMOUS) || !has(MAP_SHARED) || protection as u32 & PROT_WRITE == 0, EACCES)?;
    let size = whole_pages(0, size)?.end;

    let (start, used) = if has(MAP_FIXED | MAP_FIXED_NOREPLACE) {
        let range = whole_pages(address, size)?;
        MEMORY.with(|memory| {
            require(memory.pages.contains(&range), ENOMEM)?;
            require(!has(MAP_FIXED_NOREPLACE) || memory.pages.is_free(range.clone()), EEXIST)?;
            Result::Ok((address, memory.pages.take(range)))
        })?
    } else {
        // A C library maps a stack with no access, and then opens all but the guard.
        let is_stack = match protection as u32 {
            PROT_NONE => size >= SMALLEST_STACK && !has(MAP_NORESERVE),
            _ => size >= SMALLEST_UNGUARDED_STACK && has(MAP_STACK),
        };
        MEMORY.with(|memory| memory.allocate(size, is_stack))?
    };
    zero(used);
    let contents = contents.get(offset..).unwrap_or_default();
    let length = contents.len().min(size);
    user::array_mut(start, length)?.copy_from_slice(&contents[..length]);
    Ok(start)
}

pub fn unmap(address: usize, size: usize, stack_pointer: usize) -> Result {
    let range = whole_pages(address, size).ok().filter(|range| !range.is_empty()).ok_or(EINVAL)?;
    if range.contains(&stack_pointer) {
        // musl does this just before a detached thread's `exit`, whose stub still writes to the stack.
        task::current().own.unmapped_stack.set((range.start, range.len()));
    } else {
        MEMORY.with(|memory| memory.release(range));
    }
    Ok(0)
}

pub fn release_unmapped_stack(task: &Task) {
    if let (start, size @ 1..) = task.own.unmapped_stack.get() {
        MEMORY.with(|memory| memory.release(start..start + size));
    }
}

pub fn remap(address: usize, old_size: usize, new_size: usize, flags: usize) -> Result {
    require(flags as u32 & !MREMAP_MAYMOVE == 0, ENOSYS)?;
    require(old_size != 0 && new_size != 0, EINVAL)?;
    let (old, new) = (whole_pages(address, old_size)?, whole_pages(address, new_size)?);
    // musl finds the end of the first thread's stack by the point at which this error changes.
    require(stack_number(address).is_none(), ENOMEM)?;
    let (start, used) = MEMORY.with(|memory| {
        require(memory.pages.is_taken(old.clone()), EFAULT)?;
        if new.end <= old.end {
            memory.pages.release(new.end..old.end);
            Ok((address, 0..0))
        } else if memory.pages.is_free(old.end..new.end) {
            Ok((address, memory.pages.take(old.end..new.end)))
        } else {
            require(flags != 0, ENOMEM)?;
            memory.allocate(new.len(), false)
        }
    })?;
    zero(used);
    if start != address {
        user::array_mut::<u8>(start, old.len())?.copy_from_slice(user::array(address, old.len())?);
        MEMORY.with(|memory| memory.release(old));
    }
    Ok(start)
}

pub fn protect(address: usize, size: usize, protection: usize) -> Result {
    whole_pages(address, size)?;
    check_protection(protection).map(|()| 0)
}

pub fn advise(address: usize, size: usize, advice: usize) -> Result {
    let range = whole_pages(address, size)?;
    match advice as u32 {
        // glibc says this of its whole stack at the end of every thread, and never reads the zeros.
        MADV_DONTNEED if stack_number(address).is_some() => {}
        MADV_DONTNEED => {
            require(MEMORY.with(|memory| memory.pages.is_taken(range.clone())), ENOMEM)?;
            zero(range);
        }
        MADV_NORMAL..=MADV_WILLNEED | MADV_FREE | MADV_DONTFORK..=MADV_PAGEOUT => {}
        _ => return Err(EINVAL),
    }
    Ok(0)
}
