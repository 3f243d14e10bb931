/* Priorities, inheritance and lending. Each thread's budget is so long that no time slice ever ends. */
#include "check.h"

static pthread_mutex_t mutex;
static sem_t held, may_release;
static atomic_bool is_spinning, has_finished;

static void set_priority(pthread_t thread, int priority)
{
    OK(pthread_setschedparam(thread, priority ? SCHED_FIFO : SCHED_OTHER, &(struct sched_param){.sched_priority = priority}));
}

static void *own(void *unused)
{
    set_priority(pthread_self(), 1);
    OK(pthread_mutex_lock(&mutex));
    OK(sem_post(&held));
    OK(sem_wait(&may_release));
    OK(pthread_mutex_unlock(&mutex));
    return NULL;
}

static void *spin(void *unused)
{
    set_priority(pthread_self(), 2);
    is_spinning = true;
    while (!has_finished) {
    }
    return NULL;
}

/* The middle thread never gives up the one core until the high one has had the mutex. */
static void only_inheritance_resolves_an_inversion(void)
{
    cpu_set_t all, one;
    OK(sched_getaffinity(0, sizeof all, &all));
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    OK(sched_setaffinity(0, sizeof one, &one));
    set_priority(pthread_self(), 3);
    for (int inherits = 0; inherits < 2; inherits++) {
        make_mutex(&mutex, inherits ? PTHREAD_PRIO_INHERIT : PTHREAD_PRIO_NONE, PTHREAD_MUTEX_STALLED);
        is_spinning = has_finished = false;
        pthread_t low = start(own, NULL);
        OK(sem_wait(&held));
        pthread_t middle = start(spin, NULL);
        AWAIT(is_spinning);
        OK(sem_post(&may_release));
        struct timespec deadline = after(CLOCK_REALTIME, 50000000);
        if (inherits) {
            OK(pthread_mutex_lock(&mutex));
            OK(pthread_mutex_unlock(&mutex));
        } else {
            EQUAL(pthread_mutex_timedlock(&mutex, &deadline), ETIMEDOUT);
        }
        has_finished = true;
        OK(join(middle) | join(low));
    }
    set_priority(pthread_self(), 0);
    OK(sched_setaffinity(0, sizeof all, &all));
}

static void *read_scheduling(void *unused)
{
    struct sched_param parameters;
    OK(syscall(SYS_sched_getparam, 0, &parameters));
    return (void *)(100 * syscall(SYS_sched_getscheduler, 0) + parameters.sched_priority);
}

static void a_thread_has_its_creator_s_priority_or_that_of_its_attributes(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED));
    OK(pthread_attr_setschedpolicy(&attributes, SCHED_RR));
    OK(pthread_attr_setschedparam(&attributes, &(struct sched_param){.sched_priority = 7}));
    OK(pthread_create(&thread, &attributes, read_scheduling, NULL));
    EQUAL(join(thread), 100 * SCHED_RR + 7);
    EQUAL(join(start(read_scheduling, NULL)), 0);
    set_priority(pthread_self(), 5);
    EQUAL(join(start(read_scheduling, NULL)), 100 * SCHED_FIFO + 5);
    set_priority(pthread_self(), 0);
    EQUAL(sched_get_priority_max(SCHED_FIFO), 10);
    EQUAL(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){.sched_priority = 11}), EPERM);
}

void run_priorities(void)
{
    OK(sem_init(&held, 0, 0) | sem_init(&may_release, 0, 0));
    RUN(only_inheritance_resolves_an_inversion);
    RUN(a_thread_has_its_creator_s_priority_or_that_of_its_attributes);
}

static void *spend_budget(void *unused)
{
    OK(pthread_mutex_lock(&mutex));
    OK(sem_post(&held));
    sched_yield();
    OK(pthread_mutex_unlock(&mutex));
    return NULL;
}

/* The owner's next budget comes long after the system's time limit. */
static void an_inheriting_mutex_lends_its_waiter_s_budget(void)
{
    make_mutex(&mutex, PTHREAD_PRIO_INHERIT, PTHREAD_MUTEX_STALLED);
    start(spend_budget, NULL);
    OK(sem_wait(&held));
    usleep(20000);
    EQUAL(pthread_mutex_trylock(&mutex), EBUSY);
    OK(pthread_mutex_lock(&mutex));
}

void run_lending(void) { RUN(an_inheriting_mutex_lends_its_waiter_s_budget); }
