//! Typed state in a shared region.

use core::any::TypeId;
use core::cell::Cell;
use core::ptr;

use microkit_futex_abi::setup::{Mapping, name_hash};
use microkit_futex_abi::{Error, MAX_REGIONS, Shared};

use crate::connection::Connection;
use crate::local::{Fresh, Local};

/// The type as which this PD uses each region.
struct Claims([Cell<Option<TypeId>>; MAX_REGIONS]);

impl Fresh for Claims {
    const FRESH: Self = Self([const { Cell::new(None) }; MAX_REGIONS]);
}

static CLAIMS: Local<Claims> = Local::new();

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
    let claim = &CLAIMS.get().0[usize::from(mapping.region) % MAX_REGIONS];
    if claim.get().is_some_and(|claimed| claimed != TypeId::of::<T>()) {
        return Err(Error::OtherType);
    }
    claim.set(Some(TypeId::of::<T>()));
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
