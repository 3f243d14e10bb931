//! The guards that one thread of a program has on locks in shared regions.
//!
//! Safe code can leak a guard, and pass a reference from it to a thread that outlives this one. If
//! this thread's end then gave the lock to its next waiter, in this program or in another PD, the data
//! would be written under that reference. So a thread keeps a list, and seals what is left as it ends.
//!
//! A lock in the program's own memory is not listed, since it may have been freed by then. Only this
//! program can reach it, and `Lock::admit` refuses it instead.

use core::cell::Cell;
use core::ptr;

use super::RawLock;
use crate::threads;

const CAPACITY: usize = 32;

#[derive(Clone, Copy)]
struct Entry {
    lock: *const (),
    seal: unsafe fn(*const ()),
}

struct List {
    /// How many guards there are, counting those for which `entries` had no room.
    count: Cell<usize>,
    entries: [Cell<Option<Entry>>; CAPACITY],
}

// SAFETY: each thread has a copy of the section that holds the list, and `list` gives it to no other PD.
unsafe impl Sync for List {}

#[cfg_attr(target_os = "none", unsafe(link_section = ".bss.microkit_futex_private"))]
static LIST: List = List { count: Cell::new(0), entries: [const { Cell::new(None) }; CAPACITY] };

/// The caller's list, if the caller is a thread.
#[inline]
fn list() -> Option<&'static List> {
    (cfg!(target_os = "none") && threads::program().is_some()).then_some(&LIST)
}

#[inline]
pub(super) fn add<R: RawLock>(lock: &R) {
    unsafe fn seal<R: RawLock>(lock: *const ()) {
        // SAFETY: the caller passes the address that came with this function.
        unsafe { &*lock.cast::<R>() }.seal();
    }
    if let Some(list) = list() {
        list.add(Entry { lock: ptr::from_ref(lock).cast(), seal: seal::<R> });
    }
}

#[inline]
pub(super) fn remove<R>(lock: &R) {
    if let Some(list) = list().filter(|list| list.count.get() != 0) {
        list.remove(ptr::from_ref(lock).cast());
    }
}

/// Seals the locks whose guards the calling thread still has. Returns false if it had more guards
/// than it could list, in which case the thread must not end alone.
///
/// # Safety
/// The thread will never use or drop any of those guards.
#[inline]
#[must_use]
pub unsafe fn seal_leaked_guards() -> bool {
    let Some(list) = list().filter(|list| list.count.get() != 0) else { return true };
    let entries = list.entries.iter().filter_map(Cell::take);
    // SAFETY: a region is never unmapped, and any bytes there are a valid lock.
    entries.map(|entry| unsafe { (entry.seal)(entry.lock) }).count() == list.count.take()
}

impl List {
    fn add(&self, entry: Entry) {
        if threads::is_private(entry.lock.addr()) {
            return;
        }
        self.count.set(self.count.get() + 1);
        if let Some(free) = self.entries.iter().find(|place| place.get().is_none()) {
            free.set(Some(entry));
        }
    }

    fn remove(&self, lock: *const ()) {
        if threads::is_private(lock.addr()) {
            return;
        }
        self.count.set(self.count.get() - 1);
        let is_its = |place: &&Cell<Option<Entry>>| place.get().is_some_and(|it| it.lock == lock);
        if let Some(place) = self.entries.iter().find(is_its) {
            place.set(None);
        }
    }
}
