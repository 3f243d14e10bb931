/* A control thread steers a motor a thousand times a second. A lower thread, which may use a tenth of
 * the CPU, logs how that goes. Both call the driver, and the logger's printing delays nobody. */
#include <microkit.h>
#include <microkit_futex_thread.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "motor.h"

enum { MOTOR = 0, TARGET = 1000, CYCLES = 500, PERIOD_NS = 1000000, SECOND_NS = 1000000000 };

/* If the control thread waits for this, the logger finishes with it on that thread's priority and time. */
static pthread_mutex_t lock;
static long worst_lateness_ns;

static long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * SECOND_NS + time.tv_nsec;
}

static void *control(void *unused)
{
    long position = 0, due = now();
    for (int cycle = 0; cycle < CYCLES; cycle++) {
        due += PERIOD_NS;
        struct timespec until = {due / SECOND_NS, due % SECOND_NS};
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
        long lateness = now() - due;

        microkit_mr_set(0, (TARGET - position + 63) / 64);
        microkit_ppcall(MOTOR, microkit_msginfo_new(MOTOR_STEP, 1));
        position = microkit_mr_get(0);

        pthread_mutex_lock(&lock);
        if (lateness > worst_lateness_ns)
            worst_lateness_ns = lateness;
        pthread_mutex_unlock(&lock);
    }
    return (void *)position;
}

static void *log_progress(void *unused)
{
    for (long steps = 0; steps < CYCLES;) {
        if (mfutex_channel_wait(MOTOR, mfutex_forever()) != 0)
            abort();
        microkit_ppcall(MOTOR, microkit_msginfo_new(MOTOR_STATUS, 0));
        long position = microkit_mr_get(0);
        steps = microkit_mr_get(1);

        pthread_mutex_lock(&lock);
        long lateness = worst_lateness_ns;
        pthread_mutex_unlock(&lock);
        printf("step %ld: position %ld, worst lateness %ld us\n", steps, position, lateness / 1000);
    }
    return NULL;
}

/* Starts a thread at a real-time priority, with that many microseconds in every 10,000 unless it is 0. */
static pthread_t start(void *(*routine)(void *), int priority, unsigned budget)
{
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(&attributes, SCHED_FIFO);
    pthread_attr_setschedparam(&attributes, &(struct sched_param){priority});
    if (budget != 0 && pthread_attr_setbudget_np(&attributes, budget, 10000) != 0)
        abort();
    if (pthread_create(&thread, &attributes, routine, NULL) != 0)
        abort();
    return thread;
}

int main(void)
{
    pthread_mutexattr_t inherits;
    pthread_mutexattr_init(&inherits);
    pthread_mutexattr_setprotocol(&inherits, PTHREAD_PRIO_INHERIT);
    pthread_mutex_init(&lock, &inherits);

    pthread_t logger = start(log_progress, 1, 1000), controller = start(control, 10, 0);
    void *position;
    pthread_join(controller, &position);
    pthread_join(logger, NULL);
    printf("%d cycles, and the motor is at %ld\n", CYCLES, (long)position);
    return (long)position != TARGET;
}
