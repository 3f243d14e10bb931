/* Mutexes of every type and protocol, and spin locks. */
#include "stage.h"

#define ROUNDS 5

static const int types[] = {PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK};
static const int protocols[] = {PTHREAD_PRIO_INHERIT, PTHREAD_PRIO_NONE, PTHREAD_PRIO_PROTECT};

static pthread_mutex_t mutex;
static pthread_spinlock_t spin;
static int count;

/* Loses an update unless the caller has a lock. */
static void count_slowly(void)
{
    int seen = count;
    OK(usleep(50));
    count = seen + 1;
}

static void *count_under_mutex(void *unused)
{
    for (int i = 0; i < ROUNDS; i++) {
        OK(pthread_mutex_lock(&mutex));
        count_slowly();
        OK(pthread_mutex_unlock(&mutex));
    }
    return NULL;
}

static void *count_under_spin_lock(void *unused)
{
    for (int i = 0; i < ROUNDS; i++) {
        OK(pthread_spin_lock(&spin));
        EQUAL(pthread_spin_trylock(&spin), EBUSY);
        count_slowly();
        OK(pthread_spin_unlock(&spin));
    }
    return NULL;
}

static void count_in_three_threads(routine *run)
{
    count = 0;
    pthread_t one = start(run, NULL), other = start(run, NULL);
    run(NULL);
    finish(one);
    finish(other);
    EQUAL(count, 3 * ROUNDS);
}

static void every_mutex_excludes(void)
{
    for (int i = 0; i < 9; i++) {
        init_mutex(&mutex, types[i % 3], protocols[i / 3], PTHREAD_MUTEX_STALLED);
        count_in_three_threads(count_under_mutex);
        OK(pthread_mutex_destroy(&mutex));
    }
}

static void a_spin_lock_excludes(void)
{
    OK(pthread_spin_init(&spin, PTHREAD_PROCESS_PRIVATE));
    count_in_three_threads(count_under_spin_lock);
    OK(pthread_spin_destroy(&spin));
}

static void the_type_decides_what_locking_again_does(void)
{
    for (int i = 0; i < 3; i++) {
        init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, protocols[i], PTHREAD_MUTEX_STALLED);
        OK(pthread_mutex_timedlock(&mutex, &(struct timespec){0, -1}));
        EQUAL(pthread_mutex_timedlock(&mutex, &(struct timespec){0, -1}), EINVAL);
        EQUAL(pthread_mutex_trylock(&mutex), EBUSY);
        EQUAL(pthread_mutex_timedlock(&mutex, soon()), ETIMEDOUT);
        EQUAL(pthread_mutex_destroy(&mutex), EBUSY);
        OK(pthread_mutex_unlock(&mutex));

        init_mutex(&mutex, PTHREAD_MUTEX_ERRORCHECK, protocols[i], PTHREAD_MUTEX_STALLED);
        OK(pthread_mutex_lock(&mutex));
        EQUAL(pthread_mutex_lock(&mutex), EDEADLK);
        EQUAL(pthread_mutex_timedlock(&mutex, &(struct timespec){0}), EDEADLK);
        EQUAL(pthread_mutex_trylock(&mutex), EBUSY);
        EQUAL(elsewhere(unlock_mutex, &mutex), EPERM);
        OK(pthread_mutex_unlock(&mutex));
        EQUAL(pthread_mutex_unlock(&mutex), EPERM);

        init_mutex(&mutex, PTHREAD_MUTEX_RECURSIVE, protocols[i], PTHREAD_MUTEX_STALLED);
        OK(pthread_mutex_lock(&mutex));
        OK(pthread_mutex_trylock(&mutex));
        OK(pthread_mutex_unlock(&mutex));
        EQUAL(elsewhere(try_mutex, &mutex), EBUSY);
        OK(pthread_mutex_unlock(&mutex));
        EQUAL(pthread_mutex_unlock(&mutex), EPERM);
        EQUAL(effective_priority(), 0);
    }
}

static int priority_with_a_waiter_at_9(void)
{
    OK(pthread_mutex_lock(&mutex));
    pthread_t waiter = start_at(9, lock_mutex_briefly, &mutex);
    await_sleepers(&mutex, 1);
    int priority = effective_priority();
    OK(pthread_mutex_unlock(&mutex));
    OK(finish(waiter));
    EQUAL(effective_priority(), 0);
    return priority;
}

static void the_protocol_decides_the_owners_priority(void)
{
    int ceiling;
    mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    EQUAL(priority_with_a_waiter_at_9(), 9);
    init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, PTHREAD_PRIO_NONE, PTHREAD_MUTEX_STALLED);
    EQUAL(priority_with_a_waiter_at_9(), 0);
    EQUAL(pthread_mutex_getprioceiling(&mutex, &ceiling), EINVAL);
    init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, PTHREAD_PRIO_PROTECT, PTHREAD_MUTEX_STALLED);
    EQUAL(priority_with_a_waiter_at_9(), 20);
    EQUAL(finish(start_at(21, lock_mutex, &mutex)), EINVAL);
    OK(pthread_mutex_setprioceiling(&mutex, 30, &ceiling));
    EQUAL(ceiling, 20);
    EQUAL(priority_with_a_waiter_at_9(), 30);
}

static void a_robust_mutex_outlives_its_owner(void)
{
    for (int i = 0; i < 9; i++) {
        init_mutex(&mutex, types[i % 3], protocols[i / 3], PTHREAD_MUTEX_ROBUST);
        OK(elsewhere(lock_mutex, &mutex));
        EQUAL(pthread_mutex_lock(&mutex), EOWNERDEAD);
        OK(pthread_mutex_consistent(&mutex));
        EQUAL(pthread_mutex_consistent(&mutex), EINVAL);
        OK(pthread_mutex_unlock(&mutex));

        OK(elsewhere(lock_mutex, &mutex));
        EQUAL(pthread_mutex_trylock(&mutex), EOWNERDEAD);
        OK(pthread_mutex_unlock(&mutex));
        EQUAL(pthread_mutex_lock(&mutex), ENOTRECOVERABLE);
        EQUAL(effective_priority(), 0);
    }
}

static void any_other_mutex_stays_locked_when_its_owner_ends(void)
{
    OK(pthread_mutex_init(&mutex, NULL));
    OK(elsewhere(lock_mutex, &mutex));
    EQUAL(pthread_mutex_trylock(&mutex), EBUSY);
    EQUAL(pthread_mutex_timedlock(&mutex, soon()), ETIMEDOUT);
}

static pthread_mutex_t second;

static void *lock_second_then_first(void *unused)
{
    return lock_mutex(&second) ?: lock_mutex_briefly(&mutex) ?: unlock_mutex(&second);
}

static int close_a_cycle_on(int type, const struct timespec *deadline)
{
    OK(pthread_mutex_init(&mutex, NULL));
    init_mutex(&second, type, PTHREAD_PRIO_INHERIT, PTHREAD_MUTEX_STALLED);
    OK(pthread_mutex_lock(&mutex));
    pthread_t thread = start(lock_second_then_first, NULL);
    await_sleepers(&mutex, 1);
    int error = pthread_mutex_timedlock(&second, deadline);
    OK(pthread_mutex_unlock(&mutex));
    OK(finish(thread));
    return error;
}

static void only_an_error_checking_mutex_reports_a_cycle(void)
{
    EQUAL(close_a_cycle_on(PTHREAD_MUTEX_ERRORCHECK, &(struct timespec){INT32_MAX}), EDEADLK);
    EQUAL(close_a_cycle_on(PTHREAD_MUTEX_NORMAL, soon()), ETIMEDOUT);
}

void mutex_cases(void)
{
    RUN(every_mutex_excludes);
    RUN(a_spin_lock_excludes);
    RUN(the_type_decides_what_locking_again_does);
    RUN(the_protocol_decides_the_owners_priority);
    RUN(a_robust_mutex_outlives_its_owner);
    RUN(any_other_mutex_stays_locked_when_its_owner_ends);
    RUN(only_an_error_checking_mutex_reports_a_cycle);
}
