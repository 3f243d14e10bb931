//! What differs by architecture. Each has a `Frame` of saved registers, the gate that fills it, the
//! `Machine` part of a signal's context, and the CPU's random numbers.

#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "riscv64", path = "riscv64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
mod cpu;

pub use cpu::*;
use microkit_futex_kernel::constants::STACK_TOP_TO_IPC_BUFFER;
use microkit_futex_kernel::sel4::ipc_buffer;

use crate::launch::{self, CALL_LENGTH};

/// The length of the instruction with which a stub saves registers. A restart comes after it, since the
/// gate returns with those registers still saved.
const SAVE_LENGTH: usize = if cfg!(target_arch = "x86_64") { 0 } else { 4 };

/// The address of the thread's frame, and the top of the layer's stack. Each PD has its own copy, so
/// the gate finds them with no thread pointer.
#[unsafe(link_section = ".bss.microkit_futex_private")]
static mut OWN: [usize; 2] = [0; 2];

unsafe extern "C" {
    /// The second half of the gate: loads the registers from a frame, and goes to its `resume`.
    fn microkit_futex_linux_resume(frame: &Frame) -> !;
}

/// Leaves the layer for the first time in this thread. The gate saves its registers in `frame` again.
///
/// # Safety
/// The frame is the thread's own for its life, and the executable can go on from it.
pub unsafe fn enter(frame: &mut Frame) -> ! {
    let stack_top = ipc_buffer().addr() - STACK_TOP_TO_IPC_BUFFER as usize;
    // SAFETY: only this thread reaches its PD's copy.
    unsafe {
        (&raw mut OWN).write_volatile([(&raw mut *frame).expose_provenance(), stack_top]);
        microkit_futex_linux_resume(frame)
    }
}

impl Frame {
    /// Makes the call again when the executable goes on. Its result must not have been set.
    pub fn restart(&mut self) {
        self.resume -= CALL_LENGTH - SAVE_LENGTH;
    }

    /// Where the executable goes on, as it would be without stubs. A handler compares that with its own
    /// addresses, and an unwinder looks it up.
    pub fn pc(&self) -> usize {
        let after = || launch::site_of(self.resume.wrapping_sub(CALL_LENGTH));
        (launch::site_of(self.resume.wrapping_sub(SAVE_LENGTH))
            .or_else(|| after().map(|site| site + INSTRUCTION_LENGTH)))
        .unwrap_or_else(|| self.jump_target())
    }

    /// The reverse of [`pc`](Self::pc). A way through a stub keeps every register.
    pub fn set_pc(&mut self, pc: usize) {
        let after = || launch::call_of(pc.wrapping_sub(INSTRUCTION_LENGTH));
        match launch::call_of(pc)
            .map(|call| call + SAVE_LENGTH)
            .or_else(|| after().map(|call| call + CALL_LENGTH))
        {
            Some(resume) => self.resume = resume,
            None => self.jump(pc),
        }
    }
}
