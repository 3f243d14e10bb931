/*
 * Linux's side of the benchmark: the init of a system that runs nothing else.
 *
 * The workloads, their arguments and their output are those of the PDs in src/. Each player is a
 * process under SCHED_FIFO. The leader is the lowest, and follower N has priority 10 + N.
 * Given a path before the workloads, it runs that program, which gives the verdict.
 */
#define _GNU_SOURCE
#include <ctype.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define LOWEST 1
#define PRIORITY_OF(follower) (10 + (follower))
#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

/* Sets `instructions` to the cost of the statement for `round` from 1 to `rounds`, after round 0. */
#define TIME_ROUNDS(statement)                          \
    do {                                                \
        unsigned round = 0;                             \
        statement;                                      \
        long start = now();                             \
        for (round = 1; round <= rounds; round++) {     \
            statement;                                  \
        }                                               \
        instructions = now() - start;                   \
    } while (0)

static struct {
    atomic_uint words[2], tally, sleeps;
    unsigned count;
    pthread_mutex_t mutex;
    pthread_cond_t condvar;
} *stage;

static unsigned size, rounds;
static long instructions;

static _Noreturn void end(void)
{
    tcdrain(STDOUT_FILENO);
    /* QEMU exits instead. */
    reboot(RB_AUTOBOOT);
    _exit(1);
}

static _Noreturn void fail(const char *condition, int line)
{
    printf("FAIL linux.c:%d: %s\n", line, condition);
    end();
}

static long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000L + time.tv_nsec;
}

static void set_priority(int priority)
{
    CHECK(sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ .sched_priority = priority }) == 0);
}

/* Only /proc shows an inherited priority: as its 18th field, and as -1 - priority. */
static int effective_priority(void)
{
    FILE *file = fopen("/proc/self/stat", "r");
    int field;
    CHECK(file);
    for (int skipped = 0; skipped < 17; skipped++) {
        CHECK(fscanf(file, "%*s") == 0);
    }
    CHECK(fscanf(file, "%d", &field) == 1);
    fclose(file);
    return -1 - field;
}

static unsigned times_blocked(void)
{
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_nvcsw;
}

/* Returns when the follower has first blocked. */
static void start(int follower, void (*follow)(void))
{
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        set_priority(PRIORITY_OF(follower));
        unsigned before = times_blocked();
        follow();
        stage->sleeps += times_blocked() - before;
        _exit(0);
    }
    sched_yield();
}

/* Lets the followers run to their ends, and returns how often the players slept. */
static unsigned wind_down(void)
{
    int status;
    set_priority(LOWEST);
    while (wait(&status) > 0) {
        CHECK(status == 0);
    }
    return stage->sleeps;
}

static inline void lock(void)
{
    CHECK(pthread_mutex_lock(&stage->mutex) == 0);
}

static inline void unlock(void)
{
    CHECK(pthread_mutex_unlock(&stage->mutex) == 0);
}

static inline void give_turn(int word, unsigned turn)
{
    atomic_store_explicit(&stage->words[word], turn, memory_order_relaxed);
    CHECK(syscall(SYS_futex, &stage->words[word], FUTEX_WAKE, 1, NULL) >= 0);
}

static inline void await_turn(int word, unsigned turn)
{
    if (stage->words[word] != turn) {
        CHECK(syscall(SYS_futex, &stage->words[word], FUTEX_WAIT, turn - 1, NULL) == 0);
    }
    CHECK(stage->words[word] == turn);
}

/* Each workload returns how many operations a round is. */

static void follow_handoff(void)
{
    for (unsigned turn = 1; turn <= rounds + 1; turn++) {
        await_turn(1, turn);
        give_turn(0, turn);
    }
}

static unsigned handoff(void)
{
    start(1, follow_handoff);
    set_priority(PRIORITY_OF(1));
    unsigned before = times_blocked();
    TIME_ROUNDS(give_turn(1, round + 1); await_turn(0, round + 1));
    stage->sleeps += times_blocked() - before;
    CHECK(wind_down() >= 2 * rounds);
    return 2;
}

static void sleeper(void)
{
    for (unsigned turn = 1; turn <= rounds + 2; turn++) {
        await_turn(0, turn);
    }
}

static unsigned sleep_wake(void)
{
    start(1, sleeper);
    TIME_ROUNDS(give_turn(0, round + 1));
    give_turn(0, rounds + 2);
    CHECK(wind_down() >= rounds + 2);
    return 1;
}

static unsigned uncontended(void)
{
    unsigned before = times_blocked();
    TIME_ROUNDS(lock(); unlock());
    CHECK(times_blocked() == before);
    return 1;
}

static void high(void)
{
    for (unsigned turn = 1; turn <= rounds + 2; turn++) {
        await_turn(0, turn);
        lock();
        stage->count++;
        unlock();
    }
}

static unsigned inherit_round(void)
{
    start(1, high);
    TIME_ROUNDS(lock(); give_turn(0, round + 1); CHECK(stage->count == round); unlock());
    lock();
    give_turn(0, rounds + 2);
    CHECK(effective_priority() == PRIORITY_OF(1));
    unlock();
    CHECK(effective_priority() == LOWEST);
    CHECK(wind_down() >= 2 * (rounds + 2));
    return 1;
}

static inline void take_turn(unsigned expected)
{
    lock();
    while (stage->count != expected) {
        CHECK(pthread_cond_wait(&stage->condvar, &stage->mutex) == 0);
    }
    stage->count++;
    CHECK(pthread_cond_signal(&stage->condvar) == 0);
    unlock();
}

static void follow_ping_pong(void)
{
    for (unsigned round = 0; round <= rounds; round++) {
        take_turn(2 * round + 1);
    }
}

static unsigned ping_pong(void)
{
    start(1, follow_ping_pong);
    set_priority(PRIORITY_OF(1));
    unsigned before = times_blocked();
    TIME_ROUNDS(take_turn(2 * round));
    stage->sleeps += times_blocked() - before;
    CHECK(wind_down() >= 2 * rounds);
    return 2;
}

static void listen(void)
{
    lock();
    for (unsigned round = 0; round < rounds + 2; round++) {
        while (stage->count == round) {
            CHECK(pthread_cond_wait(&stage->condvar, &stage->mutex) == 0);
        }
        stage->tally++;
    }
    unlock();
}

static inline void announce(unsigned round)
{
    lock();
    stage->count = round + 1;
    CHECK(pthread_cond_broadcast(&stage->condvar) == 0);
    unlock();
    CHECK(stage->tally == (round + 1) * size);
}

static unsigned broadcast(void)
{
    for (unsigned follower = 1; follower <= size; follower++) {
        start(follower, listen);
    }
    TIME_ROUNDS(announce(round));
    announce(rounds + 1);
    CHECK(wind_down() >= rounds * size);
    return 1;
}

static void reset_stage(void)
{
    pthread_mutexattr_t mutex;
    pthread_condattr_t condvar;
    memset(stage, 0, sizeof *stage);
    CHECK(pthread_mutexattr_init(&mutex) == 0);
    CHECK(pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_SHARED) == 0);
    CHECK(pthread_mutexattr_setrobust(&mutex, PTHREAD_MUTEX_ROBUST) == 0);
    CHECK(pthread_mutexattr_setprotocol(&mutex, PTHREAD_PRIO_INHERIT) == 0);
    CHECK(pthread_mutex_init(&stage->mutex, &mutex) == 0);
    CHECK(pthread_condattr_init(&condvar) == 0);
    CHECK(pthread_condattr_setpshared(&condvar, PTHREAD_PROCESS_SHARED) == 0);
    CHECK(pthread_cond_init(&stage->condvar, &condvar) == 0);
}

static void perform(const char *name)
{
    static const struct {
        const char *name;
        unsigned (*lead)(void);
    } workloads[] = {
        { "handoff", handoff },         { "sleep-wake", sleep_wake },
        { "uncontended", uncontended }, { "inherit-round", inherit_round },
        { "condvar", ping_pong },       { "broadcast", broadcast },
    };
    size_t index = 0;
    while (strcmp(workloads[index].name, name) != 0) {
        CHECK(++index < sizeof workloads / sizeof *workloads);
    }
    reset_stage();
    rounds = 2000 / size;
    unsigned operations = workloads[index].lead() * rounds;
    /* The sleeps were counted in the untimed first and last rounds too. */
    unsigned sleeps = wind_down() * rounds / (rounds + 2);
    printf("figure %s %u %ld %u %u\n", name, size, instructions, operations, sleeps);
    /* Or the serial port's interrupts would count towards the next workload. */
    tcdrain(STDOUT_FILENO);
}

static _Noreturn void run_program(char **words)
{
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        CHECK(execv(words[0], words) == 0);
    }
    wind_down();
    end();
}

int main(int count, char **words)
{
    struct utsname system;
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (getpid() != 1) {
        fputs("this is an init, which ends by rebooting: run it with `make bench`\n", stderr);
        return 1;
    }
    CHECK(uname(&system) == 0);
    CHECK(mkdir("/proc", 0555) == 0 || access("/proc", F_OK) == 0);
    CHECK(mount("proc", "/proc", "proc", 0, NULL) == 0);
    stage = mmap(NULL, sizeof *stage, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(stage != MAP_FAILED);
    printf("\nLinux %s\n", system.release);
    /* Lets the kernel finish what it started at boot. */
    sleep(2);
    if (count >= 2 && words[1][0] == '/') {
        run_program(words + 1);
    }
    set_priority(LOWEST);

    char *sizes = "1";
    for (int index = 1; index < count; index++) {
        if (isdigit(words[index][0])) {
            sizes = words[index];
            continue;
        }
        for (char *next = sizes; *next; next += *next == ',') {
            size = strtoul(next, &next, 10);
            CHECK(size > 0);
            perform(words[index]);
        }
    }
    puts("PASS");
    end();
}
