//! RISC-V.

use core::arch::{asm, global_asm};

use zerocopy::{FromBytes, FromZeros};

pub const NAME: &str = "riscv64";
pub const INSTRUCTION_LENGTH: usize = 4;
/// A bit for each of the letters I, M, A, F, D and C.
pub const HARDWARE_CAPABILITIES: u64 = 0x112d;
/// How far below the stack pointer the executable may keep data.
pub const RED_ZONE: usize = 0;

const RA: usize = 1;
const SP: usize = 2;
const T0: usize = 5;
const FP: usize = 8;
const A0: usize = 10;
const A7: usize = 17;

/// The layer's own code uses no floating-point register, so the gate saves none.
#[derive(Clone, FromBytes)]
#[repr(C)]
pub struct Frame {
    /// By their numbers, so the first is unused.
    x: [usize; 32],
    pub(super) resume: usize,
}

/// An instruction for each register but `x0`, `sp` and `t0`.
macro_rules! for_most_registers {
    ($instruction:literal) => {
        concat!(
            ".irp n, 1,3,4,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n",
            $instruction,
            "\n.endr"
        )
    };
}

/// Moves every floating-point register to or from the array at the operand 0.
macro_rules! for_floats {
    ($instruction:literal) => {
        concat!(
            ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n",
            $instruction,
            " f\\n, 8*\\n({0})\n.endr"
        )
    };
}

global_asm!(
    ".pushsection .text.microkit_futex_linux_gate, \"ax\"",
    ".option push; .option norelax; .balign 4",
    // A handler that returns comes here, by way of the supervisor.
    "microkit_futex_linux_sigreturn:",
    "li a7, 139; sd t0, -8(sp); lla t0, microkit_futex_linux_jump",
    ".globl microkit_futex_linux_gate",
    "microkit_futex_linux_gate:",
    "sd t0, -16(sp); ld t0, {own}",
    for_most_registers!("sd x\\n, 8*\\n(t0)"),
    "ld t1, -8(sp); ld t2, -16(sp); sd sp, 16(t0); sd t1, 40(t0); sd t2, 256(t0)",
    "ld sp, {own}+8; mv s1, t0; mv a0, t0; call {dispatch}; mv a0, s1",
    ".globl microkit_futex_linux_resume",
    "microkit_futex_linux_resume:",
    "mv t0, a0; ld sp, 16(t0); ld t1, 40(t0); sd t1, -8(sp)",
    for_most_registers!("ld x\\n, 8*\\n(t0)"),
    "ld t0, 256(t0); jr t0",
    // The rest of a stub, for an address that has none. Any call may overwrite t0.
    ".globl microkit_futex_linux_jump, microkit_futex_linux_sigreturn",
    "microkit_futex_linux_jump:",
    "ld t0, -8(sp); jr t0",
    ".option pop",
    ".popsection",
    own = sym super::OWN,
    dispatch = sym crate::dispatch::dispatch,
);

unsafe extern "C" {
    fn microkit_futex_linux_jump();
    fn microkit_futex_linux_sigreturn();
}

/// Where a handler returns to: `li a7, 139` and `ecall`. An unwinder knows a signal's frame by these very
/// instructions. They must never reach seL4, so they are data, and fetching them traps.
#[unsafe(link_section = ".data.microkit_futex_return")]
static RETURN_FROM_HANDLER: [u32; 2] = [0x08b0_0893, 0x0000_0073];

/// Where a thread goes on after one of the layer's own traps.
pub fn after_trap(pc: usize) -> Option<usize> {
    (pc == RETURN_FROM_HANDLER.as_ptr().addr())
        .then_some(microkit_futex_linux_sigreturn as *const () as usize)
}

/// User mode has none.
pub fn has_generator() -> bool {
    false
}

pub fn random() -> Option<u64> {
    None
}

/// Linux's `sigcontext`.
#[derive(FromBytes)]
#[repr(C, align(16))]
pub struct Machine {
    /// The program counter, and then the registers from `x1`.
    x: [usize; 32],
    f: [u64; 32],
    float_control: usize,
    /// Room for quadruple precision.
    rest: [u64; 33],
}

impl Frame {
    pub fn number(&self) -> usize {
        self.x[A7]
    }

    pub fn arguments(&self) -> [usize; 6] {
        core::array::from_fn(|index| self.x[A0 + index])
    }

    pub fn set_result(&mut self, result: usize) {
        self.x[A0] = result;
    }

    pub fn stack_pointer(&self) -> usize {
        self.x[SP]
    }

    pub fn set_stack_pointer(&mut self, address: usize) {
        self.x[SP] = address;
    }

    /// The thread pointer is an ordinary register here, which a new thread has from its creator's frame.
    pub fn set_thread_pointer(&mut self, pointer: usize) {
        self.x[4] = pointer;
    }

    pub fn frame_pointer_and_link(&self) -> [usize; 2] {
        [self.x[FP], self.x[RA]]
    }

    pub fn jump(&mut self, pc: usize) {
        (self.x[T0], self.resume) = (pc, microkit_futex_linux_jump as *const () as usize);
    }

    pub(super) fn jump_target(&self) -> usize {
        self.x[T0]
    }

    /// Calls `handler` on the stack that ends at `top`, which is the stack pointer again when the handler
    /// has returned.
    pub fn call_handler(
        &mut self,
        handler: usize,
        arguments: [usize; 3],
        _: Option<usize>,
        top: usize,
    ) {
        self.x[A0..][..3].copy_from_slice(&arguments);
        (self.x[RA], self.x[SP]) = (RETURN_FROM_HANDLER.as_ptr().addr(), top);
        self.jump(handler);
    }

    pub fn save(&self, machine: &mut Machine) {
        machine.zero();
        machine.x = self.x;
        machine.x[0] = self.pc();
        // SAFETY: the instructions write only to the array.
        unsafe {
            asm!(for_floats!("fsd"), "frcsr {1}", in(reg) &raw mut machine.f, out(reg) machine.float_control);
        }
    }

    pub fn restore(&mut self, machine: &Machine) {
        self.x = machine.x;
        self.set_pc(machine.x[0]);
        // SAFETY: the layer keeps nothing in these registers. They are not declared as changed, since the
        // compiler would then put the old values of some back.
        unsafe {
            asm!(for_floats!("fld"), "fscsr {1}", in(reg) &machine.f, in(reg) machine.float_control);
        }
    }
}
