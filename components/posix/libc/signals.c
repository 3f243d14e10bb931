/* Signals that a thread raises in itself, and its mask. Nothing else sends one. These take the place of
 * picolibc's signal, raise and abort, which know of no mask. */
#define _GNU_SOURCE
#include "glue.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

/* Ends the program with a backtrace, and the status that a shell gives one that a signal has killed. */
_Noreturn void microkit_futex_killed(int number);

#define BIT(number) ((uint32_t)1 << (number))
#define UNBLOCKABLE (BIT(0) | BIT(SIGKILL) | BIT(SIGSTOP))

static _Atomic _sig_func_ptr handlers[_NSIG];
static _Thread_local uint32_t pending;

/* Removes the lowest signal of the set from those that are pending, and returns it, or zero. */
static int take_pending(uint32_t set)
{
    int number = pending & set ? __builtin_ctz(pending & set) : 0;
    pending &= ~BIT(number);
    return number;
}

static _Noreturn void die(int number)
{
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &(int){0});
    microkit_futex_killed(number);
}

static void deliver(int number)
{
    /* As ISO C allows, a handler serves once. */
    _sig_func_ptr handler = handlers[number];
    while (handler != SIG_IGN && !atomic_compare_exchange_weak(&handlers[number], &handler, SIG_DFL)) {
    }
    if (handler == SIG_DFL)
        die(number);
    if (handler != SIG_IGN)
        handler(number);
}

static void deliver_unblocked(void)
{
    for (int number; (number = take_pending(~*__mfutex_blocked_signals()));)
        deliver(number);
}

REPLACEABLE _sig_func_ptr signal(int number, _sig_func_ptr handler)
{
    if (number < 0 || number >= _NSIG)
        return errno = EINVAL, SIG_ERR;
    return atomic_exchange(&handlers[number], handler);
}

REPLACEABLE int raise(int number)
{
    if (number < 0 || number >= _NSIG)
        return __mfutex_fail(EINVAL);
    if (number != 0)
        pending |= BIT(number);
    deliver_unblocked();
    return 0;
}

REPLACEABLE void abort(void)
{
    *__mfutex_blocked_signals() &= ~BIT(SIGABRT);
    raise(SIGABRT);
    die(SIGABRT);
}

REPLACEABLE int pthread_sigmask(int how, const sigset_t *set, sigset_t *old)
{
    uint32_t before = *__mfutex_blocked_signals(), after = before;
    if (set) {
        switch (how) {
        case SIG_BLOCK: after |= *set; break;
        case SIG_UNBLOCK: after &= ~*set; break;
        case SIG_SETMASK: after = *set; break;
        default: return EINVAL;
        }
    }
    *__mfutex_blocked_signals() = after & ~UNBLOCKABLE;
    if (old)
        *old = before;
    deliver_unblocked();
    return 0;
}

REPLACEABLE int sigprocmask(int how, const sigset_t *set, sigset_t *old)
{
    int error = pthread_sigmask(how, set, old);
    return error ? __mfutex_fail(error) : 0;
}

REPLACEABLE int sigpending(sigset_t *set)
{
    *set = pending;
    return 0;
}

/* picolibc's header has these as macros only, which a test for the function would not find. */

static bool is_signal(int number) { return number > 0 && number < _NSIG; }

REPLACEABLE int(sigemptyset)(sigset_t *set) { return sigemptyset(set); }
REPLACEABLE int(sigfillset)(sigset_t *set) { return sigfillset(set); }

REPLACEABLE int(sigaddset)(sigset_t *set, int number)
{
    return is_signal(number) ? (*set |= BIT(number), 0) : __mfutex_fail(EINVAL);
}

REPLACEABLE int(sigdelset)(sigset_t *set, int number)
{
    return is_signal(number) ? sigdelset(set, number) : __mfutex_fail(EINVAL);
}

REPLACEABLE int(sigismember)(const sigset_t *set, int number)
{
    return is_signal(number) ? sigismember(set, number) : __mfutex_fail(EINVAL);
}
