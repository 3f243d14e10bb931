//! On x86-64, seL4 forgets a new thread pointer if another core acts on the thread at its next system call.

use core::arch::asm;
use core::sync::atomic::{AtomicBool, Ordering::SeqCst};

use microkit_futex::priority;
use microkit_futex_thread::{self as native, Options};

crate::cases! { a_new_thread_keeps_its_thread_pointer }

static HAS_LOOKED: AtomicBool = AtomicBool::new(false);

/// Returns the thread pointer that it has after a system call. It leaves a wrong one behind, so that
/// the next thread in its PD has to set its own, as only the first one usually does.
extern "C" fn look(_: usize) -> usize {
    let pointer;
    priority::effective();
    // SAFETY: no Rust code here has thread-locals.
    unsafe { asm!("rdfsbase {}", out(reg) pointer) };
    HAS_LOOKED.store(true, SeqCst);
    // SAFETY: as above.
    unsafe { asm!("wrfsbase {}", in(reg) 0_usize) };
    pointer
}

fn a_new_thread_keeps_its_thread_pointer() {
    for _ in 0..100 {
        HAS_LOOKED.store(false, SeqCst);
        let reserved = native::reserve(1 << (pd::cores() - 1)).unwrap();
        // SAFETY: the function is safe to call anywhere.
        let thread = unsafe { reserved.start(&Options::default(), look, 0) }.unwrap();
        // Each change stalls the thread if it is running on another core.
        for priority in [101, 102].into_iter().cycle().take_while(|_| !HAS_LOOKED.load(SeqCst)) {
            thread.set_priority(priority).unwrap();
        }
        assert_ne!(thread.join(), Ok(0));
    }
}
