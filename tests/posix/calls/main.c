/* Every family of POSIX and C11 calls. The program ends when its last thread does. */
#include "stage.h"

/* The seL4 priority of the program in calls.system. */
#define INITIAL_PRIORITY 100

pthread_t start(routine *run, void *argument)
{
    pthread_t thread;
    OK(pthread_create(&thread, NULL, run, argument));
    return thread;
}

pthread_t start_at(int priority, routine *run, void *argument)
{
    pthread_attr_t attributes;
    cpu_set_t here;
    pthread_t thread;
    CPU_ZERO(&here);
    CPU_SET(sched_getcpu(), &here);
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setaffinity_np(&attributes, sizeof here, &here));
    OK(pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED));
    OK(pthread_attr_setschedpolicy(&attributes, SCHED_FIFO));
    OK(pthread_attr_setschedparam(&attributes, &(struct sched_param){priority}));
    OK(pthread_create(&thread, &attributes, run, argument));
    return thread;
}

intptr_t finish(pthread_t thread)
{
    void *result;
    OK(pthread_join(thread, &result));
    return (intptr_t)result;
}

intptr_t elsewhere(routine *run, void *argument) { return finish(start(run, argument)); }

void await_sleepers(const void *lock, unsigned count)
{
    for (;;) {
        uint32_t asleep;
        OK(mfutex_waiters(lock, &asleep));
        if (asleep == count)
            return;
        OK(usleep(500));
    }
}

struct timespec *soon(void)
{
    static _Thread_local struct timespec time;
    OK(clock_gettime(CLOCK_REALTIME, &time));
    time.tv_nsec += 3000000;
    time.tv_sec += time.tv_nsec / 1000000000;
    time.tv_nsec %= 1000000000;
    return &time;
}

void init_mutex(pthread_mutex_t *mutex, int type, int protocol, int robustness)
{
    pthread_mutexattr_t attributes;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_settype(&attributes, type));
    OK(pthread_mutexattr_setprotocol(&attributes, protocol));
    OK(pthread_mutexattr_setrobust(&attributes, robustness));
    OK(pthread_mutexattr_setprioceiling(&attributes, 20));
    OK(pthread_mutex_init(mutex, &attributes));
}

void *lock_mutex(void *mutex) { return (void *)(intptr_t)pthread_mutex_lock(mutex); }
void *try_mutex(void *mutex) { return (void *)(intptr_t)pthread_mutex_trylock(mutex); }
void *unlock_mutex(void *mutex) { return (void *)(intptr_t)pthread_mutex_unlock(mutex); }
void *lock_mutex_briefly(void *mutex) { return lock_mutex(mutex) ?: unlock_mutex(mutex); }

int effective_priority(void) { return mfutex_effective_priority() - INITIAL_PRIORITY; }

/* The ending. Only the destructor makes the status 0, so each step must have come, and in order. */

static int step;

__attribute__((constructor)) static void construct(void) { EQUAL(step++, 0); }

static void *outlive(void *first)
{
    EQUAL(finish((pthread_t)first), 7);
    EQUAL(step++, 2);
    return NULL;
}

static void registered_second(void) { EQUAL(step++, 3); }
static void registered_first(void) { EQUAL(step++, 4); }

__attribute__((destructor)) static void destruct(void)
{
    if (step == 5)
        puts("ok threads::c::the_last_thread_runs_atexit_functions_and_destructors");
    _exit(step != 5);
}

int main(void)
{
    EQUAL(step++, 1);
    thread_cases();
    mutex_cases();
    waiting_cases();
    cancel_cases();
    cycle_cases();
    heap_cases();
    stream_cases();
    libc_cases();
    system_cases();
    c11_cases();

    OK(atexit(registered_first));
    OK(atexit(registered_second));
    start(outlive, (void *)pthread_self());
    pthread_exit((void *)7);
}
