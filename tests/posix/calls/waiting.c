/* Condition variables, reader-writer locks, barriers, semaphores and clocks. */
#include "stage.h"

static pthread_mutex_t mutex;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static int tickets;

static void *take_ticket(void *unused)
{
    OK(pthread_mutex_lock(&mutex));
    while (tickets == 0)
        OK(pthread_cond_wait(&condition, &mutex));
    tickets--;
    return unlock_mutex(&mutex);
}

static void give_tickets(int count, int (*notify)(pthread_cond_t *))
{
    OK(pthread_mutex_lock(&mutex));
    tickets = count;
    OK(notify(&condition));
    OK(pthread_mutex_unlock(&mutex));
}

static void a_condition_works_with_every_mutex(void)
{
    for (int i = 0; i < 9; i++) {
        init_mutex(&mutex, i % 3, i / 3, PTHREAD_MUTEX_STALLED);
        pthread_t low = start(take_ticket, NULL), other = start(take_ticket, NULL);
        pthread_t high = start_at(3, take_ticket, NULL);
        await_sleepers(&condition, 3);
        give_tickets(1, pthread_cond_signal);
        OK(finish(high));
        await_sleepers(&condition, 2);
        EQUAL(pthread_cond_destroy(&condition), EBUSY);
        give_tickets(2, pthread_cond_broadcast);
        OK(pthread_cond_destroy(&condition));
        OK(finish(low));
        OK(finish(other));
        OK(pthread_cond_init(&condition, NULL));

        OK(pthread_mutex_lock(&mutex));
        int priority = effective_priority();
        EQUAL(pthread_cond_timedwait(&condition, &mutex, soon()), ETIMEDOUT);
        EQUAL(pthread_cond_timedwait(&condition, &mutex, &(struct timespec){0, 1000000000}), EINVAL);
        EQUAL(effective_priority(), priority);
        OK(pthread_mutex_unlock(&mutex));
        EQUAL(pthread_cond_wait(&condition, &mutex), EPERM);
    }
}

static void *count_sleeps_for_a_ticket(void *unused)
{
    uint32_t before = mfutex_times_blocked();
    OK(take_ticket(NULL));
    return (void *)(intptr_t)(mfutex_times_blocked() - before);
}

static void a_signal_under_the_mutex_moves_the_waiter_there_without_running_it(void)
{
    OK(pthread_mutex_init(&mutex, NULL));
    pthread_t high = start_at(3, count_sleeps_for_a_ticket, NULL);
    await_sleepers(&condition, 1);
    OK(pthread_mutex_lock(&mutex));
    tickets = 1;
    OK(pthread_cond_signal(&condition));
    EQUAL(effective_priority(), 3);
    OK(pthread_mutex_unlock(&mutex));
    EQUAL(finish(high), 1);
    EQUAL(effective_priority(), 0);
}

static void *time_out_with(void *its_mutex)
{
    OK(pthread_mutex_lock(its_mutex));
    EQUAL(pthread_cond_timedwait(&condition, its_mutex, soon()), ETIMEDOUT);
    return unlock_mutex(its_mutex);
}

static void a_signal_leaves_alone_the_memory_of_a_former_waiters_mutex(void)
{
    union {
        pthread_mutex_t mutex;
        volatile uint32_t word;
    } memory = {PTHREAD_MUTEX_INITIALIZER};
    OK(elsewhere(time_out_with, &memory.mutex));
    OK(pthread_mutex_destroy(&memory.mutex));
    /* This is how a mutex looks while the caller holds it. */
    memory.word = mfutex_owner_id();
    OK(pthread_cond_signal(&condition));
    EQUAL(memory.word, mfutex_owner_id());
}

static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;

static void *try_reading(void *unused)
{
    return (void *)(intptr_t)(pthread_rwlock_tryrdlock(&rwlock) ?: pthread_rwlock_unlock(&rwlock));
}

static void *write_briefly(void *unused)
{
    return (void *)(intptr_t)(pthread_rwlock_wrlock(&rwlock) ?: pthread_rwlock_unlock(&rwlock));
}

static void *write_soon(void *unused)
{
    return (void *)(intptr_t)pthread_rwlock_timedwrlock(&rwlock, soon());
}

static void readers_share_and_a_writer_does_not(void)
{
    OK(pthread_rwlock_rdlock(&rwlock));
    OK(elsewhere(try_reading, NULL));
    EQUAL(elsewhere(write_soon, NULL), ETIMEDOUT);
    EQUAL(pthread_rwlock_wrlock(&rwlock), EDEADLK);
    OK(pthread_rwlock_unlock(&rwlock));
    EQUAL(pthread_rwlock_unlock(&rwlock), EPERM);

    OK(pthread_rwlock_trywrlock(&rwlock));
    EQUAL(elsewhere(try_reading, NULL), EBUSY);
    EQUAL(pthread_rwlock_rdlock(&rwlock), EDEADLK);
    OK(pthread_rwlock_unlock(&rwlock));
}

static void a_waiting_writer_stops_new_readers_but_not_one_that_reads_again(void)
{
    OK(pthread_rwlock_rdlock(&rwlock));
    /* It is above this thread, so it has blocked by the time that this one goes on. */
    pthread_t writer = start_at(5, write_briefly, NULL);
    EQUAL(elsewhere(try_reading, NULL), EBUSY);
    OK(pthread_rwlock_rdlock(&rwlock));
    OK(pthread_rwlock_unlock(&rwlock));
    EQUAL(pthread_tryjoin_np(writer, NULL), EBUSY);
    OK(pthread_rwlock_unlock(&rwlock));
    OK(finish(writer));
}

static pthread_barrier_t barrier;
static atomic_int arrivals, leaders;

static void *pass_rounds(void *unused)
{
    for (int round = 1; round <= 5; round++) {
        arrivals++;
        int result = pthread_barrier_wait(&barrier);
        TRUE(result == 0 || result == PTHREAD_BARRIER_SERIAL_THREAD);
        leaders += result != 0;
        TRUE(arrivals >= 3 * round);
    }
    return NULL;
}

static void a_barrier_holds_all_until_the_last(void)
{
    EQUAL(pthread_barrier_init(&barrier, NULL, 0), EINVAL);
    OK(pthread_barrier_init(&barrier, NULL, 3));
    pthread_t one = start(pass_rounds, NULL), other = start(pass_rounds, NULL);
    await_sleepers(&barrier, 2);
    EQUAL(pthread_barrier_destroy(&barrier), EBUSY);
    pass_rounds(NULL);
    finish(one);
    finish(other);
    EQUAL(leaders, 5);
    OK(pthread_barrier_destroy(&barrier));
}

static void *arrive(void *unused) { return (void *)(intptr_t)pthread_barrier_wait(&barrier); }

static void a_barrier_can_be_destroyed_while_its_parties_leave(void)
{
    OK(pthread_barrier_init(&barrier, NULL, 3));
    pthread_t one = start(arrive, NULL), other = start(arrive, NULL);
    await_sleepers(&barrier, 2);
    /* This is a last arrival that has been preempted before its wake: the next round, with no arrivals. */
    atomic_uint *word = (atomic_uint *)&barrier;
    *word = (*word | 0xff) + 1;
    OK(pthread_barrier_destroy(&barrier));
    memset(&barrier, 0, sizeof barrier);
    OK(finish(one));
    OK(finish(other));
}

static void a_semaphore_counts(void)
{
    sem_t semaphore;
    int value;
    FAILS(sem_init(&semaphore, 0, SEM_VALUE_MAX + 1u), EINVAL);
    OK(sem_init(&semaphore, 0, SEM_VALUE_MAX));
    FAILS(sem_post(&semaphore), EOVERFLOW);
    OK(sem_init(&semaphore, 0, 1));
    OK(sem_post(&semaphore));
    OK(sem_getvalue(&semaphore, &value));
    EQUAL(value, 2);
    OK(sem_wait(&semaphore));
    OK(sem_timedwait(&semaphore, &(struct timespec){0, -1}));
    FAILS(sem_timedwait(&semaphore, &(struct timespec){0, -1}), EINVAL);
    FAILS(sem_timedwait(&semaphore, &(struct timespec){-1, 0}), ETIMEDOUT);
    FAILS(sem_trywait(&semaphore), EAGAIN);
    OK(sem_destroy(&semaphore));
}

static long now(void)
{
    struct timespec time;
    OK(clock_gettime(CLOCK_MONOTONIC, &time));
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

static void a_sleep_is_never_short(void)
{
    long before = now();
    OK(nanosleep(&(struct timespec){0, 20000000}, NULL));
    TRUE(now() - before >= 20000000);
    long end = now() + 20000000;
    struct timespec deadline = {end / 1000000000, end % 1000000000};
    OK(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL));
    TRUE(now() >= end);
    FAILS(nanosleep(&(struct timespec){-1, 0}, NULL), EINVAL);
}

void waiting_cases(void)
{
    RUN(a_condition_works_with_every_mutex);
    RUN(a_signal_under_the_mutex_moves_the_waiter_there_without_running_it);
    RUN(a_signal_leaves_alone_the_memory_of_a_former_waiters_mutex);
    RUN(readers_share_and_a_writer_does_not);
    RUN(a_waiting_writer_stops_new_readers_but_not_one_that_reads_again);
    RUN(a_barrier_holds_all_until_the_last);
    RUN(a_barrier_can_be_destroyed_while_its_parties_leave);
    RUN(a_semaphore_counts);
    RUN(a_sleep_is_never_short);
}
