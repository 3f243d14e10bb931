//! The one signal or IRQ acknowledgement that libmicrokit keeps back until the PD's next receive.

use core::arch::asm;

use crate::constants::SYS_SEND;
use crate::syscall::{Message, syscall};

/// The address of one of libmicrokit's variables, or null in a PD that has another runtime.
///
/// Stable Rust cannot declare a weak symbol, so this reads its address from a word of assembly.
macro_rules! weak_address {
    ($symbol:literal) => {{
        let address: usize;
        #[cfg(target_arch = "aarch64")]
        weak_address!($symbol, address, "adrp {0}, 2f", "ldr {0}, [{0}, :lo12:2f]");
        #[cfg(target_arch = "riscv64")]
        weak_address!($symbol, address, "ld {0}, 2f");
        #[cfg(target_arch = "x86_64")]
        weak_address!($symbol, address, "mov {0}, [rip + 2f]");
        address
    }};
    ($symbol:literal, $address:ident, $($load:literal),*) => {
        // SAFETY: it loads a constant that the linker fills in.
        unsafe {
            asm!($($load,)* concat!(".weak ", $symbol), ".pushsection .data.rel.ro, \"aw\"",
                ".balign 8", concat!("2: .8byte ", $symbol), ".popsection",
                out(reg) $address, options(pure, nomem, nostack, preserves_flags));
        }
    };
}

#[inline]
pub(crate) fn send() {
    let is_pending: *mut u8 =
        core::ptr::with_exposed_provenance_mut(weak_address!("microkit_have_signal"));
    // SAFETY: it is a `seL4_Bool`, and only the PD's own code uses it.
    if !is_pending.is_null() && unsafe { is_pending.read() } != 0 {
        // SAFETY: as above.
        unsafe { is_pending.write(0) };
        send_pending();
    }
}

#[cold]
fn send_pending() {
    let addresses = [weak_address!("microkit_signal_cap"), weak_address!("microkit_signal_msg")];
    // SAFETY: libmicrokit defines these two words beside the flag, which was found.
    let [cap_or_badge, info] =
        addresses.map(|at| unsafe { core::ptr::with_exposed_provenance::<u64>(at).read() });
    // SAFETY: neither a signal nor an acknowledgement changes this PD's memory.
    unsafe { syscall(SYS_SEND, Message { cap_or_badge, info, ..Message::default() }, 0, 0) };
}
