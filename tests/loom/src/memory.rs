//! Shared memory whose words are loom's atomics.
//!
//! The bookkeeping is in ordinary cells, which loom does not see, so that it orders nothing.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use loom::sync::atomic::AtomicU64;
use microkit_futex_abi::atomic::Ordering::{self, *};
use microkit_futex_abi::atomic::hosted::{self, Access, Action, Memory};
use zerocopy::FromZeros;

use crate::threads::{step_aside, wait_until};

/// The most words that one execution may touch.
const WORDS: usize = 32;

/// A fault to plant in every access, to show that a case notices it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weakening {
    NoAcquire,
    NoRelease,
    NoFences,
}

struct Word {
    atomic: AtomicU64,
    /// The value of the newest store.
    latest: Cell<u64>,
}

/// One execution's memory.
#[derive(Default)]
struct Model {
    weakening: Option<Weakening>,
    modelled: RefCell<Vec<Range<usize>>>,
    /// Kept to the end, so that no address is used twice.
    regions: RefCell<Vec<Rc<dyn Any>>>,
    /// Made in advance, since loom takes making an atomic for a write that all must have seen.
    words: Vec<Word>,
    /// The address and size of each word in use.
    places: RefCell<Vec<(usize, usize)>>,
}

std::thread_local! {
    static MODEL: RefCell<Rc<Model>> = RefCell::default();
}

loom::thread_local! {
    /// Each word that this thread has touched since it last spun, and the value it knows.
    static KNOWN: RefCell<Vec<(usize, u64)>> = RefCell::default();
    /// The same for the round before, unless this thread has changed memory since.
    static KNOWN_BEFORE: RefCell<Vec<(usize, u64)>> = RefCell::default();
    static ON_SPIN: Cell<Option<Box<dyn FnOnce()>>> = Cell::default();
}

fn model() -> Rc<Model> {
    MODEL.with_borrow(Rc::clone)
}

pub(crate) fn with_model(weakening: Option<Weakening>, case: impl FnOnce()) {
    let word = |_| Word { atomic: AtomicU64::new(0), latest: Cell::new(0) };
    let words = (0..WORDS).map(word).collect();
    MODEL.set(Rc::new(Model { weakening, words, ..Model::default() }));
    hosted::install(Some(&Loom));
    case();
}

/// A zeroed `T` whose atomics are loom's for the rest of this execution.
pub fn zeroed<T: FromZeros + 'static>() -> Rc<T> {
    let region = Rc::new(T::new_zeroed());
    register(&*region);
    model().regions.borrow_mut().push(region.clone());
    region
}

/// Makes the atomics in `place`, which is zeroed, loom's. All others are sequentially consistent.
pub fn register<T>(place: &T) {
    let start = std::ptr::from_ref(place).addr();
    model().modelled.borrow_mut().push(start..start + size_of::<T>());
}

/// The newest value of a registered word, read behind loom's back.
pub fn peek(word: &hosted::AtomicU64) -> u64 {
    let (model, address) = (model(), std::ptr::from_ref(word).addr());
    let index = model.places.borrow().iter().position(|place| place.0 == address);
    index.map_or(0, |index| model.words[index].latest.get())
}

/// Calls `hook` when this thread next spins, in place of any earlier hook.
pub fn on_next_spin(hook: impl FnOnce() + 'static) {
    ON_SPIN.with(|slot| slot.set(Some(Box::new(hook))));
}

impl Model {
    fn word_at(&self, Access { address, size, .. }: Access) -> Option<usize> {
        let mut places = self.places.borrow_mut();
        if let Some(index) = places.iter().position(|place| place.0 == address) {
            assert_eq!(places[index].1, size, "one word is accessed at two sizes");
            return Some(index);
        }
        self.modelled.borrow().iter().find(|range| range.contains(&address))?;
        assert!(places.len() < WORDS, "the case touches too many words");
        places.push((address, size));
        Some(places.len() - 1)
    }

    fn weaken(&self, ordering: Ordering) -> Ordering {
        match (self.weakening, ordering) {
            (Some(Weakening::NoAcquire), Acquire) | (Some(Weakening::NoRelease), Release) => {
                Relaxed
            }
            (Some(Weakening::NoAcquire), AcqRel | SeqCst) => Release,
            (Some(Weakening::NoRelease), AcqRel | SeqCst) => Acquire,
            _ => ordering,
        }
    }
}

struct Loom;

impl Memory for Loom {
    fn access(&self, access: Access, perform: &dyn Fn() -> u64) -> u64 {
        let model = model();
        let Some(index) = model.word_at(access) else { return perform() };
        let Word { atomic, latest } = &model.words[index];
        let ordering = model.weaken(access.ordering);
        // Values sit at the top of the 64 bits, so that additions wrap as they would at their size.
        let shift = 64 - 8 * access.size;
        let update = |operation: fn(&AtomicU64, u64, Ordering) -> u64,
                      result: fn(u64, u64) -> u64,
                      operand: u64| {
            let found = operation(atomic, operand << shift, ordering);
            (found, Some(result(found, operand << shift)))
        };
        let (found, written) = match access.action {
            Action::Load => (atomic.load(ordering), None),
            // Loom leaves a plain store unordered with a racing read-modify-write, which no machine
            // does, and then reports faults that cannot happen. A swap acquires no more than a store.
            Action::Store(value) if ordering == SeqCst => {
                (atomic.swap(value << shift, Release), Some(value << shift))
            }
            Action::Store(value) | Action::Swap(value) => {
                update(AtomicU64::swap, |_, new| new, value)
            }
            Action::Add(value) => update(AtomicU64::fetch_add, u64::wrapping_add, value),
            Action::And(value) => update(AtomicU64::fetch_and, |old, bits| old & bits, value),
            Action::Or(value) => update(AtomicU64::fetch_or, |old, bits| old | bits, value),
            Action::Xor(value) => update(AtomicU64::fetch_xor, |old, bits| old ^ bits, value),
            Action::CompareExchange { current, new, failure } => {
                let (current, new) = (current << shift, new << shift);
                match atomic.compare_exchange(current, new, ordering, model.weaken(failure)) {
                    Ok(found) => (found, Some(new)),
                    Err(found) => (found, None),
                }
            }
        };
        latest.set(written.unwrap_or(latest.get()));
        if written.is_some_and(|written| written != found) {
            KNOWN_BEFORE.with(RefCell::take);
        }
        KNOWN.with(|known| {
            let mut known = known.borrow_mut();
            known.retain(|entry| entry.0 != index);
            known.push((index, written.unwrap_or(found)));
        });
        found >> shift
    }

    fn fence(&self, ordering: Ordering) {
        let model = model();
        let ordering = model.weaken(ordering);
        if ordering != Relaxed && model.weakening != Some(Weakening::NoFences) {
            loom::sync::atomic::fence(ordering);
        }
    }

    /// Returns once another round of the caller's loop could read something new. Without that, two
    /// spinners would give loom an endless choice of schedules.
    fn spin(&self) {
        if let Some(hook) = ON_SPIN.with(Cell::take) {
            hook();
        }
        let (model, known) = (model(), KNOWN.with(RefCell::take));
        if known.is_empty() {
            return;
        }
        let before = KNOWN_BEFORE.with(|before| before.replace(known.clone()));
        let repeated = known.iter().all(|entry| before.contains(entry));
        let news =
            move || known.iter().any(|&(word, value)| model.words[word].latest.get() != value);
        if !news() {
            return wait_until(news);
        }
        if repeated {
            // Reading the same stale values again changed nothing. Loom also tries the newer ones.
            loom::skip_branch();
        }
        step_aside();
    }
}
