//! What only the supervisor can read of a thread: its registers and its mailbox.

use core::ptr;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed};

use microkit_futex_abi::{MAX_WAIT_WORDS, Mailbox, Request};
use microkit_futex_kernel::constants::{
    CHILD_TCB_CAPS, IPC_MESSAGE_WORD, ONE_LABEL, ONE_WORD, SYS_CALL, TCB_READ_REGISTERS,
};
use microkit_futex_kernel::sel4::ipc_buffer;
use microkit_futex_kernel::syscall::{Message, syscall};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::memory;
use crate::program;

/// Zero if the system was wired by a release that lets a supervisor read no mailbox and no stack.
#[unsafe(export_name = "microkit_futex_mailboxes_v1")]
#[unsafe(link_section = ".bss.microkit_futex_private")]
static MAILBOXES: AtomicUsize = AtomicUsize::new(0);

/// Where `seL4_UserContext` has the program counter, the stack pointer, the frame pointer, the link
/// register and a system call's number. x86-64 has no link register, so its place is the first again.
const REGISTERS: [usize; 5] = if cfg!(target_arch = "aarch64") {
    [0, 1, 15, 16, 10]
} else if cfg!(target_arch = "riscv64") {
    [0, 2, 4, 1, 23]
} else {
    [0, 1, 9, 0, 6]
};
/// Enough for all that is read here.
const REGISTER_COUNT: usize = if cfg!(target_arch = "x86_64") { 18 } else { 24 };

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Snapshot {
    /// The program counter, the stack pointer, the frame pointer and the link register.
    pub frame: [usize; 4],
    /// The number of the seL4 system call that the thread is in, or zero.
    pub system_call: u64,
    /// From here on the fields are the [`Mailbox`]'s.
    pub status: u64,
    pub request: Request,
    pub words: [u64; MAX_WAIT_WORDS],
    pub base_priority: u32,
    pub ceiling: u32,
}

/// Whether this PD is a supervisor that maps its threads' mailboxes, stacks and heap.
pub(super) fn maps_threads() -> bool {
    MAILBOXES.load(Relaxed) != 0
}

impl Snapshot {
    /// For the supervisor only. The thread runs on. An index that is no thread's gives zeros.
    pub fn take(index: usize) -> Self {
        let mut snapshot = Self::new_zeroed();
        if index >= program::capacity() {
            return snapshot;
        }
        snapshot.read_registers(index);
        if maps_threads() {
            let mailboxes = ptr::with_exposed_provenance::<Mailbox>(MAILBOXES.load(Relaxed));
            // SAFETY: `wire` mapped one there for each thread. A mailbox is all atomics, and a relaxed
            // load is sound on a read-only page.
            snapshot.read_mailbox(unsafe { &*mailboxes.add(index) });
        }
        snapshot
    }

    fn read_mailbox(&mut self, mailbox: &Mailbox) {
        self.status = mailbox.status.load(Relaxed);
        // Pairs with the thread's release of the status, after it wrote its request.
        core::sync::atomic::fence(Acquire);
        self.request = mailbox.read_request();
        self.words = mailbox.words.each_ref().map(|[place, _]| place.load(Relaxed));
        self.base_priority = mailbox.base_priority.load(Relaxed);
        self.ceiling = mailbox.ceiling.load(Relaxed);
    }

    fn read_registers(&mut self, index: usize) {
        let message = Message {
            cap_or_badge: CHILD_TCB_CAPS + index as u64,
            info: TCB_READ_REGISTERS * ONE_LABEL + 2 * ONE_WORD,
            words: [0, REGISTER_COUNT as u64, 0, 0],
        };
        // SAFETY: the reply changes only the IPC buffer, to which nothing holds a reference.
        let reply = unsafe { syscall(SYS_CALL, message, 0, 0) };
        let register = |place: usize| match reply.words.get(place) {
            Some(&word) => word as usize,
            // SAFETY: the word is inside the IPC buffer, which only this PD uses.
            None => unsafe { ipc_buffer().add(IPC_MESSAGE_WORD as usize + place).read() as usize },
        };
        let [pc, mut sp, fp, link, number] = REGISTERS.map(register);

        if cfg!(target_arch = "x86_64") {
            // The kernel does not save rsp in a system call. Our calls keep it in r14 meanwhile, and
            // libsel4's in rbx. The thread is at the `syscall`, or at the `mov` that follows.
            const RESTORES: [([u8; 3], usize); 2] =
                [([0x4c, 0x89, 0xf4], 16), ([0x48, 0x89, 0xdc], 4)];
            let next = if is_system_call(pc) { pc + 2 } else { pc };
            let restore = RESTORES.iter().find(|(code, _)| memory::has_code(next, code));
            sp = restore.map_or(sp, |&(_, place)| register(place));
        }
        self.system_call = if is_system_call(pc) { number as u64 } else { 0 };
        self.frame = [pc, sp, fp, if cfg!(target_arch = "x86_64") { 0 } else { link }];
    }
}

/// seL4 gives the address of the system call itself for a thread that is in one.
fn is_system_call(pc: usize) -> bool {
    let code: &[u8] = if cfg!(target_arch = "aarch64") {
        &[0x01, 0, 0, 0xd4]
    } else if cfg!(target_arch = "riscv64") {
        &[0x73, 0, 0, 0]
    } else {
        &[0x0f, 0x05]
    };
    memory::has_code(pc, code)
}
