/* Planted bugs, chosen by the first argument. It builds for the native threads and for Linux. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#ifndef __linux__
#include <microkit_futex_thread.h>
#endif

/* These keep a function's frame, so that a test can look for it. */
#define FRAME __attribute__((noinline))
#define NO_TAIL_CALL() __asm__ volatile("" ::: "memory")

static volatile unsigned char position;

struct task {
    const char *name;
    void (*function)(void);
};

static void *run_task(void *argument) {
    struct task *task = argument;
    pthread_setname_np(pthread_self(), task->name);
    task->function();
    return NULL;
}

/* The thread is above `main`, so on one core it runs until it blocks. */
static pthread_t start(const char *name, int priority, void (*function)(void)) {
    struct task *task = malloc(sizeof *task);
    *task = (struct task){name, function};
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(&attributes, SCHED_FIFO);
    pthread_attr_setschedparam(&attributes, &(struct sched_param){.sched_priority = priority});
    if (pthread_create(&thread, &attributes, run_task, task) != 0) exit(1);
    return thread;
}

static void say_ready(void) {
    puts("ready");
    fflush(stdout);
}

/* A null pointer inside libc. */

FRAME static void greet(const char *name) {
    printf("%zu\n", strlen(name)); /* null */
    NO_TAIL_CALL();
}

FRAME static void greet_the_user(void) {
    volatile char large_frame[40000];
    large_frame[position] = 0;
    greet(getenv("NOBODY"));
    large_frame[0] = large_frame[1];
}

/* An overflow. */

FRAME static int descend(int depth) {
    volatile int below = depth < 0 ? 0 : descend(depth + 1); /* overflow */
    return below + 1;
}

static void parse(void) { printf("%d\n", descend(0)); }

/* A lock-order deadlock. */

static pthread_mutex_t accounts = PTHREAD_MUTEX_INITIALIZER, journal = PTHREAD_MUTEX_INITIALIZER;
static sem_t go;

FRAME static void transfer(void) {
    pthread_mutex_lock(&accounts);
    sem_wait(&go);
    pthread_mutex_lock(&journal); /* transfer */
    NO_TAIL_CALL();
}

FRAME static void audit(void) {
    pthread_mutex_lock(&journal);
    pthread_mutex_lock(&accounts); /* audit */
    NO_TAIL_CALL();
}

/* A lost signal: the consumer waits without looking at what the signal is about. */

static pthread_mutex_t queue_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t queue_filled = PTHREAD_COND_INITIALIZER;

FRAME static void consume(void) {
    pthread_mutex_lock(&queue_lock);
    pthread_cond_wait(&queue_filled, &queue_lock); /* lost */
    NO_TAIL_CALL();
}

/* An endless loop, under a lock that a higher thread wants. */

static pthread_mutex_t table_lock;

FRAME static void search_table(void) {
    pthread_mutex_lock(&table_lock);
    sem_wait(&go);
    say_ready();
    for (position = 0; position != 255; position += 2) {} /* loop */
    NO_TAIL_CALL();
}

FRAME static void update_table(void) {
    pthread_mutex_lock(&table_lock); /* update */
    NO_TAIL_CALL();
}

/* A buffer that overruns into the return addresses above it, and a stack pointer that is anywhere. */

FRAME static void overrun(void) {
    char buffer[16];
    char *volatile hidden = buffer;
    memset(hidden, 'A', 64);
    abort(); /* overrun */
}

FRAME static void call_overrun(void) {
    volatile char room[256] = {0};
    void (*volatile hidden)(void) = overrun;
    hidden();
    room[0] = room[1];
}

FRAME static void lose_the_stack(void) {
    /* With the default sizes this is in the guard above the caller's stack. */
    uintptr_t wild = (uintptr_t)__builtin_frame_address(0) + (1 << 20) + 3;
#if defined(__aarch64__)
    __asm__ volatile("mov sp, %0; udf 0" ::"r"(wild));
#elif defined(__riscv)
    __asm__ volatile("mv sp, %0; unimp" ::"r"(wild));
#else
    __asm__ volatile("mov %0, %%rsp; ud2" ::"r"(wild));
#endif
}

#ifndef __linux__
/* No bug: a thread in each further state, and a request for them all. */

static pthread_mutex_t at_ceiling;

static void finish(void) {}

static void doze(void) {
    pthread_mutex_lock(&at_ceiling);
    sleep(100000);
}

static void wait_on_own_stack(void) {
    sem_t never;
    sem_init(&never, 0, 0);
    sem_timedwait(&never, &(struct timespec){.tv_sec = time(NULL) + 100000});
}

FRAME static pthread_t show_states(void) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_PROTECT);
    pthread_mutexattr_setprioceiling(&attributes, 50);
    pthread_mutex_init(&at_ceiling, &attributes);
    start("done\nFAIL 100%", 10, finish);
    start("dozer", 10, doze);
    start("patient", 10, wait_on_own_stack);
    pthread_t signalled = start("signalled", 20, consume);
    pthread_mutex_lock(&queue_lock);
    pthread_cond_signal(&queue_filled);
    mfutex_print_threads(); /* ask */
    pthread_mutex_unlock(&queue_lock);
    return signalled;
}
#endif

static pthread_t start_deadlock(void) {
    pthread_t teller = start("teller", 10, transfer);
    start("auditor", 20, audit);
    sem_post(&go);
    return teller;
}

static pthread_t start_lost_signal(void) {
    pthread_cond_signal(&queue_filled);
    return start("consumer", 10, consume);
}

int main(int count, char **arguments) {
    const char *bug = count > 1 ? arguments[1] : "deadlock";
    pthread_mutexattr_t inheriting;
    pthread_mutexattr_init(&inheriting);
    pthread_mutexattr_setprotocol(&inheriting, PTHREAD_PRIO_INHERIT);
    pthread_mutex_init(&table_lock, &inheriting);
    sem_init(&go, 0, 0);

    pthread_t thread;
    if (strcmp(bug, "null") == 0) {
        thread = start("greeter", 10, greet_the_user);
    } else if (strcmp(bug, "overflow") == 0) {
        thread = start("parser", 10, parse);
    } else if (strcmp(bug, "deadlock") == 0) {
        thread = start_deadlock();
    } else if (strcmp(bug, "lost-signal") == 0) {
        thread = start_lost_signal();
    } else if (strcmp(bug, "loop") == 0) {
        thread = start("searcher", 10, search_table);
        start("updater", 30, update_table);
        sem_post(&go);
    } else if (strcmp(bug, "overrun") == 0) {
        thread = start("copier", 10, call_overrun);
    } else if (strcmp(bug, "wild") == 0) {
        thread = start("wanderer", 10, lose_the_stack);
#ifndef __linux__
    } else if (strcmp(bug, "states") == 0) {
        thread = show_states();
#endif
    } else {
        return 2;
    }
    say_ready();
    return pthread_join(thread, NULL);
}
