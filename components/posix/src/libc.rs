//! What this crate calls in the C library, or in `libc/glue.c`.

use core::ffi::{c_int, c_void};

unsafe extern "C" {
    pub safe fn malloc(size: usize) -> *mut u8;
    pub fn free(block: *mut u8);
    pub fn sbrk(increment: isize) -> *mut u8;
    /// The calling thread's storage for its `local::ThreadState`.
    #[link_name = "__mfutex_local_storage"]
    pub safe fn local_storage() -> *mut c_void;
    /// Sets `errno`, and returns -1.
    #[link_name = "__mfutex_fail"]
    pub safe fn fail(error: c_int) -> c_int;
}
