//! What differs by architecture: entry points, the thread pointer, and switching stacks.

use core::arch::{asm, global_asm};

use crate::program::LINKED;

/// Defines a symbol at which a PD can start. It passes the stack pointer to `$function`.
macro_rules! entry_point {
    ($symbol:literal, $function:path) => {
        core::arch::global_asm!(
            concat!(".pushsection .text.", $symbol, ", \"ax\""),
            concat!(".globl ", $symbol),
            ".balign 4",
            concat!($symbol, ":"),
            $crate::cpu::enter!(),
            ".popsection",
            function = sym $function,
        );
    };
}
pub(crate) use entry_point;

#[cfg(target_arch = "aarch64")]
macro_rules! enter {
    () => {
        "mov x0, sp; b {function}"
    };
}
#[cfg(target_arch = "riscv64")]
macro_rules! enter {
    () => {
        ".option push; .option norelax; lla gp, __global_pointer$; .option pop
         mv a0, sp; tail {function}"
    };
}
#[cfg(target_arch = "x86_64")]
macro_rules! enter {
    () => {
        "cld; mov rdi, rsp; call {function}"
    };
}
pub(crate) use enter;

// The linker script measures both sections, so neither may be missing.
global_asm!(
    ".pushsection .tdata.microkit_futex, \"awT\", @progbits; .balign 8; .zero 8; .popsection",
    ".pushsection .tbss.microkit_futex, \"awT\", @nobits; .balign 8; .zero 8; .popsection",
);

/// Gives the calling thread fresh thread-locals just below `top`, and returns where they begin.
///
/// # Safety
/// Nothing else uses that memory, and nothing refers to the thread's old thread-locals.
pub(crate) unsafe fn install_thread_locals(top: *mut u8) -> *mut u8 {
    /// The room that each ABI keeps at the thread pointer. Compilers read x86's up to offset 0x30.
    const HEADER: usize = if cfg!(target_arch = "x86_64") { 64 } else { 16 };
    let alignment = LINKED.tls_alignment;
    let size = (LINKED.tls_size + alignment - 1) & !(alignment - 1);
    let variables = top.map_addr(|top| (top - HEADER - size) & !(alignment - 1));
    let below = variables.wrapping_sub(HEADER.max(alignment));
    let image = core::ptr::with_exposed_provenance(LINKED.tls_image);

    // SAFETY: the image is the linker's, and the rest is the memory that the caller gave. Each
    // architecture's thread pointer is where its ELF ABI has it.
    unsafe {
        variables.copy_from_nonoverlapping(image, LINKED.tls_image_size);
        variables.add(LINKED.tls_zeros).write_bytes(0, LINKED.tls_size - LINKED.tls_zeros);
        #[cfg(target_arch = "aarch64")]
        asm!("msr tpidr_el0, {}", in(reg) below, options(nostack));
        #[cfg(target_arch = "riscv64")]
        asm!("mv tp, {}", in(reg) variables, options(nostack));
        #[cfg(target_arch = "x86_64")]
        {
            // x86-64 keeps the thread pointer's own value at the thread pointer.
            let pointer = variables.add(size);
            pointer.cast::<*mut u8>().write(pointer);
            set_fs_base(pointer);
        }
    }
    below
}

/// seL4 saves a thread's FS base when the thread enters the kernel. If another core acts on the thread
/// just then, the kernel skips that and later restores the old value. So the new one is safe only once
/// it has come through a system call. A PD's threads all have the same one, so only its first pays.
///
/// # Safety
/// Nothing refers to the thread's old thread-locals.
#[cfg(target_arch = "x86_64")]
pub unsafe fn set_fs_base(pointer: *mut u8) {
    loop {
        let found: *mut u8;
        // SAFETY: the instruction only reads a register.
        unsafe { asm!("rdfsbase {}", out(reg) found, options(nostack)) };
        if found == pointer {
            return;
        }
        // SAFETY: nothing refers to the old thread-locals.
        unsafe { asm!("wrfsbase {}", in(reg) pointer, options(nostack)) };
        // Any request will do, whereas a yield would give up the thread's budget.
        microkit_futex::priority::effective();
    }
}

/// Leaves the present stack for good, and runs `function` on the one that ends at `top`.
///
/// # Safety
/// Nothing else uses that stack.
pub(crate) unsafe fn run_on_stack(top: *mut u8, function: extern "C" fn() -> !) -> ! {
    let top = top.map_addr(|top| top & !15);
    // SAFETY: the stack is aligned and free, and nothing returns to the old one. A frame pointer of
    // zero tells a debugger where the stack ends.
    unsafe {
        #[cfg(target_arch = "aarch64")]
        asm!("mov sp, x0", "mov x29, xzr", "blr x1", in("x0") top, in("x1") function,
            options(noreturn));
        #[cfg(target_arch = "riscv64")]
        asm!("mv sp, a0", "mv fp, zero", "jalr a1", in("a0") top, in("a1") function,
            options(noreturn));
        #[cfg(target_arch = "x86_64")]
        asm!("mov rsp, rdi", "xor ebp, ebp", "call rsi", in("rdi") top, in("rsi") function,
            options(noreturn));
    }
}

/// The floating-point rounding mode and exception flags, which a thread takes from its creator.
pub(crate) fn float_environment() -> u64 {
    let mut state = 0_u64;
    // SAFETY: the instructions write only to `state`.
    unsafe {
        #[cfg(target_arch = "aarch64")]
        asm!("mrs {0}, fpcr", "mrs {1}, fpsr", "orr {0}, {0}, {1}, lsl 32", inout(reg) state,
            out(reg) _, options(nostack));
        #[cfg(target_arch = "riscv64")]
        asm!("csrr {}, 0x003", inout(reg) state, options(nostack));
        #[cfg(target_arch = "x86_64")]
        asm!("stmxcsr [{0}]", "fnstcw [{0} + 4]", in(reg) &raw mut state, options(nostack));
    }
    state
}

/// Takes a value from [`float_environment`].
pub(crate) fn set_float_environment(state: u64) {
    // SAFETY: another thread of the program ran in this environment, and no floating-point value is
    // live yet.
    unsafe {
        #[cfg(target_arch = "aarch64")]
        asm!("msr fpcr, {}", "msr fpsr, {}", in(reg) state & 0xffff_ffff, in(reg) state >> 32,
            options(nostack));
        #[cfg(target_arch = "riscv64")]
        asm!("csrw 0x003, {}", in(reg) state, options(nostack));
        #[cfg(target_arch = "x86_64")]
        asm!("fninit", "ldmxcsr [{0}]", "fldcw [{0} + 4]", in(reg) &raw const state,
            options(nostack));
    }
}
