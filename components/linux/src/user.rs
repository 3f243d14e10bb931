//! The executable's memory, and the result of a call.
//!
//! The layer shares an address space with the executable, so it has nothing to protect. An address in
//! the first page gives `EFAULT`. Any other that is not mapped faults, and is reported like a fault of
//! the executable's own.

use core::ffi::CStr;
use core::{ptr, slice};

use linux_raw_sys::errno::{EFAULT, EINVAL};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub const PAGE: usize = microkit_futex_abi::PAGE_SIZE;

/// A call's result, or one of Linux's error numbers.
pub type Result<T = usize> = core::result::Result<T, u32>;

pub fn require(condition: bool, errno: u32) -> Result<()> {
    if condition { Ok(()) } else { Err(errno) }
}

pub fn errno(error: microkit_futex::Error) -> u32 {
    microkit_futex::linux::errno(error).cast_unsigned()
}

pub fn pointer<T>(address: usize) -> Result<*mut T> {
    require(address.cast_signed() >= PAGE as isize, EFAULT)?;
    Ok(ptr::with_exposed_provenance_mut(address))
}

pub fn read<T: FromBytes>(address: usize) -> Result<T> {
    // SAFETY: the executable passed the address for this, and any bytes are a `T`.
    Ok(unsafe { pointer::<T>(address)?.read_unaligned() })
}

/// [`read`] for an argument that may be null.
pub fn read_optional<T: FromBytes>(address: usize) -> Result<Option<T>> {
    (address != 0).then(|| read(address)).transpose()
}

/// Returns 0, which is the result of most calls that write.
pub fn write<T>(address: usize, value: T) -> Result {
    // SAFETY: the executable passed the address for this.
    unsafe { pointer::<T>(address)?.write_unaligned(value) };
    Ok(0)
}

/// [`write`] for an argument that may be null.
pub fn write_optional<T>(address: usize, value: T) -> Result {
    if address == 0 { Ok(0) } else { write(address, value) }
}

/// An array of the executable's, for the length of this call.
pub fn array<'a, T: FromBytes + Immutable>(address: usize, count: usize) -> Result<&'a [T]> {
    // SAFETY: the executable passed the array for this.
    Ok(unsafe { slice::from_raw_parts(start_of(address, count)?, count) })
}

/// [`array`] for one that the call fills.
pub fn array_mut<'a, T: FromBytes + IntoBytes>(
    address: usize,
    count: usize,
) -> Result<&'a mut [T]> {
    // SAFETY: the executable passed the array for this.
    Ok(unsafe { slice::from_raw_parts_mut(start_of(address, count)?, count) })
}

fn start_of<T>(address: usize, count: usize) -> Result<*mut T> {
    if count == 0 {
        return Ok(ptr::dangling_mut());
    }
    require(count <= isize::MAX as usize / size_of::<T>(), EINVAL)?;
    pointer::<T>(address).and_then(|start| require(start.is_aligned(), EFAULT).map(|()| start))
}

/// A string of the executable's, without its final zero.
pub fn string<'a>(address: usize) -> Result<&'a [u8]> {
    // SAFETY: the executable passed a string.
    Ok(unsafe { CStr::from_ptr(pointer(address)?) }.to_bytes())
}
