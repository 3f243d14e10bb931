/* Signals, and cancellation, which C libraries make of them. */
#include "check.h"

#include <poll.h>
#include <setjmp.h>

static atomic_int handled;
static atomic_bool has_returned;
static unsigned word;

static void count(int signal) { handled++; }

static void handle(int signal, void (*handler)(int), int flags)
{
    handled = 0;
    OK(sigaction(signal, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL));
}

static sigset_t set_of(int signal)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    return set;
}

static void *block_in(void *call)
{
    struct timespec hour = {3600, 0}, left = {0, 0};
    long result = call == (void *)0   ? futex(&word, WAIT, 0, 0, NULL, 0)
                  : call == (void *)1 ? nanosleep(&hour, &left)
                  : call == (void *)2 ? poll(NULL, 0, -1)
                                      : pause();
    result = result == 0 ? 0 : errno;
    TRUE(call != (void *)1 || (left.tv_sec > 3000 && left.tv_sec <= 3600));
    has_returned = true;
    return (void *)result;
}

static void a_signal_interrupts_each_kind_of_wait(void)
{
    handle(SIGUSR1, count, 0);
    for (long call = 0; call < 4; call++) {
        has_returned = false;
        pthread_t thread = start(block_in, (void *)call);
        AWAIT(has_returned || pthread_kill(thread, SIGUSR1) != 0);
        EQUAL(join(thread), EINTR);
    }
}

/* Each signal comes as the thread goes back to its wait. One that was missed would never be handled. */
static void sa_restart_resumes_a_wait_and_no_signal_is_missed(void)
{
    handle(SIGUSR1, count, SA_RESTART);
    has_returned = false;
    pthread_t thread = start(block_in, NULL);
    for (int sent = 1; sent <= 100; sent++) {
        OK(pthread_kill(thread, SIGUSR1));
        for (int look = 0; handled != sent; look++) {
            look < 2000 ? (void)0 : (void)usleep(100);
        }
    }
    TRUE(!has_returned);
    AWAIT(futex(&word, WAKE, 1, 0, NULL, 0) == 1);
    OK(join(thread));
}

static int values[3];

static void note_value(int signal, siginfo_t *info, void *context)
{
    EQUAL(info->si_code, SI_QUEUE);
    EQUAL(info->si_pid, getpid());
    values[handled++] = info->si_value.sival_int;
}

static void blocked_signals_wait_and_only_real_time_ones_queue(void)
{
    sigset_t set = set_of(SIGUSR1), pending;
    sigaddset(&set, SIGRTMIN);
    handle(SIGUSR1, count, 0);
    OK(sigaction(SIGRTMIN, &(struct sigaction){.sa_sigaction = note_value, .sa_flags = SA_SIGINFO}, NULL));
    OK(pthread_sigmask(SIG_BLOCK, &set, NULL));
    for (int value = 1; value <= 3; value++) {
        OK(raise(SIGUSR1));
        OK(sigqueue(getpid(), SIGRTMIN, (union sigval){.sival_int = value}));
    }
    OK(sigpending(&pending));
    TRUE(sigismember(&pending, SIGUSR1) && sigismember(&pending, SIGRTMIN) && handled == 0);
    set = set_of(SIGRTMIN);
    OK(pthread_sigmask(SIG_UNBLOCK, &set, NULL));
    EQUAL(100 * values[0] + 10 * values[1] + values[2], 123);

    sigemptyset(&set);
    FAILS(sigsuspend(&set), EINTR);
    EQUAL(handled, 4);
    set = set_of(SIGUSR1);
    OK(pthread_sigmask(SIG_UNBLOCK, &set, &pending));
    TRUE(sigismember(&pending, SIGUSR1) && handled == 4);
}

static void *take_signal(void *set)
{
    int signal;
    OK(sigwait(set, &signal));
    return (void *)(long)signal;
}

static void sigwait_takes_a_signal_that_was_sent_to_the_process(void)
{
    sigset_t set = set_of(SIGTERM);
    OK(pthread_sigmask(SIG_BLOCK, &set, NULL));
    for (int delay = 0; delay <= 5000; delay += 5000) {
        pthread_t thread = start(take_signal, &set);
        usleep(delay);
        OK(kill(getpid(), SIGTERM));
        EQUAL(join(thread), SIGTERM);
    }
    FAILS(sigtimedwait(&set, NULL, &(struct timespec){0, 1000000}), EAGAIN);
    OK(pthread_sigmask(SIG_UNBLOCK, &set, NULL));
}

static char signal_stack[64 << 10];
static sigjmp_buf landing;

static void leave(int signal)
{
    char *here = __builtin_frame_address(0);
    siglongjmp(landing, 1 + (here > signal_stack && here < signal_stack + sizeof signal_stack));
}

static void a_handler_can_have_its_own_stack_and_jump_out(void)
{
    OK(sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, NULL));
    for (volatile int own = 0; own < 2; own++) {
        handle(SIGUSR2, leave, own * SA_ONSTACK | SA_RESETHAND);
        int landed = sigsetjmp(landing, true);
        OK(landed ? landed - 1 - own : (raise(SIGUSR2), -1));
        TRUE(signal(SIGUSR2, SIG_IGN) == SIG_DFL);
        OK(raise(SIGUSR2));
    }
}

static volatile double factor = 1.5;

static void use_floats(int signal)
{
    char text[64];
    handled += snprintf(text, sizeof text, "%f", factor * factor * factor) > 0;
}

/* A function may lose registers that the system call instruction itself must keep. */
static inline __attribute__((always_inline)) long bare_call(long number, long first, long second)
{
#if defined(__aarch64__)
    register long which __asm__("x8") = number, a __asm__("x0") = first, b __asm__("x1") = second;
    __asm__ volatile("svc #0" : "+r"(a) : "r"(which), "r"(b));
    return a;
#elif defined(__riscv)
    register long which __asm__("a7") = number, a __asm__("a0") = first, b __asm__("a1") = second;
    __asm__ volatile("ecall" : "+r"(a) : "r"(which), "r"(b));
    return a;
#else
    __asm__ volatile("syscall" : "+a"(number) : "D"(first), "S"(second) : "rcx", "r11");
    return number;
#endif
}

static void registers_survive_a_call_and_a_handler(void)
{
    handle(SIGUSR1, use_floats, 0);
    long id = syscall(SYS_gettid), sums[6] = {0};
    double step = factor, totals[6] = {0};
    for (int round = 0; round < 10; round++) {
        sums[0] += bare_call(SYS_tkill, id, SIGUSR1) + 1;
        totals[0] += step;
#pragma GCC unroll 5
        for (int index = 1; index < 6; index++) {
            sums[index] += sums[index - 1];
            totals[index] += totals[index - 1];
        }
    }
    TRUE(handled == 10 && sums[5] == 5005 && totals[5] == 1.5 * 5005);
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static sem_t empty;

static void clean_up(void *unused)
{
    OK(pthread_mutex_unlock(&mutex));
    handled++;
}

static void *wait_for_cancellation(void *call)
{
    pthread_cond_t never = PTHREAD_COND_INITIALIZER;
    OK(pthread_mutex_lock(&mutex));
    pthread_cleanup_push(clean_up, NULL);
    for (;;) {
        call == (void *)0 ? pthread_cond_wait(&never, &mutex) : call == (void *)1 ? sem_wait(&empty) : (int)sleep(3600);
    }
    pthread_cleanup_pop(false);
    return NULL;
}

static void cancellation_ends_each_kind_of_wait_whenever_it_comes(void)
{
    OK(sem_init(&empty, 0, 0));
    handled = 0;
    for (long round = 0; round < 30; round++) {
        pthread_t thread = start(wait_for_cancellation, (void *)(round % 3));
        round % 2 ? (void)usleep(1000) : (void)0;
        OK(pthread_cancel(thread));
        EQUAL(join(thread), PTHREAD_CANCELED);
    }
    EQUAL(handled, 30);
}

void run_signals(void)
{
    RUN(a_signal_interrupts_each_kind_of_wait);
    RUN(sa_restart_resumes_a_wait_and_no_signal_is_missed);
    RUN(blocked_signals_wait_and_only_real_time_ones_queue);
    RUN(sigwait_takes_a_signal_that_was_sent_to_the_process);
    RUN(a_handler_can_have_its_own_stack_and_jump_out);
    RUN(registers_survive_a_call_and_a_handler);
    RUN(cancellation_ends_each_kind_of_wait_whenever_it_comes);
}
