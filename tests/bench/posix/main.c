/*
 * The rows whose one source is built for seL4 and for Linux: threads of one process, all at one
 * priority under SCHED_FIFO, with default attributes throughout.
 *
 * The arguments list the workloads to run, and the output is that of the PDs in ../src. The runner
 * gives a native program its arguments as the macro ARGUMENT. If one is `profile`, the run is short,
 * and goes on for ever after it has passed.
 */
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define PARTIES 4
#define FRAGMENTS 10000
#define SLEEPERS 48
/* In nanoseconds. */
#define PERIOD 1000000L
#define LENGTH(array) (sizeof(array) / sizeof *(array))
#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

/* Sets `instructions` to the cost of the statement for `round` from 1 to `rounds`, after round 0. */
#define TIME_ROUNDS(statement)                          \
    do {                                                \
        unsigned long round = 0;                        \
        statement;                                      \
        long began = now();                             \
        bench_mark_start();                             \
        for (round = 1; round <= rounds; round++) {     \
            statement;                                  \
        }                                               \
        bench_mark_stop();                              \
        instructions = now() - began;                   \
    } while (0)

static unsigned long rounds;
static long instructions;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condvar = PTHREAD_COND_INITIALIZER;
static sem_t semaphores[2];
static pthread_barrier_t barrier;
/* What the threads count, under whatever the workload synchronises with. */
static unsigned long count;

/* The tracer finds these by their addresses. Their bodies differ, so that they cannot be merged. */
static volatile int mark;
__attribute__((noinline)) void bench_mark_start(void) { mark = 0; }
__attribute__((noinline)) void bench_mark_stop(void) { mark = 1; }
__attribute__((noinline)) void bench_mark_end(void) { mark = 2; }

static _Noreturn void fail(const char *condition, int line)
{
    printf("FAIL posix/main.c:%d: %s\n", line, condition);
    exit(1);
}

static long now(void)
{
    struct timespec time;
    CHECK(clock_gettime(CLOCK_MONOTONIC, &time) == 0);
    return time.tv_sec * 1000000000L + time.tv_nsec;
}

static inline pthread_t start_thread(void *(*routine)(void *), unsigned long argument)
{
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, routine, (void *)argument) == 0);
    return thread;
}

static inline unsigned long join(pthread_t thread)
{
    void *result;
    CHECK(pthread_join(thread, &result) == 0);
    return (unsigned long)result;
}

/* Each workload returns how many operations a round is. */

static void *add_one(void *number) { return (void *)((unsigned long)number + 1); }

static unsigned create_join(void)
{
    TIME_ROUNDS(CHECK(join(start_thread(add_one, round)) == round + 1));
    return 1;
}

static inline void take_turn(unsigned long expected)
{
    CHECK(pthread_mutex_lock(&mutex) == 0);
    while (count != expected) {
        CHECK(pthread_cond_wait(&condvar, &mutex) == 0);
    }
    count++;
    CHECK(pthread_cond_signal(&condvar) == 0);
    CHECK(pthread_mutex_unlock(&mutex) == 0);
}

static void *follow_condvar(void *unused)
{
    for (unsigned long round = 0; round <= rounds + 1; round++) {
        take_turn(2 * round + 1);
    }
    return unused;
}

static unsigned condvar_ping_pong(void)
{
    pthread_t follower = start_thread(follow_condvar, 0);
    TIME_ROUNDS(take_turn(2 * round));
    /* A last round keeps the follower's end out of the timed ones. */
    take_turn(2 * (rounds + 1));
    join(follower);
    CHECK(count == 2 * (rounds + 2));
    return 2;
}

static void *follow_semaphore(void *unused)
{
    for (unsigned long round = 0; round <= rounds + 1; round++) {
        CHECK(sem_wait(&semaphores[1]) == 0);
        CHECK(count++ == 2 * round + 1);
        CHECK(sem_post(&semaphores[0]) == 0);
    }
    return unused;
}

static inline void serve(unsigned long round)
{
    CHECK(count++ == 2 * round);
    CHECK(sem_post(&semaphores[1]) == 0);
    CHECK(sem_wait(&semaphores[0]) == 0);
}

static unsigned semaphore_ping_pong(void)
{
    CHECK(sem_init(&semaphores[0], 0, 0) == 0 && sem_init(&semaphores[1], 0, 0) == 0);
    pthread_t follower = start_thread(follow_semaphore, 0);
    TIME_ROUNDS(serve(round));
    serve(rounds + 1);
    join(follower);
    CHECK(sem_destroy(&semaphores[0]) == 0 && sem_destroy(&semaphores[1]) == 0);
    return 2;
}

/* One party in each round is the serial one. It counts the round, which all must then have reached. */
static inline void arrive(unsigned long round)
{
    int result = pthread_barrier_wait(&barrier);
    CHECK(result == 0 || (result == PTHREAD_BARRIER_SERIAL_THREAD && count++ == round));
}

static void *follow_barrier(void *unused)
{
    for (unsigned long round = 0; round <= rounds + 1; round++) {
        arrive(round);
    }
    return unused;
}

static unsigned barrier_of_four(void)
{
    pthread_t followers[PARTIES - 1];
    CHECK(pthread_barrier_init(&barrier, NULL, PARTIES) == 0);
    for (size_t index = 0; index < LENGTH(followers); index++) {
        followers[index] = start_thread(follow_barrier, 0);
    }
    TIME_ROUNDS(arrive(round));
    arrive(rounds + 1);
    for (size_t index = 0; index < LENGTH(followers); index++) {
        join(followers[index]);
    }
    CHECK(count == rounds + 2 && pthread_barrier_destroy(&barrier) == 0);
    return PARTIES;
}

static unsigned uncontended(void)
{
    /* glibc leaves out the atomic instructions until a process has started a thread. */
    join(start_thread(add_one, 0));
    TIME_ROUNDS(CHECK(pthread_mutex_lock(&mutex) == 0); CHECK(pthread_mutex_unlock(&mutex) == 0));
    return 1;
}

static unsigned read_clock(void)
{
    struct timespec time;
    TIME_ROUNDS(CHECK(clock_gettime(CLOCK_MONOTONIC, &time) == 0));
    return 1;
}

static inline void allocate_and_free(size_t size)
{
    void *volatile block = malloc(size);
    CHECK(block);
    free(block);
}

static unsigned allocate_among_fragments(void)
{
    static void *blocks[2 * FRAGMENTS];
    for (size_t index = 0; index < LENGTH(blocks); index++) {
        CHECK(blocks[index] = malloc(32));
    }
    for (size_t index = 0; index < LENGTH(blocks); index += 2) {
        free(blocks[index]);
    }
    TIME_ROUNDS(allocate_and_free(200));
    for (size_t index = 1; index < LENGTH(blocks); index += 2) {
        free(blocks[index]);
    }
    return 1;
}

static unsigned allocate_large(void)
{
    TIME_ROUNDS(allocate_and_free(1 << 20));
    return 1;
}

/* Returns how long after `deadline` the caller first reads the clock. */
static inline long sleep_until(long deadline)
{
    struct timespec time = { deadline / 1000000000, deadline % 1000000000 };
    CHECK(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL) == 0);
    long lateness = now() - deadline;
    CHECK(lateness >= 0);
    return lateness;
}

static unsigned late_alone(void)
{
    long start = now() + PERIOD, total = 0;
    TIME_ROUNDS(total += sleep_until(start + round * PERIOD) * (round > 0));
    instructions = total;
    return 1;
}

static volatile bool is_over;

static void *sleep_periodically(void *unused)
{
    while (!is_over) {
        sleep_until((now() / (2 * PERIOD) + 1) * 2 * PERIOD);
    }
    return unused;
}

/* The sleepers all come due together. The deadline of the thread above them slips through that moment, so
 * that some round meets the worst of it. */
static unsigned late_in_a_crowd(void)
{
    pthread_t sleepers[SLEEPERS];
    int lowest = sched_get_priority_min(SCHED_FIFO);
    is_over = false;
    for (size_t index = 0; index < SLEEPERS; index++) {
        sleepers[index] = start_thread(sleep_periodically, 0);
    }
    CHECK(pthread_setschedprio(pthread_self(), lowest + 1) == 0);
    long start = (now() / (2 * PERIOD) + 2) * 2 * PERIOD - 10000, step = 100000 / rounds, worst = 0, late;
    TIME_ROUNDS(late = sleep_until(start + round * (PERIOD + step)); worst = late > worst ? late : worst);
    CHECK(pthread_setschedprio(pthread_self(), lowest) == 0);
    is_over = true;
    for (size_t index = 0; index < SLEEPERS; index++) {
        join(sleepers[index]);
    }
    instructions = worst * rounds;
    return 1;
}

static struct {
    const char *name;
    unsigned (*lead)(void);
    long instructions;
    unsigned long operations;
} workloads[] = {
    { .name = "create-join", .lead = create_join },
    { .name = "condvar", .lead = condvar_ping_pong },
    { .name = "semaphore", .lead = semaphore_ping_pong },
    { .name = "barrier", .lead = barrier_of_four },
    { .name = "uncontended", .lead = uncontended },
    { .name = "clock", .lead = read_clock },
    { .name = "malloc-fragments", .lead = allocate_among_fragments },
    { .name = "malloc-large", .lead = allocate_large },
    { .name = "lateness", .lead = late_alone },
    { .name = "late-in-crowd", .lead = late_in_a_crowd },
};

static bool is_asked_for(const char *name, char **words)
{
#ifdef ARGUMENT
    words = (char *[]){ ARGUMENT, NULL };
#endif
    while (*words && !strstr(*words, name)) {
        words++;
    }
    return *words;
}

static void run_all(char **words)
{
    for (size_t index = 0; index < LENGTH(workloads); index++) {
        if (is_asked_for(workloads[index].name, words)) {
            count = 0;
            workloads[index].operations = workloads[index].lead() * rounds;
            workloads[index].instructions = instructions;
        }
    }
    bench_mark_end();
}

int main(int word_count, char **words)
{
    words += word_count > 0;
    bool is_profiled = is_asked_for("profile", words);
    struct sched_param lowest = { .sched_priority = sched_get_priority_min(SCHED_FIFO) };
    CHECK(pthread_setschedparam(pthread_self(), SCHED_FIFO, &lowest) == 0);
    rounds = is_profiled ? 20 : 2000;
    run_all(words);

    /* Printing comes last, or the serial port's interrupts would count towards a workload. */
    for (size_t index = 0; index < LENGTH(workloads); index++) {
        if (workloads[index].operations) {
            printf("figure %s 1 %ld %lu 0\n", workloads[index].name, workloads[index].instructions,
                   workloads[index].operations);
        }
    }
    puts("PASS");
    fflush(stdout);
    while (is_profiled) {
        run_all(words);
    }
    return 0;
}
