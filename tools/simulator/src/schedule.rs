//! What decides who takes the next step.

use crate::description::PdId;
use crate::kernel::Kernel;

/// Spins with nothing changed, after which a system that awaits no alarm has hung.
pub const HANG_SPINS: u64 = 100_000;

/// What a PD is about to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Access,
    KernelCall,
    /// Wait for somebody else to change something.
    Spin,
    Yield,
    /// Compute for this many nanoseconds.
    Work(u64),
}

/// What a step turned out to do.
#[derive(Clone, Copy)]
pub enum Effect {
    /// Accessed the 64-bit word with this number, which is the same in every PD.
    Access { word: u64, changed: bool },
    /// Changed the kernel's state.
    Kernel,
    /// Learnt something from the kernel; this is its hash.
    Learnt(u64),
}

pub enum Next {
    Run(PdId),
    /// Nothing will ever change again.
    Hang,
    /// Another run has already covered whatever can follow.
    Covered,
}

pub trait Schedule {
    /// The running PD has reached a step.
    fn announce(&mut self, kernel: &mut Kernel, pd: PdId, step: Step);
    /// Lets time pass until some running PD takes the step that it announced.
    fn next(&mut self, kernel: &mut Kernel) -> Next;
    fn record(&mut self, pd: PdId, effect: Effect);
}
