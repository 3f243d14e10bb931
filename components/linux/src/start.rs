//! Starts the executable, on a stack like the one that Linux prepares.

use linux_raw_sys::auxvec::*;
use microkit_futex_thread::{abort, foreign, set_executable_code};

use crate::launch::{elements, launch, segments};
use crate::user::{self, PAGE, Result};
use crate::{arch, memory, random, task};

/// glibc would reserve 64 MiB for each further arena, and here a reservation takes real memory.
const ONE_ARENA: &[u8] = b"MALLOC_ARENA_MAX=1\0";
const PROGRAM_HEADER_SIZE: u64 = 56;

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    if launch().entry == 0 {
        abort(format_args!("has the Linux layer for its program, and no executable"));
    }
    if let Some((code, _)) = segments().find(|&(_, is_code)| is_code) {
        set_executable_code(code);
    }
    memory::prepare();
    random::prepare();
    let task = task::first();
    let Ok(stack_pointer) = lay_out_stack() else {
        abort(format_args!("has more arguments and environment than its stack can hold"))
    };
    // SAFETY: this is the task's own thread, which is not yet in a call.
    let frame = unsafe { task.frame() };
    frame.set_stack_pointer(stack_pointer);
    frame.jump(launch().entry as usize);
    // SAFETY: the frame is that of a program at its entry point.
    unsafe { arch::enter(frame) }
}

fn strings(bytes: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    bytes.split_inclusive(|&byte| byte == 0)
}

/// Returns the stack pointer. Above it are the count of arguments, their addresses, those of the
/// environment, the auxiliary vector, and then the bytes to which those point.
fn lay_out_stack() -> Result {
    let (launch, stack) = (launch(), foreign::stack(0));
    let arguments = strings(elements(launch.arguments));
    let given = strings(elements(launch.environment));
    let name = &ONE_ARENA[..ONE_ARENA.len() - 2];
    let added = (!given.clone().any(|it| it.starts_with(name))).then_some(ONE_ARENA);
    let environment = given.chain(added);

    let mut entropy = [0; 16];
    random::fill(&mut entropy);
    let texts = arguments.clone().chain(environment.clone()).map(<[u8]>::len).sum::<usize>();
    let size = entropy.len() + texts;
    let word_count = arguments.clone().count() + environment.clone().count() + 40;
    user::require(size + 8 * word_count < stack.len() / 2, linux_raw_sys::errno::E2BIG)?;

    let bytes_start = stack.addr() + stack.len() - size;
    let stack_pointer = (bytes_start - 8 * word_count) & !15;
    let (mut next_byte, mut next_word) = (bytes_start, stack_pointer);
    let mut place = |bytes: &[u8]| -> Result {
        user::array_mut(next_byte, bytes.len())?.copy_from_slice(bytes);
        next_byte += bytes.len();
        Ok(next_byte - bytes.len())
    };
    let mut push = |word: usize| user::write(next_word, word).map(|_| next_word += 8);

    let entropy = place(&entropy)?;
    push(arguments.clone().count())?;
    arguments.into_iter().try_for_each(|text| push(place(text)?))?;
    push(0)?;
    environment.into_iter().try_for_each(|text| push(place(text)?))?;
    push(0)?;
    let auxiliary = [
        (AT_PHDR, launch.program_headers.address),
        (AT_PHNUM, launch.program_headers.count),
        (AT_PHENT, PROGRAM_HEADER_SIZE),
        (AT_ENTRY, launch.entry),
        (AT_PAGESZ, PAGE as u64),
        (AT_HWCAP, arch::HARDWARE_CAPABILITIES),
        (AT_CLKTCK, 100),
        (AT_RANDOM, entropy as u64),
        (AT_EXECFN, entropy as u64 + 16),
        (AT_UID, 0),
        (AT_EUID, 0),
        (AT_GID, 0),
        (AT_EGID, 0),
        (AT_SECURE, 0),
        (AT_NULL, 0),
    ];
    auxiliary
        .into_iter()
        .try_for_each(|(key, value)| push(key as usize).and(push(value as usize)))?;
    Ok(stack_pointer)
}
