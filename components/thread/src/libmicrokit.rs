//! libmicrokit's variables, which `threads.ld` puts in each PD's private page.

use microkit_futex_kernel::constants::STACK_TOP_TO_IPC_BUFFER;

use crate::outgoing::send;
use crate::program::program;
use crate::relay::channels;

unsafe extern "C" {
    static mut __sel4_ipc_buffer: usize;
    static mut microkit_notifications: u64;
    static mut microkit_pps: u64;
    static mut microkit_have_signal: bool;
    static microkit_signal_cap: u64;
    static microkit_signal_msg: u64;
    safe static microkit_irqs: u64;
}

/// Sets up what libmicrokit would have, given the stack pointer with which the PD started.
///
/// The SDK's `microkit_notify` and `microkit_ppcall` refuse the channels that are not in its variables.
/// A call can go straight to a relay, but a notification must first say what it is for.
pub(crate) fn prepare_pd(stack_top: usize) {
    // SAFETY: the variables are private to this PD, whose thread has just started.
    unsafe {
        let (notifiable, callable) = (microkit_notifications, microkit_pps);
        prepare_thread(stack_top);
        if program().index == 0 {
            microkit_notifications = notifiable & !channels().relayed;
            microkit_pps |= callable & !channels().relayed;
        }
    }
}

/// [`prepare_pd`] for a thread that is not the first. Its PD may not have run since the system booted.
#[inline(always)]
pub(crate) fn prepare_thread(stack_top: usize) {
    // SAFETY: the variables are private to this PD, whose thread has just started.
    unsafe {
        __sel4_ipc_buffer = stack_top + STACK_TOP_TO_IPC_BUFFER as usize;
        (microkit_notifications, microkit_pps) = (0, channels().callable);
    }
}

/// This PD's own interrupts.
pub(crate) fn irqs() -> u64 {
    microkit_irqs
}

/// The channels on which this PD can make a call.
pub(crate) fn callable() -> u64 {
    // SAFETY: the variable is private to this PD, and nothing writes it once the thread has started.
    unsafe { microkit_pps }
}

/// Sends what `microkit_deferred_notify` or `microkit_deferred_irq_ack` has kept back.
pub(crate) fn send_deferred() {
    // SAFETY: only this thread uses the variables.
    unsafe {
        if microkit_have_signal {
            microkit_have_signal = false;
            send(microkit_signal_cap, microkit_signal_msg);
        }
    }
}
