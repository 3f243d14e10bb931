//! Starting, naming and ending threads.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use linux_raw_sys::errno::{EAGAIN, EINVAL, ENOSYS};
use linux_raw_sys::general::*;
use linux_raw_sys::prctl::{PR_GET_NAME, PR_SET_NAME};
use microkit_futex::{futex, linux};
use microkit_futex_thread::{self as threads, Options, Thread, foreign};

use crate::arch::{self, Frame};
use crate::task::{self, Task};
use crate::user::{self, Result, require};
use crate::{memory, sched, signal, unsupported, wait_vector};

/// What makes a clone a thread.
const THREAD: u32 = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD;
const OPTIONAL: u32 = CLONE_SYSVSEM
    | CLONE_SETTLS
    | CLONE_PARENT_SETTID
    | CLONE_CHILD_SETTID
    | CLONE_CHILD_CLEARTID
    | CLONE_DETACHED;
/// With its final zero.
const NAME_SIZE: usize = 16;

/// The arguments of both `clone` and `clone3`.
struct Clone {
    flags: usize,
    stack_pointer: usize,
    parent_word: usize,
    child_word: usize,
    thread_pointer: usize,
}

pub fn clone(
    frame: &Frame,
    [flags, stack_pointer, parent_word, fourth, fifth, _]: [usize; 6],
) -> Result {
    let (child_word, thread_pointer) =
        if cfg!(target_arch = "x86_64") { (fourth, fifth) } else { (fifth, fourth) };
    start(frame, Clone { flags, stack_pointer, parent_word, child_word, thread_pointer })
}

pub fn clone3(frame: &Frame, arguments: usize, size: usize) -> Result {
    require(size >= CLONE_ARGS_SIZE_VER0 as usize, EINVAL)?;
    let [flags, _, child_word, parent_word, _, stack, stack_size, thread_pointer]: [usize; 8] =
        user::read(arguments)?;
    let stack_pointer = stack.wrapping_add(stack_size);
    start(frame, Clone { flags, stack_pointer, parent_word, child_word, thread_pointer })
}

fn start(frame: &Frame, clone: Clone) -> Result {
    require(clone.flags & !(OPTIONAL as usize) == THREAD as usize, ENOSYS)?;
    require(clone.stack_pointer != 0, EINVAL)?;
    let word = |flag: u32, address| (clone.flags & flag as usize != 0).then_some(address);
    let parent = task::current();
    let cores = parent.cores.load(Relaxed);
    let reserved = threads::reserve(cores).map_err(|_| {
        unsupported::note_too_many_threads();
        EAGAIN
    })?;
    let (child, id) = (task::vacant(reserved.thread()), foreign::next_owner(&reserved).0);
    for word in
        [word(CLONE_PARENT_SETTID, clone.parent_word), word(CLONE_CHILD_SETTID, clone.child_word)]
    {
        // Linux ignores a bad address here.
        let _ = user::write_optional(word.unwrap_or(0), id);
    }
    child.own.id_word.set(word(CLONE_CHILD_CLEARTID, clone.child_word).unwrap_or(0));
    child.cores.store(cores, Relaxed);
    child.blocked.store(parent.blocked.load(Relaxed), Relaxed);
    let priority = sched::inherit(parent, child);

    // SAFETY: the child has not started, and its PD's last thread is dead.
    let copy = unsafe { child.frame() };
    copy.clone_from(frame);
    copy.set_result(0);
    copy.set_stack_pointer(clone.stack_pointer);
    let thread_pointer = word(CLONE_SETTLS, clone.thread_pointer);
    #[cfg(target_arch = "riscv64")]
    let thread_pointer = thread_pointer.inspect(|&it| copy.set_thread_pointer(it)).unwrap_or(0);
    #[cfg(not(target_arch = "riscv64"))]
    let thread_pointer = thread_pointer.unwrap_or_else(arch::thread_pointer);

    child.set_id(id);
    let stack = Some(memory::stack_around(clone.stack_pointer));
    let options = Options { name: None, priority, detached: true, stack };
    // SAFETY: the thread runs on its PD's own stack until it enters the executable.
    unsafe { reserved.start(&options, run, thread_pointer) }.map_err(|_| {
        child.set_id(0);
        EAGAIN
    })?;
    Ok(id as usize)
}

#[cfg_attr(target_arch = "riscv64", allow(unused_variables))]
extern "C" fn run(thread_pointer: usize) -> usize {
    #[cfg(not(target_arch = "riscv64"))]
    arch::set_thread_pointer(thread_pointer);
    // SAFETY: the creator has finished with the frame, which is the executable's just after `clone`.
    unsafe { arch::enter(task::current().frame()) }
}

/// Undoes what the thread took, in order, and then tells its joiner.
pub fn exit(status: usize) -> ! {
    let task = task::current();
    release_robust_mutexes(task);
    signal::retire(task);
    memory::release_unmapped_stack(task);
    let word = word_at(task.own.id_word.get());
    foreign::end(status as u8 as i32, || {
        if let Ok(word) = word {
            // The server makes the wake, which saves a request.
            linux::wake_at_death(word);
            word.store(0, Release);
        }
    })
}

fn word_at(address: usize) -> Result<&'static AtomicU32> {
    require(address.is_multiple_of(4), EINVAL)?;
    // SAFETY: the executable gave the address of a futex word, and mappings never change.
    Ok(unsafe { AtomicU32::from_ptr(user::pointer(address)?) })
}

pub fn set_id_word(address: usize) -> Result {
    task::current().own.id_word.set(address);
    Ok(task::current().id() as usize)
}

pub fn set_robust_list(head: usize, size: usize) -> Result {
    require(size == size_of::<robust_list_head>(), EINVAL)?;
    task::current().robust_list.store(head as u64, Relaxed);
    Ok(0)
}

pub fn get_robust_list(id: usize, head: usize, size: usize) -> Result {
    user::write(head, task::find(id)?.robust_list.load(Relaxed))?;
    user::write(size, size_of::<robust_list_head>())
}

/// Marks each mutex on the thread's robust list as having lost its owner. The lowest bit of a link says
/// that the mutex inherits, and the server then hands it on when it learns of the death.
fn release_robust_mutexes(task: &Task) {
    let head = task.robust_list.load(Relaxed) as usize;
    let Ok([first, offset, in_progress]) = user::read::<[usize; 3]>(head) else { return };
    let release = |link: usize| -> Result<()> {
        let word = word_at((link & !1).wrapping_add(offset))?;
        let abandoned = |it| {
            (it & FUTEX_TID_MASK == task.id()).then_some(it & FUTEX_WAITERS | FUTEX_OWNER_DIED)
        };
        let wakes = match word.fetch_update(AcqRel, Acquire, abandoned) {
            Ok(old) => old & FUTEX_WAITERS != 0,
            // The thread may have released it, or been woken for it, and not yet passed that on.
            Err(old) => old == 0 && link == in_progress,
        };
        if wakes && link & 1 == 0 {
            let _ = futex::wake(word, 1);
            wait_vector::wake(word.as_ptr().addr(), 1);
        }
        Ok(())
    };
    let mut link = first;
    for _ in 0..ROBUST_LIST_LIMIT {
        // Read first, since the next owner changes the link.
        let (true, Ok(next)) = (link & !1 != head, user::read(link & !1)) else { break };
        if link != in_progress {
            let _ = release(link);
        }
        link = next;
    }
    if in_progress != 0 {
        let _ = release(in_progress);
    }
}

pub fn name(thread: Thread) -> [u8; NAME_SIZE] {
    let mut text = [0; NAME_SIZE];
    if let Ok(name) = thread.name() {
        text[..NAME_SIZE - 1].iter_mut().zip(name.as_bytes()).for_each(|(to, &byte)| *to = byte);
    }
    text
}

pub fn set_name(thread: Thread, name: &[u8]) {
    // Only a thread that has ended refuses a name.
    let _ = thread.set_name(&name[..name.len().min(NAME_SIZE - 1)]);
}

pub fn prctl(option: usize, address: usize) -> Result {
    match option as u32 {
        PR_GET_NAME => user::write(address, name(Thread::current())),
        PR_SET_NAME => {
            // The name need not end in a zero if it fills its room.
            let is_end = |&at: &usize| user::read(address + at) == Ok(0_u8);
            let length = (0..NAME_SIZE).find(is_end).unwrap_or(NAME_SIZE);
            set_name(Thread::current(), user::array(address, length)?);
            Ok(0)
        }
        _ => Err(ENOSYS),
    }
}

#[cfg(target_arch = "x86_64")]
pub fn arch_prctl(option: usize, address: usize) -> Result {
    const SET_FS: usize = 0x1002;
    const GET_FS: usize = 0x1003;
    match option {
        SET_FS => {
            require(address < 1 << 47, linux_raw_sys::errno::EPERM)?;
            arch::set_thread_pointer(address);
            Ok(0)
        }
        GET_FS => user::write(address, arch::thread_pointer()),
        _ => Err(EINVAL),
    }
}
