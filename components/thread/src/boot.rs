//! Where every PD of the program starts when the system boots.

use core::ffi::{c_char, c_int};
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use microkit_futex::threads;
use microkit_futex_abi::program::SUPERVISOR;
use microkit_futex_abi::relay::RELAY;

use crate::program::{self, LINKED, program};
use crate::record::{IN_USE, RECORDS};
use crate::{abort, arguments, cpu, libmicrokit, relay, start, supervisor};

unsafe extern "C" {
    fn main(count: c_int, arguments: *mut *mut c_char, environment: *mut *mut c_char) -> c_int;
}

cpu::entry_point!("microkit_futex_boot", boot);

extern "C" fn boot(stack_top: usize) -> ! {
    libmicrokit::prepare_pd(stack_top);
    match program().index {
        // Without `wire --threads` there is no stack to move to and nobody to tell.
        _ if program::capacity() == 0 => microkit_futex_kernel::sel4::trap(),
        SUPERVISOR => supervisor::serve(),
        RELAY => relay::serve(),
        0 => start_first_thread(),
        _ => supervisor::idle(),
    }
}

fn start_first_thread() -> ! {
    if RECORDS[0].stack.load(Relaxed) != 0 {
        abort(format_args!("was restarted, but a threaded program runs only once"));
    }
    for setvar in program().setvars.iter().take_while(|setvar| setvar.address != 0) {
        let word = ptr::with_exposed_provenance_mut::<u64>(setvar.address as usize);
        // SAFETY: `wire` found a word of the program's data there, and no code has yet seen it.
        unsafe { word.write_unaligned(setvar.value) };
    }
    for record in &RECORDS[..program::capacity()] {
        record.priority.store(program::initial_priority(), Relaxed);
    }
    threads::declare(&threads::Hooks { exit: crate::exit, owns: program::owns });
    RECORDS[0].state.store(IN_USE, Relaxed);
    start::describe(0, None);
    // SAFETY: the thread has just started.
    unsafe { start::enter(run_main) }
}

extern "C" fn run_main() -> ! {
    // As under glibc, a constructor may take what `main` takes.
    type Constructor = extern "C" fn(c_int, *mut *mut c_char, *mut *mut c_char);
    let constructors = ptr::with_exposed_provenance::<Constructor>(LINKED.constructors);
    // On this stack, since C lets a program change its arguments and pass them to other threads.
    let mut name = program().name;
    let mut only_name = [name.as_mut_ptr().cast(), ptr::null_mut()];
    // SAFETY: `wire` keeps the name short enough to end in a zero, and nothing uses this stack again.
    let (count, arguments, environment) = unsafe { arguments::prepare(only_name.as_mut_ptr()) };
    // SAFETY: the linker made the table.
    unsafe {
        for number in 0..LINKED.constructor_count {
            constructors.add(number).read()(count, arguments, environment);
        }
        crate::end::exit(main(count, arguments, environment))
    }
}
