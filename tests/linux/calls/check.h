/* What the cases share. They also run on the host's Linux, which shows that they expect the right thing. */
#pragma once
#define _GNU_SOURCE

#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "../../posix/check.h"

#undef RUN
#define RUN(name) (name(), printf("ok linux::%s\n", #name), fflush(stdout))

/* Whether the program is on the layer, and not on Linux. */
extern bool is_on_sel4;

static inline pthread_t start(void *(*function)(void *), void *argument)
{
    pthread_t thread;
    OK(pthread_create(&thread, NULL, function, argument));
    return thread;
}

static inline long join(pthread_t thread)
{
    void *result;
    OK(pthread_join(thread, &result));
    return (long)result;
}

/* Sleeps between looks, so that any thread can make the claim true. The sleeps grow, since a look
 * that sends a signal would otherwise keep a slow machine's thread in its handler for ever. */
#define AWAIT(claim) \
    for (long delay = 200; !(claim); delay += delay < 200000 ? delay : 0) \
    usleep(delay)

static inline struct timespec after(clockid_t clock, long nanoseconds)
{
    struct timespec time;
    OK(clock_gettime(clock, &time));
    nanoseconds += time.tv_nsec;
    return (struct timespec){time.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
}

static inline bool has_passed(clockid_t clock, struct timespec time)
{
    struct timespec now = after(clock, 0);
    return now.tv_sec > time.tv_sec || (now.tv_sec == time.tv_sec && now.tv_nsec >= time.tv_nsec);
}

/* musl has no <linux/futex.h>. */
enum { WAIT = 128, WAKE, CMP_REQUEUE = 132, LOCK_PI = 134, UNLOCK_PI, WAIT_BITSET = 137, WAIT_REQUEUE_PI = 139, CMP_REQUEUE_PI };
enum { WALL_CLOCK = 256 };

static inline long futex(void *word, int operation, unsigned value, long fourth, void *other, unsigned third)
{
    return syscall(SYS_futex, word, operation, value, fourth, other, third);
}

static inline void make_mutex(pthread_mutex_t *mutex, int protocol, int robustness)
{
    pthread_mutexattr_t attributes;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_setprotocol(&attributes, protocol));
    OK(pthread_mutexattr_setrobust(&attributes, robustness));
    OK(pthread_mutex_init(mutex, &attributes));
}

void run_threads(void), run_futexes(void), run_signals(void), run_memory(void), run_files(void);
void run_priorities(void), run_neighbours(void), run_lending(void);
