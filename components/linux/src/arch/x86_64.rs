//! x86-64.

use core::arch::x86_64::__cpuid;
use core::arch::{asm, global_asm};

use zerocopy::{FromBytes, FromZeros};

use crate::user;

pub const NAME: &str = "x86_64";
pub const INSTRUCTION_LENGTH: usize = 2;
/// Programs ask `cpuid` instead.
pub const HARDWARE_CAPABILITIES: u64 = 0;
/// How far below the stack pointer the executable may keep data.
pub const RED_ZONE: usize = 128;

const R8: usize = 0;
const R9: usize = 1;
const R10: usize = 2;
const RDI: usize = 8;
const RSI: usize = 9;
const RBP: usize = 10;
const RDX: usize = 12;
const RAX: usize = 13;
const RSP: usize = 15;
const DIRECTION_FLAG: usize = 1 << 10;

/// The layer's own code uses no vector register, so the gate saves none. As on Linux, a call overwrites
/// `rcx` and `r11`.
#[derive(Clone, FromBytes)]
#[repr(C)]
pub struct Frame {
    /// In the order of Linux's `sigcontext`.
    general: [usize; 16],
    pub(super) resume: usize,
    flags: usize,
}

global_asm!(
    ".pushsection .text.microkit_futex_linux_gate, \"ax\"",
    ".globl microkit_futex_linux_gate",
    "microkit_futex_linux_gate:",
    "mov r11, [rip + {own}]",
    "mov [r11], r8; mov [r11 + 8], r9; mov [r11 + 16], r10; mov [r11 + 32], r12",
    "mov [r11 + 40], r13; mov [r11 + 48], r14; mov [r11 + 56], r15; mov [r11 + 64], rdi",
    "mov [r11 + 72], rsi; mov [r11 + 80], rbp; mov [r11 + 88], rbx; mov [r11 + 96], rdx",
    "mov [r11 + 104], rax; mov [r11 + 120], rsp; mov [r11 + 128], rcx",
    "mov rsp, [rip + {own} + 8]; pushfq; pop qword ptr [r11 + 136]; cld",
    "mov rbx, r11; mov rdi, r11; call {dispatch}; mov rdi, rbx",
    ".globl microkit_futex_linux_resume",
    "microkit_futex_linux_resume:",
    "mov r11, rdi; push qword ptr [r11 + 136]; popfq",
    "mov r8, [r11]; mov r9, [r11 + 8]; mov r10, [r11 + 16]; mov r12, [r11 + 32]",
    "mov r13, [r11 + 40]; mov r14, [r11 + 48]; mov r15, [r11 + 56]; mov rdi, [r11 + 64]",
    "mov rsi, [r11 + 72]; mov rbp, [r11 + 80]; mov rbx, [r11 + 88]; mov rdx, [r11 + 96]",
    "mov rax, [r11 + 104]; mov rsp, [r11 + 120]; mov rcx, [r11 + 128]",
    "jmp rcx",
    ".popsection",
    own = sym super::OWN,
    dispatch = sym crate::dispatch::dispatch,
);

/// A handler returns to the C library's own restorer here, so the layer plans no traps.
pub fn after_trap(_: usize) -> Option<usize> {
    None
}

#[allow(unused_unsafe, reason = "older compilers require it")]
pub fn has_generator() -> bool {
    const HAS_RDRAND: u32 = 1 << 30;
    // SAFETY: every x86-64 CPU has `cpuid`.
    unsafe { __cpuid(1) }.ecx & HAS_RDRAND != 0
}

/// A number from the CPU's generator, unless that is busy.
pub fn random() -> Option<u64> {
    let (number, is_ready): (u64, u8);
    // SAFETY: the instruction changes only registers, or else traps.
    unsafe { asm!("rdrand {}", "setc {}", out(reg) number, out(reg_byte) is_ready) };
    (is_ready != 0).then_some(number)
}

pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the instruction only reads a register.
    unsafe { asm!("rdfsbase {}", out(reg) pointer, options(nomem, nostack)) };
    pointer
}

pub fn set_thread_pointer(pointer: usize) {
    // SAFETY: the layer has no thread-locals.
    unsafe {
        microkit_futex_thread::foreign::set_fs_base(core::ptr::without_provenance_mut(pointer))
    };
}

/// Linux's `sigcontext`.
#[derive(FromBytes)]
#[repr(C)]
pub struct Machine {
    general: [usize; 16],
    pc: usize,
    flags: usize,
    segments_and_fault: [usize; 5],
    floats: usize,
    reserved: [usize; 8],
}

/// What `fxsave` writes. The SDK's kernels enable no wider registers.
#[derive(FromBytes)]
#[repr(C, align(16))]
pub struct Floats([u8; 512]);

impl Frame {
    pub fn number(&self) -> usize {
        self.general[RAX]
    }

    pub fn arguments(&self) -> [usize; 6] {
        [RDI, RSI, RDX, R10, R8, R9].map(|index| self.general[index])
    }

    pub fn set_result(&mut self, result: usize) {
        self.general[RAX] = result;
    }

    pub fn stack_pointer(&self) -> usize {
        self.general[RSP]
    }

    pub fn set_stack_pointer(&mut self, address: usize) {
        self.general[RSP] = address;
    }

    pub fn frame_pointer_and_link(&self) -> [usize; 2] {
        [self.general[RBP], 0]
    }

    pub fn jump(&mut self, pc: usize) {
        self.resume = pc;
    }

    pub(super) fn jump_target(&self) -> usize {
        self.resume
    }

    /// Calls `handler` on the stack that ends at `top`, which is the stack pointer again when the handler
    /// has returned.
    pub fn call_handler(
        &mut self,
        handler: usize,
        arguments: [usize; 3],
        restorer: Option<usize>,
        top: usize,
    ) {
        [self.general[RDI], self.general[RSI], self.general[RDX]] = arguments;
        (self.general[RAX], self.general[RSP]) = (0, top - 8);
        // The context above `top` has just been written, so this cannot be the first page.
        let _ = user::write(top - 8, restorer.unwrap_or(0));
        self.flags &= !DIRECTION_FLAG;
        self.jump(handler);
    }

    pub fn save(&self, machine: &mut Machine, floats: &mut Floats) {
        machine.zero();
        (machine.general, machine.pc, machine.flags) = (self.general, self.pc(), self.flags);
        machine.floats = (&raw mut *floats).expose_provenance();
        // SAFETY: the area is aligned and large enough. A handler starts with an empty x87 stack.
        unsafe { asm!("fxsave64 [{}]", "fninit", in(reg) floats) };
    }

    pub fn restore(&mut self, machine: &Machine) {
        (self.general, self.flags) = (machine.general, machine.flags);
        self.set_pc(machine.pc);
        if machine.floats != 0 {
            // SAFETY: the layer keeps nothing in these registers.
            unsafe { asm!("fxrstor64 [{}]", in(reg) machine.floats) };
        }
    }
}
