//! Typed state in a shared region.

use core::any::TypeId;
use core::cell::Cell;
use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use microkit_futex_abi::setup::{Mapping, name_hash};
use microkit_futex_abi::{Error, MAX_REGIONS, Shared};

use crate::connection::Connection;
use crate::per_life::{Fresh, PerLife};
use crate::threads;

/// The type as which this PD uses each region.
struct Claims([Cell<Option<TypeId>>; MAX_REGIONS]);

impl Fresh for Claims {
    const FRESH: Self = Self([const { Cell::new(None) }; MAX_REGIONS]);
}

static CLAIMS: PerLife<Claims> = PerLife::new();

/// The same for a threaded program, whose threads pass references to one another. A type's id is too
/// large for an atomic, so each entry is null or points to a function that gives the id.
static PROGRAM_CLAIMS: [AtomicPtr<fn() -> TypeId>; MAX_REGIONS] =
    [const { AtomicPtr::new(ptr::null_mut()) }; MAX_REGIONS];

/// Whether the region is used as a `T` and as nothing else.
fn claim<T: 'static>(mapping: &Mapping) -> bool {
    let (number, wanted) = (usize::from(mapping.region) % MAX_REGIONS, TypeId::of::<T>());
    if threads::settled_program().is_none() {
        let claim = &CLAIMS.get().0[number];
        claim.set(claim.get().or(Some(wanted)));
        return claim.get() == Some(wanted);
    }
    if threads::is_private(mapping.address as usize) {
        return false;
    }
    let ours: &'static fn() -> TypeId = &const { TypeId::of::<T> as fn() -> TypeId };
    let ours = ptr::from_ref(ours).cast_mut();
    match PROGRAM_CLAIMS[number].compare_exchange(ptr::null_mut(), ours, Relaxed, Relaxed) {
        Ok(_) => true,
        // SAFETY: an entry that is not null came from a reference to a constant.
        Err(earlier) => (unsafe { *earlier })() == wanted,
    }
}

fn mapping_of(name: &str) -> Result<&'static Mapping, Error> {
    let hash = name_hash(name);
    Connection::get()
        .mappings()
        .find(|mapping| mapping.name_hash == hash)
        .ok_or(Error::ForeignRegion)
}

/// The `T` at the start of the futex region called `name`, wherever this PD maps it.
///
/// A region starts zeroed, which is a valid `T`, so no PD has to initialise it.
///
/// # Errors
/// [`Error::ForeignRegion`] if this PD maps no such futex region, [`Error::ReadOnly`],
/// [`Error::TooSmall`], [`Error::Misaligned`], and [`Error::OtherType`] if this PD already uses it
/// as another type, whose references might reach what this one's locks guard.
pub fn region<T: Shared>(name: &str) -> Result<&'static T, Error> {
    let mapping = mapping_of(name)?;
    let start = ptr::with_exposed_provenance::<T>(mapping.address as usize);
    if mapping.writable == 0 {
        return Err(Error::ReadOnly);
    }
    if size_of::<T>() as u64 > mapping.size {
        return Err(Error::TooSmall);
    }
    if !start.is_aligned() {
        return Err(Error::Misaligned);
    }
    if !claim::<T>(mapping) {
        return Err(Error::OtherType);
    }
    // SAFETY: the memory is mapped for the PD's life, aligned and large enough, and this PD sees it
    // as no other type. `Shared` makes any bytes a valid `T`, and lets other PDs change them.
    Ok(unsafe { &*start })
}

/// The memory of the futex region called `name`, for a layout that [`region`] cannot express.
///
/// # Errors
/// [`Error::ForeignRegion`] if this PD maps no such futex region.
pub fn region_memory(name: &str) -> Result<*mut [u8], Error> {
    let mapping = mapping_of(name)?;
    let start = ptr::with_exposed_provenance_mut(mapping.address as usize);
    Ok(ptr::slice_from_raw_parts_mut(start, mapping.size as usize))
}

/// Declares a `repr(C)` struct of locks and atomics that [`region`] can place.
///
/// ```no_run
/// use microkit_futex::{Condvar, Mutex, region, shared};
///
/// shared! {
///     struct Queue {
///         length: Mutex<u32>,
///         filled: Condvar,
///     }
/// }
///
/// let queue = region::<Queue>("locks").unwrap();
/// ```
///
/// A field that another PD could change under a plain reference is refused:
///
/// ```compile_fail,E0277
/// microkit_futex::shared! {
///     struct Unguarded {
///         length: u32,
///     }
/// }
/// ```
#[macro_export]
macro_rules! shared {
    ($(#[$attribute:meta])* $visibility:vis struct $name:ident {
        $($(#[$field_attribute:meta])* $field_visibility:vis $field:ident: $type:ty),* $(,)?
    }) => {
        $(#[$attribute])*
        #[derive($crate::zerocopy::FromBytes)]
        #[zerocopy(crate = "microkit_futex::zerocopy")]
        #[repr(C)]
        $visibility struct $name {
            $($(#[$field_attribute])* $field_visibility $field: $type),*
        }

        // SAFETY: the struct has no bytes but padding and those of its fields, which are `Shared`.
        unsafe impl $crate::Shared for $name where $($type: $crate::Shared),* {}
    };
}
