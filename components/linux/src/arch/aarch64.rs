//! AArch64.

use core::arch::{asm, global_asm};
use core::mem::offset_of;

use zerocopy::{FromBytes, FromZeros};

pub const NAME: &str = "aarch64";
pub const INSTRUCTION_LENGTH: usize = 4;
/// Floating point and Advanced SIMD. A PD cannot read the registers that would tell of more.
pub const HARDWARE_CAPABILITIES: u64 = 0b11;
/// How far below the stack pointer the executable may keep data.
pub const RED_ZONE: usize = 0;

#[derive(Clone, FromBytes)]
#[repr(C)]
pub struct Frame {
    x: [usize; 31],
    stack_pointer: usize,
    pub(super) resume: usize,
    flags: usize,
    /// The layer's own code uses vector registers.
    v: [u128; 32],
}

global_asm!(
    ".pushsection .text.microkit_futex_linux_gate, \"ax\"",
    ".balign 4",
    // A handler that returns comes here, by way of the supervisor.
    "microkit_futex_linux_sigreturn:",
    "mov x8, #139",
    "stp x16, x30, [sp, #-16]",
    "adr x30, microkit_futex_linux_jump",
    ".globl microkit_futex_linux_gate",
    "microkit_futex_linux_gate:",
    "adrp x16, {own}",
    "ldr x16, [x16, :lo12:{own}]",
    "stp x0, x1, [x16]; stp x2, x3, [x16, #16]; stp x4, x5, [x16, #32]; stp x6, x7, [x16, #48]",
    "stp x8, x9, [x16, #64]; stp x10, x11, [x16, #80]; stp x12, x13, [x16, #96]",
    "stp x14, x15, [x16, #112]; stp x18, x19, [x16, #144]; stp x20, x21, [x16, #160]",
    "stp x22, x23, [x16, #176]; stp x24, x25, [x16, #192]; stp x26, x27, [x16, #208]",
    "stp x28, x29, [x16, #224]",
    "ldp x1, x2, [sp, #-16]; mov x3, sp; mrs x4, nzcv",
    "stp x1, x17, [x16, #128]; stp x2, x3, [x16, #240]; stp x30, x4, [x16, #256]",
    "add x1, x16, #{v}",
    "st1 {{v0.2d-v3.2d}}, [x1], #64; st1 {{v4.2d-v7.2d}}, [x1], #64",
    "st1 {{v8.2d-v11.2d}}, [x1], #64; st1 {{v12.2d-v15.2d}}, [x1], #64",
    "st1 {{v16.2d-v19.2d}}, [x1], #64; st1 {{v20.2d-v23.2d}}, [x1], #64",
    "st1 {{v24.2d-v27.2d}}, [x1], #64; st1 {{v28.2d-v31.2d}}, [x1]",
    "adrp x1, {own}+8; ldr x1, [x1, :lo12:{own}+8]; mov sp, x1",
    "mov x19, x16; mov x0, x16; bl {dispatch}; mov x0, x19",
    ".globl microkit_futex_linux_resume",
    "microkit_futex_linux_resume:",
    "add x1, x0, #{v}",
    "ld1 {{v0.2d-v3.2d}}, [x1], #64; ld1 {{v4.2d-v7.2d}}, [x1], #64",
    "ld1 {{v8.2d-v11.2d}}, [x1], #64; ld1 {{v12.2d-v15.2d}}, [x1], #64",
    "ld1 {{v16.2d-v19.2d}}, [x1], #64; ld1 {{v20.2d-v23.2d}}, [x1], #64",
    "ld1 {{v24.2d-v27.2d}}, [x1], #64; ld1 {{v28.2d-v31.2d}}, [x1]",
    "ldp x1, x17, [x0, #128]; ldp x2, x3, [x0, #240]; ldp x30, x4, [x0, #256]",
    "mov sp, x3; stp x1, x2, [sp, #-16]; msr nzcv, x4",
    "ldp x2, x3, [x0, #16]; ldp x4, x5, [x0, #32]; ldp x6, x7, [x0, #48]; ldp x8, x9, [x0, #64]",
    "ldp x10, x11, [x0, #80]; ldp x12, x13, [x0, #96]; ldp x14, x15, [x0, #112]",
    "ldp x18, x19, [x0, #144]; ldp x20, x21, [x0, #160]; ldp x22, x23, [x0, #176]",
    "ldp x24, x25, [x0, #192]; ldp x26, x27, [x0, #208]; ldp x28, x29, [x0, #224]",
    "ldp x0, x1, [x0]",
    "ret",
    // The rest of a stub, for an address that has none. Any branch may overwrite x16.
    ".globl microkit_futex_linux_jump, microkit_futex_linux_sigreturn",
    "microkit_futex_linux_jump:",
    "ldp x16, x30, [sp, #-16]; br x16",
    // Gives a number and 1; or 0 if the generator is busy; or, after a trap, 2 if there is none.
    ".globl microkit_futex_linux_random, microkit_futex_linux_no_random",
    "microkit_futex_linux_random:",
    "mrs x0, s3_3_c2_c4_0; cset x1, ne; ret",
    "microkit_futex_linux_no_random:",
    "mov x1, #2; ret",
    ".popsection",
    own = sym super::OWN,
    dispatch = sym crate::dispatch::dispatch,
    v = const offset_of!(Frame, v),
);

#[repr(C)]
struct Drawn {
    number: u64,
    status: u64,
}

unsafe extern "C" {
    fn microkit_futex_linux_jump();
    fn microkit_futex_linux_sigreturn();
    safe fn microkit_futex_linux_random() -> Drawn;
    fn microkit_futex_linux_no_random();
}

/// Where a handler returns to: `mov x8, #139` and `svc #0`. An unwinder knows a signal's frame by these
/// very instructions. They must never reach seL4, so they are data, and fetching them traps.
#[unsafe(link_section = ".data.microkit_futex_return")]
static RETURN_FROM_HANDLER: [u32; 2] = [0xd280_1168, 0xd400_0001];

/// Where a thread goes on after one of the layer's own traps.
pub fn after_trap(pc: usize) -> Option<usize> {
    if pc == RETURN_FROM_HANDLER.as_ptr().addr() {
        Some(microkit_futex_linux_sigreturn as *const () as usize)
    } else {
        (pc == microkit_futex_linux_random as *const () as usize)
            .then_some(microkit_futex_linux_no_random as *const () as usize)
    }
}

/// A PD cannot read the register that says so, and must try the instruction.
pub fn has_generator() -> bool {
    microkit_futex_linux_random().status != 2
}

/// A number from the CPU's generator, unless that is busy.
pub fn random() -> Option<u64> {
    let Drawn { number, status } = microkit_futex_linux_random();
    (status == 1).then_some(number)
}

pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the instruction only reads a register.
    unsafe { asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nomem, nostack)) };
    pointer
}

pub fn set_thread_pointer(pointer: usize) {
    // SAFETY: the layer has no thread-locals.
    unsafe { asm!("msr tpidr_el0, {}", in(reg) pointer, options(nomem, nostack)) };
}

/// Linux's `sigcontext`, with one record in its reserved space.
#[derive(FromBytes)]
#[repr(C, align(16))]
pub struct Machine {
    fault_address: usize,
    x: [usize; 31],
    stack_pointer: usize,
    pc: usize,
    flags: usize,
    padding: usize,
    vector_magic_and_size: [u32; 2],
    float_status: u32,
    float_control: u32,
    v: [u128; 32],
    /// Zeros end the records.
    rest: [u8; 4096 - 528],
}

impl Frame {
    pub fn number(&self) -> usize {
        self.x[8]
    }

    pub fn arguments(&self) -> [usize; 6] {
        core::array::from_fn(|index| self.x[index])
    }

    pub fn set_result(&mut self, result: usize) {
        self.x[0] = result;
    }

    pub fn stack_pointer(&self) -> usize {
        self.stack_pointer
    }

    pub fn set_stack_pointer(&mut self, address: usize) {
        self.stack_pointer = address;
    }

    pub fn frame_pointer_and_link(&self) -> [usize; 2] {
        [self.x[29], self.x[30]]
    }

    pub fn jump(&mut self, pc: usize) {
        (self.x[16], self.resume) = (pc, microkit_futex_linux_jump as *const () as usize);
    }

    pub(super) fn jump_target(&self) -> usize {
        self.x[16]
    }

    /// Calls `handler` on the stack that ends at `top`, which is the stack pointer again when
    /// the handler has returned.
    pub fn call_handler(
        &mut self,
        handler: usize,
        arguments: [usize; 3],
        restorer: Option<usize>,
        top: usize,
    ) {
        self.x[..3].copy_from_slice(&arguments);
        self.x[30] = restorer.unwrap_or(RETURN_FROM_HANDLER.as_ptr().addr());
        self.stack_pointer = top;
        self.jump(handler);
    }

    pub fn save(&self, machine: &mut Machine) {
        let (status, control): (u64, u64);
        // SAFETY: the instructions only read registers, which the layer has left alone.
        unsafe { asm!("mrs {}, fpsr", "mrs {}, fpcr", out(reg) status, out(reg) control) };
        machine.zero();
        (machine.x, machine.v, machine.flags) = (self.x, self.v, self.flags);
        (machine.stack_pointer, machine.pc) = (self.stack_pointer, self.pc());
        machine.vector_magic_and_size = [0x4650_8001, 528];
        (machine.float_status, machine.float_control) = (status as u32, control as u32);
    }

    pub fn restore(&mut self, machine: &Machine) {
        let (status, control) = (u64::from(machine.float_status), u64::from(machine.float_control));
        // SAFETY: the layer does no floating-point arithmetic.
        unsafe { asm!("msr fpsr, {}", "msr fpcr, {}", in(reg) status, in(reg) control) };
        (self.x, self.v, self.flags) = (machine.x, machine.v, machine.flags);
        self.stack_pointer = machine.stack_pointer;
        self.set_pc(machine.pc);
    }
}
