/* What programs that were written for Linux ask of the system, besides threads. */
#include "stage.h"

#include <malloc.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/utsname.h>

#define PAGE 4096

static char *map(size_t size)
{
    return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void a_mapping_is_zeroed_and_freed_with_its_last_page(void)
{
    size_t before = mallinfo().uordblks;
    for (int round = 0; round < 2; round++) {
        char *pages = map(2 * PAGE + 1);
        TRUE(pages != MAP_FAILED && (uintptr_t)pages % PAGE == 0);
        for (int index = 0; index < 3 * PAGE; index++)
            EQUAL(pages[index], 0);
        memset(pages, 0xff, 3 * PAGE);
        OK(munmap(pages, PAGE));
        OK(munmap(pages, 1));
        OK(munmap(pages + 2 * PAGE, PAGE));
        TRUE(mallinfo().uordblks > before);
        OK(munmap(pages + PAGE, PAGE));
        EQUAL(mallinfo().uordblks, before);
    }
}

static void a_mapping_that_cannot_be_given_is_refused(void)
{
    FAILS(map(0), EINVAL);
    FAILS(map(SIZE_MAX), ENOMEM);
    FAILS(map(SSIZE_MAX), ENOMEM);
    FAILS(mmap(NULL, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), ENOTSUP);
    FAILS(mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON | MAP_FIXED, -1, 0), ENOTSUP);
    FAILS(mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, 0, 0), ENODEV);
    FAILS(munmap((void *)1, PAGE), EINVAL);
    OK(mlockall(MCL_CURRENT | MCL_FUTURE));
    FAILS(mlockall(0), EINVAL);
}

static int caught;

static void catch(int number) { caught = number; }

static void *swap_mask(void *unused)
{
    sigset_t none, old;
    sigemptyset(&none);
    OK(pthread_sigmask(SIG_SETMASK, &none, &old));
    return (void *)(intptr_t)sigismember(&old, SIGUSR2);
}

static void a_blocked_signal_waits_and_a_new_thread_inherits_the_mask(void)
{
    sigset_t all, old, pending;
    sigfillset(&all);
    signal(SIGUSR2, catch);
    OK(sigprocmask(SIG_BLOCK, &all, &old));
    OK(raise(SIGUSR2));
    EQUAL(elsewhere(swap_mask, NULL), 1);
    OK(sigpending(&pending));
    TRUE(caught == 0 && sigismember(&pending, SIGUSR2));
    EQUAL(pthread_sigmask(7, &old, NULL), EINVAL);
    OK(pthread_sigmask(SIG_SETMASK, &old, &all));
    EQUAL(caught, SIGUSR2);
    TRUE(sigismember(&all, SIGINT) && !sigismember(&all, SIGKILL));
    EQUAL(elsewhere(swap_mask, NULL), 0);
}

static void a_join_can_time_out_on_the_monotonic_clock(void)
{
    pthread_mutex_t mutex = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
    OK(pthread_mutex_lock(&mutex));
    pthread_t thread = start(lock_mutex_briefly, &mutex);
    EQUAL(pthread_clockjoin_np(thread, NULL, CLOCK_MONOTONIC, soon()), ETIMEDOUT);
    EQUAL(pthread_clockjoin_np(thread, NULL, CLOCK_THREAD_CPUTIME_ID, soon()), EINVAL);
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_clockjoin_np(thread, NULL, CLOCK_MONOTONIC, NULL));
}

static void the_system_has_a_name_and_an_environment_that_starts_empty(void)
{
    struct utsname names;
    OK(uname(&names));
    OK(strcmp(names.sysname, "seL4"));
    TRUE(strchr(names.release, '.') && strstr(names.machine, "64"));
    TRUE(!environ[0]);
    OK(setenv("NAME", "value", 0));
    OK(strcmp(getenv("NAME"), "value"));
}

void system_cases(void)
{
    RUN(a_mapping_is_zeroed_and_freed_with_its_last_page);
    RUN(a_mapping_that_cannot_be_given_is_refused);
    RUN(a_blocked_signal_waits_and_a_new_thread_inherits_the_mask);
    RUN(a_join_can_time_out_on_the_monotonic_clock);
    RUN(the_system_has_a_name_and_an_environment_that_starts_empty);
}
