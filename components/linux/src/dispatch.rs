//! From a call's number to its function. docs/linux.md lists what differs from Linux.

#![allow(non_upper_case_globals, reason = "these are Linux's names")]

use linux_raw_sys::errno::{EINTR, ENOSYS};
use linux_raw_sys::general::*;
use microkit_futex_linux::number;

use crate::arch::Frame;
use crate::signal::{self, ALWAYS_RESTART, RESTART_IF_ASKED, Source};
use crate::user::{self, Result};
use crate::{
    channels, files, futex, memory, random, sched, system, task, threads, time, unsupported,
    wait_vector,
};

/// Answers the call that the gate has saved in `frame`.
pub extern "C" fn dispatch(frame: &mut Frame) {
    let (task, number) = (task::current(), frame.number());
    if number == __NR_rt_sigreturn as usize {
        return signal::return_from_handler(frame);
    }
    // Linux would have run these handlers before the thread got this far, so they come before the call.
    if signal::is_due(task) {
        return signal::deliver(frame, Some(Err(ALWAYS_RESTART)));
    }
    let result = if number == __NR_futex as usize {
        futex::futex(frame.arguments())
    } else {
        answer(frame, number)
    };
    match result {
        Ok(value) if !signal::is_due(task) => frame.set_result(value),
        Err(errno)
            if !matches!(errno, EINTR | ALWAYS_RESTART | RESTART_IF_ASKED)
                && !signal::is_due(task) =>
        {
            frame.set_result((errno as usize).wrapping_neg());
        }
        _ => signal::deliver(frame, Some(result)),
    }
}

#[inline(never)]
fn answer(frame: &Frame, number: usize) -> Result {
    let arguments @ [a, b, c, d, ..] = frame.arguments();
    let Ok(call) = u32::try_from(number) else { return Err(ENOSYS) };
    // The calls that each thread makes come first, so that they need no large stack frame.
    let result = match call {
        __NR_rt_sigprocmask => signal::change_mask(a, b, c, d),
        __NR_clock_gettime => time::clock_gettime(a, b),
        __NR_set_robust_list => threads::set_robust_list(a, b),
        __NR_gettid => Ok(task::current().id() as usize),
        __NR_madvise => memory::advise(a, b, c),
        __NR_clone => threads::clone(frame, arguments),
        __NR_clone3 => threads::clone3(frame, a, b),
        __NR_exit => threads::exit(a),
        // glibc asks in every thread and does well without, so a report need not name it.
        __NR_rseq => return Err(ENOSYS),
        _ => answer_rarer(call, arguments, frame.stack_pointer()),
    };
    if result == Err(ENOSYS) {
        unsupported::note_call(number);
    }
    result
}

#[inline(never)]
fn answer_rarer(call: u32, arguments: [usize; 6], stack_pointer: usize) -> Result {
    const NOTIFY: u32 = number::NOTIFY as u32;
    const IRQ_ACK: u32 = number::IRQ_ACK as u32;
    const CALL: u32 = number::CALL as u32;
    const WAIT: u32 = number::WAIT as u32;
    const REGION: u32 = number::REGION as u32;
    const PRINT_THREADS: u32 = number::PRINT_THREADS as u32;
    let [a, b, c, d, e, f] = arguments;
    let process = task::process_id() as usize;
    match call {
        __NR_exit_group => microkit_futex_thread::exit(a as u8 as i32),
        __NR_set_tid_address => threads::set_id_word(a),
        __NR_get_robust_list => threads::get_robust_list(a, b, c),
        __NR_prctl => threads::prctl(a, b),
        __NR_futex_waitv => wait_vector::wait(arguments),

        __NR_sched_yield => {
            microkit_futex_thread::yield_now();
            Ok(0)
        }
        __NR_sched_setscheduler => sched::set(a, Some(b), c),
        __NR_sched_setparam => sched::set(a, None, b),
        __NR_sched_getscheduler => sched::policy(a),
        __NR_sched_getparam => sched::parameters(a, b),
        __NR_sched_get_priority_min => sched::range(a).map(|(lowest, _)| lowest),
        __NR_sched_get_priority_max => sched::range(a).map(|(_, highest)| highest),
        __NR_sched_getaffinity => sched::affinity(a, b, c),
        __NR_sched_setaffinity => sched::set_affinity(a, b, c),
        __NR_getcpu => sched::cpu(a, b),
        __NR_getpriority => sched::nice(),
        __NR_setpriority => sched::set_nice(c),

        __NR_rt_sigaction => signal::action(a, b, c, d),
        __NR_rt_sigpending => signal::read_pending(a, b),
        __NR_rt_sigsuspend => user::pointer::<u64>(a).and_then(|_| signal::suspend(a, b, None)),
        __NR_rt_sigtimedwait => signal::wait(a, b, c, d),
        __NR_sigaltstack => signal::alternate_stack(a, b, stack_pointer),
        __NR_kill => signal::send(a, None, b, Source::Plain(SI_USER as i32)),
        __NR_tkill => signal::send(process, Some(a), b, Source::Plain(SI_TKILL)),
        __NR_tgkill => signal::send(a, Some(b), c, Source::Plain(SI_TKILL)),
        __NR_rt_sigqueueinfo => signal::send(a, None, b, Source::Described(c)),
        __NR_rt_tgsigqueueinfo => signal::send(a, Some(b), c, Source::Described(d)),

        __NR_clock_getres => time::clock_getres(a, b),
        __NR_gettimeofday => time::gettimeofday(a, b).map(|_| 0),
        __NR_clock_nanosleep => time::clock_nanosleep(a, b, c, d),
        __NR_nanosleep => time::clock_nanosleep(CLOCK_MONOTONIC as usize, 0, a, b),

        __NR_brk => memory::brk(a),
        __NR_mmap => memory::map(arguments),
        __NR_munmap => memory::unmap(a, b, stack_pointer),
        __NR_mremap => memory::remap(a, b, c, d),
        __NR_mprotect => memory::protect(a, b, c),
        // Nothing is ever paged out.
        __NR_mlock | __NR_mlock2 | __NR_mlockall | __NR_munlock | __NR_munlockall => Ok(0),

        __NR_openat => files::open(a, b, c),
        __NR_close => files::close(a),
        __NR_read => files::read(a, &[[b, c]], None),
        __NR_pread64 => files::read(a, &[[b, c]], Some(d)),
        __NR_readv => files::read(a, files::pieces(b, c)?, None),
        __NR_preadv => files::read(a, files::pieces(b, c)?, Some(d)),
        __NR_write => files::write(a, &[[b, c]]),
        __NR_writev => files::write(a, files::pieces(b, c)?),
        __NR_lseek => files::seek(a, b, c),
        __NR_dup => files::control(a, F_DUPFD as usize, 0),
        __NR_dup3 => files::duplicate_to(a, b, c),
        __NR_fcntl => files::control(a, b, c),
        __NR_ioctl => files::ioctl(a),
        __NR_fstat => files::status(a, b),
        __NR_newfstatat => files::status_at(a, b, c, d),
        __NR_statx => files::extended_status(a, b, c, e),
        __NR_faccessat | __NR_faccessat2 => files::access(a, b, c),
        __NR_readlinkat => files::read_link(a, b, c, d),
        __NR_getcwd => files::get_directory(a, b),
        __NR_ppoll => files::poll(a, b, time::after(c)?, [d, e]),
        __NR_pselect6 => {
            files::select(a, [b, c, d], time::after(e)?, user::read_optional(f)?.unwrap_or([0; 2]))
        }

        __NR_getrandom => random::getrandom(a, b, c),
        __NR_uname => system::uname(a),
        __NR_sysinfo => system::sysinfo(a),
        __NR_prlimit64 => system::limit(a, b, c, d),
        __NR_getrlimit => system::limit(0, a, 0, b),
        __NR_getpid => Ok(process),
        __NR_getppid | __NR_getuid | __NR_geteuid | __NR_getgid | __NR_getegid => Ok(0),

        NOTIFY => channels::notify(a),
        IRQ_ACK => channels::irq_ack(a),
        CALL => channels::call(arguments),
        WAIT => channels::wait(a, b, c, d),
        REGION => channels::region(a, b, c),
        PRINT_THREADS => {
            microkit_futex_thread::print_threads();
            Ok(0)
        }
        #[cfg(target_arch = "x86_64")]
        _ => answer_older(call, arguments),
        #[cfg(not(target_arch = "x86_64"))]
        _ => Err(ENOSYS),
    }
}

/// The calls that only x86-64 has.
#[cfg(target_arch = "x86_64")]
fn answer_older(call: u32, [a, b, c, d, e, _]: [usize; 6]) -> Result {
    use microkit_futex::linux::Limit;
    const HERE: usize = AT_FDCWD as usize;
    let after = |microseconds: Option<u64>| {
        time::deadline(microseconds.map_or(Limit::Never, |it| Limit::Span(it.saturating_mul(1000))))
    };
    match call {
        __NR_arch_prctl => threads::arch_prctl(a, b),
        __NR_pause => time::pause(None),
        __NR_time => time::gettimeofday(0, 0)
            .and_then(|now| user::write_optional(a, now).map(|_| now as usize)),
        __NR_open => files::open(HERE, a, b),
        __NR_stat | __NR_lstat => files::status_at(HERE, a, b, 0),
        __NR_access => files::access(HERE, a, b),
        __NR_readlink => files::read_link(HERE, a, b, c),
        __NR_dup2 if a as u32 == b as u32 => files::control(a, F_GETFD as usize, 0).map(|_| b),
        __NR_dup2 => files::duplicate_to(a, b, 0),
        __NR_poll => {
            files::poll(a, b, after(u64::try_from(c as i32).ok().map(|it| it * 1000))?, [0; 2])
        }
        __NR_select => {
            let microseconds =
                |[seconds, rest]: [u64; 2]| seconds.saturating_mul(1_000_000).saturating_add(rest);
            files::select(a, [b, c, d], after(user::read_optional(e)?.map(microseconds))?, [0; 2])
        }
        _ => Err(ENOSYS),
    }
}
