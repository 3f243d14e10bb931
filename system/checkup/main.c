/*
 * A first program for a new board. It checks the console, the clock, timeouts, priority inheritance and
 * each core, prints what the usual operations cost there, and ends with a verdict.
 *
 * No check depends on the board's speed. It needs two threads on each core, and three in all.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MICROSECOND 1000L
#define MILLISECOND 1000000L
#define SECOND 1000000000L
#define LENGTH(array) (sizeof(array) / sizeof *(array))
#define MAX_CORES 64
#define ANY_CORE (-1)

/* For a call that only a broken system refuses, and without which the checkup cannot go on. */
#define MUST(call) must(call, #call)

enum priority { LOW = 1, MEDIUM, HIGH, TOP };

static int home_core;
static bool timeouts_work;

static void must(int error, const char *call)
{
    if (error != 0) {
        printf("checkup: FAILED, since %s gave: %s\n", call, strerror(error > 0 ? error : errno));
        exit(1);
    }
}

static long now(void)
{
    struct timespec time;
    MUST(clock_gettime(CLOCK_MONOTONIC, &time));
    return time.tv_sec * SECOND + time.tv_nsec;
}

static struct timespec timespec_of(long time)
{
    return (struct timespec){ .tv_sec = time / SECOND, .tv_nsec = time % SECOND };
}

/* Sleeps for `span`, and returns how late it woke. */
static long sleep_for(long span)
{
    struct timespec time = timespec_of(span);
    long start = now();
    MUST(nanosleep(&time, NULL));
    return now() - start - span;
}

static void set_priority(enum priority priority)
{
    MUST(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){ .sched_priority = priority }));
}

static pthread_t start(void *(*routine)(void *), void *argument, enum priority priority, int core)
{
    pthread_attr_t attributes;
    MUST(pthread_attr_init(&attributes));
    MUST(pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED));
    MUST(pthread_attr_setschedpolicy(&attributes, SCHED_FIFO));
    MUST(pthread_attr_setschedparam(&attributes, &(struct sched_param){ .sched_priority = priority }));
    if (core != ANY_CORE) {
        cpu_set_t cores;
        CPU_ZERO(&cores);
        CPU_SET(core, &cores);
        MUST(pthread_attr_setaffinity_np(&attributes, sizeof cores, &cores));
    }
    pthread_t thread;
    MUST(pthread_create(&thread, &attributes, routine, argument));
    MUST(pthread_attr_destroy(&attributes));
    return thread;
}

static void *join(pthread_t thread)
{
    void *result;
    MUST(pthread_join(thread, &result));
    return result;
}

/* Each check returns what is wrong, or null. */

static const char *check_console(void)
{
    /* More than any serial port's queue holds, so a driver that does not wait for room loses some. */
    printf("  The next three lines should be the same, and each start at the margin.\n");
    for (int line = 0; line < 3; line++) {
        for (char letter = '!'; letter <= '~'; letter++) {
            putchar(letter);
        }
        putchar('\n');
    }
    return fflush(stdout) != 0 || ferror(stdout) ? "a write failed" : NULL;
}

static const char *check_clock(void)
{
    long first = now(), last = first;
    for (int reading = 0; reading < 1000; reading++) {
        long time = now();
        if (time < last) {
            return "it ran backwards";
        }
        last = time;
    }
    if (last == first) {
        return "it stands still";
    }
    /* Nothing on the board can judge the clock's rate, but whoever watches it can. */
    printf("  The next line should come in one second.\n");
    while (now() < last + SECOND) {
    }
    return NULL;
}

static void *sleep_once(void *has_woken)
{
    sleep_for(MILLISECOND);
    atomic_store((atomic_bool *)has_woken, true);
    return NULL;
}

static const char *check_timeouts(void)
{
    /* This thread polls, so that a timer that never fires is reported, and is no silent hang. */
    static atomic_bool has_woken;
    pthread_t sleeper = start(sleep_once, &has_woken, HIGH, ANY_CORE);
    for (long limit = now() + 10 * SECOND; !atomic_load(&has_woken);) {
        if (now() > limit) {
            return "a sleep of 1 ms did not end in 10 s";
        }
    }
    join(sleeper);
    timeouts_work = true;

    for (long span = 100 * MICROSECOND; span <= 10 * MILLISECOND; span *= 10) {
        long least = SECOND, most = 0;
        for (int round = 0; round < 10; round++) {
            long late = sleep_for(span);
            if (late < 0) {
                return "a sleep ended early";
            }
            least = late < least ? late : least;
            most = late > most ? late : most;
        }
        printf("  Sleeps of %5ld us were %ld to %ld ns late.\n", span / MICROSECOND, least, most);
    }

    sem_t empty;
    MUST(sem_init(&empty, 0, 0));
    long deadline = now() + 2 * MILLISECOND;
    struct timespec time = timespec_of(deadline);
    if (sem_clockwait(&empty, CLOCK_MONOTONIC, &time) == 0 || errno != ETIMEDOUT) {
        return "a wait did not time out";
    }
    return now() < deadline ? "a wait ended before its deadline" : NULL;
}

static pthread_mutex_t contested;
static atomic_bool high_has_finished;

static void *take_contested(void *unused)
{
    MUST(pthread_mutex_lock(&contested));
    atomic_store(&high_has_finished, true);
    MUST(pthread_mutex_unlock(&contested));
    return unused;
}

static void *note_order(void *was_first)
{
    *(bool *)was_first = !atomic_load(&high_has_finished);
    return NULL;
}

/* Whether a medium thread runs while a high one waits for a low one's mutex. */
static bool is_inverted(int protocol)
{
    pthread_mutexattr_t attributes;
    MUST(pthread_mutexattr_init(&attributes));
    MUST(pthread_mutexattr_setprotocol(&attributes, protocol));
    MUST(pthread_mutex_init(&contested, &attributes));
    atomic_store(&high_has_finished, false);

    bool medium_was_first;
    set_priority(TOP);
    MUST(pthread_mutex_lock(&contested));
    pthread_t medium = start(note_order, &medium_was_first, MEDIUM, home_core);
    pthread_t high = start(take_contested, NULL, HIGH, home_core);
    set_priority(LOW);
    MUST(pthread_mutex_unlock(&contested));
    join(high);
    join(medium);
    MUST(pthread_mutex_destroy(&contested));
    return medium_was_first;
}

static const char *check_inheritance(void)
{
    if (!is_inverted(PTHREAD_PRIO_NONE)) {
        return "a low thread ran before a medium one, with no inheritance";
    }
    return is_inverted(PTHREAD_PRIO_INHERIT) ? "a medium thread held up a high one" : NULL;
}

#define VISITS 200

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t barrier;
static long visits, latest;

static void *visit(void *core)
{
    char *problem = sched_getcpu() == *(int *)core ? NULL : "a thread is on another core than it asked for";
    pthread_barrier_wait(&barrier);
    for (int round = 0; round < VISITS; round++) {
        MUST(pthread_mutex_lock(&mutex));
        long before = visits, time = now();
        problem = time < latest ? "the clock on one core is behind that on another" : problem;
        latest = time;
        visits = before + 1;
        MUST(pthread_mutex_unlock(&mutex));
    }
    return timeouts_work && sleep_for(MILLISECOND) < 0 ? "a sleep ended early" : problem;
}

static const char *check_cores(void)
{
    cpu_set_t allowed;
    MUST(pthread_getaffinity_np(pthread_self(), sizeof allowed, &allowed));
    int cores[MAX_CORES], count = 0;
    for (int core = 0; core < MAX_CORES; core++) {
        if (CPU_ISSET(core, &allowed)) {
            cores[count++] = core;
        }
    }
    pthread_t threads[MAX_CORES];
    MUST(pthread_barrier_init(&barrier, NULL, count));
    for (int index = 0; index < count; index++) {
        threads[index] = start(visit, &cores[index], LOW, cores[index]);
    }
    const char *problem = NULL;
    for (int index = 0; index < count; index++) {
        const char *found = join(threads[index]);
        printf("  Core %d: %s.\n", cores[index], found ? found : "its thread ran, and shared a mutex");
        problem = found ? found : problem;
    }
    MUST(pthread_barrier_destroy(&barrier));
    return visits == (long)count * VISITS ? problem : "two threads were inside one mutex";
}

/* Each cost is one round of `step`, which its partners also run, each with its own number. */

#define ROUNDS 200

static pthread_cond_t condvar = PTHREAD_COND_INITIALIZER;
static sem_t semaphores[2];
static int turn;

static void *do_nothing(void *unused) { return unused; }

static void create_and_join(int side)
{
    pthread_t thread;
    MUST(pthread_create(&thread, NULL, do_nothing, &side));
    join(thread);
}

static void pass_by_condvar(int side)
{
    pthread_mutex_lock(&mutex);
    while (turn != side) {
        pthread_cond_wait(&condvar, &mutex);
    }
    turn = !side;
    pthread_cond_signal(&condvar);
    pthread_mutex_unlock(&mutex);
}

static void pass_by_semaphore(int side)
{
    sem_wait(&semaphores[side]);
    sem_post(&semaphores[!side]);
}

static void arrive(int side) { (void)side, pthread_barrier_wait(&barrier); }

static void lock_and_unlock(int side) { (void)side, pthread_mutex_lock(&mutex), pthread_mutex_unlock(&mutex); }

static void read_clock(int side) { (void)side, now(); }

static const struct cost {
    const char *name;
    void (*step)(int side);
    int threads;
} COSTS[] = {
    { "Create and join a thread", create_and_join, 1 },
    { "A turn of condition-variable ping-pong", pass_by_condvar, 2 },
    { "A turn of semaphore ping-pong", pass_by_semaphore, 2 },
    { "One arrival at a barrier of four", arrive, 4 },
    { "Lock and unlock, uncontended", lock_and_unlock, 1 },
    { "Read the clock", read_clock, 1 },
};

static const struct cost *measured;

/* Returns the time of all rounds but the first and the last, which include the partners' start and end. */
static void *play(void *side)
{
    measured->step((long)side);
    long begin = now();
    for (int round = 0; round < ROUNDS; round++) {
        measured->step((long)side);
    }
    long time = now() - begin;
    measured->step((long)side);
    return (void *)time;
}

static void print_costs(void)
{
    MUST(sem_init(&semaphores[0], 0, 1));
    MUST(sem_init(&semaphores[1], 0, 0));
    MUST(pthread_barrier_init(&barrier, NULL, 4));
    printf("Nanoseconds, as the mean of %d rounds:\n", ROUNDS);
    for (measured = COSTS; measured < COSTS + LENGTH(COSTS); measured++) {
        pthread_t partners[4];
        for (long side = 1; side < measured->threads; side++) {
            partners[side] = start(play, (void *)side, LOW, measured->threads == 2 ? home_core : ANY_CORE);
        }
        long time = (long)play(NULL);
        for (int side = 1; side < measured->threads; side++) {
            join(partners[side]);
        }
        printf("  %-40s %10ld\n", measured->name, time / (ROUNDS * measured->threads));
    }
}

int main(void)
{
    static const struct {
        const char *name;
        const char *(*run)(void);
    } CHECKS[] = {
        { "console", check_console },         { "clock", check_clock }, { "inheritance", check_inheritance },
        { "timeouts", check_timeouts },       { "cores", check_cores },
    };
    home_core = sched_getcpu();
    set_priority(LOW);

    int failures = 0;
    for (size_t index = 0; index < LENGTH(CHECKS); index++) {
        /* If the board stops, its last line says in which check. */
        printf("Checking: %s\n", CHECKS[index].name);
        const char *problem = CHECKS[index].run();
        if (problem) {
            printf("failed checkup::%s: %s\n", CHECKS[index].name, problem);
            failures++;
        } else {
            printf("ok checkup::%s\n", CHECKS[index].name);
        }
    }
    print_costs();
    if (failures > 0) {
        printf("checkup: FAILED %d of %zu checks\n", failures, LENGTH(CHECKS));
        return 1;
    }
    printf("checkup: every check passed\n");
    return 0;
}
