/* Cycles of locks that a timeout or a cancellation breaks. The main thread holds `held` and is above
 * the other thread, which holds the lock under test and waits for `held`. */
#include "stage.h"

static pthread_mutex_t held = PTHREAD_MUTEX_INITIALIZER;

struct lock {
    /* Its first word is the one on which threads sleep. */
    void *object;
    void (*take)(void), (*release)(void);
};

static pthread_mutex_t mutex;
static void take_mutex(void) { OK(pthread_mutex_lock(&mutex)); }
static void release_mutex(void) { OK(pthread_mutex_unlock(&mutex)); }

static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static void take_rwlock(void) { OK(pthread_rwlock_wrlock(&rwlock)); }
static void release_rwlock(void) { OK(pthread_rwlock_unlock(&rwlock)); }

static pthread_spinlock_t spin;
static void take_spin(void) { OK(pthread_spin_lock(&spin)); }
static void release_spin(void) { OK(pthread_spin_unlock(&spin)); }

static void take_stream(void) { flockfile(stdin); }
static void release_stream(void) { funlockfile(stdin); }

static void set_priority(int priority)
{
    int policy = priority ? SCHED_FIFO : SCHED_OTHER;
    OK(pthread_setschedparam(pthread_self(), policy, &(struct sched_param){priority}));
}

static unsigned sleepers(const void *lock)
{
    uint32_t count;
    OK(mfutex_waiters(lock, &count));
    return count;
}

/* Backs off until it finds the main thread queued behind it, and returns its priority then. */
static void *back_off(void *argument)
{
    struct lock *lock = argument;
    lock->take();
    do
        EQUAL(pthread_mutex_timedlock(&held, soon()), ETIMEDOUT);
    while (sleepers(lock->object) == 0);
    /* This wait closes the cycle itself. */
    EQUAL(pthread_mutex_timedlock(&held, soon()), ETIMEDOUT);
    EQUAL(sleepers(lock->object), 1);
    intptr_t priority = effective_priority();
    lock->release();
    return (void *)priority;
}

static void wait_behind_one_that_backs_off(struct lock lock)
{
    OK(pthread_mutex_lock(&held));
    pthread_t thread = start(back_off, &lock);
    set_priority(9);
    await_sleepers(&held, 1);
    lock.take();
    lock.release();
    set_priority(0);
    EQUAL(finish(thread), 9);
    OK(pthread_mutex_unlock(&held));
}

static void a_waiter_stays_queued_in_a_cycle_that_a_timeout_breaks(void)
{
    int types[] = {PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK};
    for (int i = 0; i < 3; i++) {
        init_mutex(&mutex, types[i], PTHREAD_PRIO_INHERIT, PTHREAD_MUTEX_STALLED);
        wait_behind_one_that_backs_off((struct lock){&mutex, take_mutex, release_mutex});
    }
    wait_behind_one_that_backs_off((struct lock){&rwlock, take_rwlock, release_rwlock});
    wait_behind_one_that_backs_off((struct lock){(void *)&spin, take_spin, release_spin});
    wait_behind_one_that_backs_off((struct lock){stdin->lock, take_stream, release_stream});
}

static void unlock(void *mutex) { OK(pthread_mutex_unlock(mutex)); }

static void wait_until_cancelled(void)
{
    OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
    pthread_mutex_lock(&held);
    TRUE(!"the main thread never releases that");
}

static void *deadlock_with_mutex(void *unused)
{
    take_mutex();
    pthread_cleanup_push(unlock, &mutex);
    wait_until_cancelled();
    pthread_cleanup_pop(0);
    return NULL;
}

static pthread_once_t once = PTHREAD_ONCE_INIT;
static bool is_initialised;
static void initialise(void) { is_initialised = true; }
static void take_once(void) { OK(pthread_once(&once, initialise)); }
static void check_once(void) { TRUE(is_initialised); }

static void *deadlock_with_once(void *unused)
{
    return (void *)(intptr_t)pthread_once(&once, wait_until_cancelled);
}

static pthread_t victim;

static void *cancel_once_queued(void *lock)
{
    await_sleepers(lock, 1);
    return (void *)(intptr_t)pthread_cancel(victim);
}

static void wait_in_a_deadlock(routine *other, struct lock lock)
{
    OK(pthread_mutex_lock(&held));
    victim = start(other, NULL);
    await_sleepers(&held, 1);
    pthread_t canceller = start(cancel_once_queued, lock.object);
    lock.take();
    lock.release();
    EQUAL(finish(victim), PTHREAD_CANCELED);
    OK(finish(canceller));
    OK(pthread_mutex_unlock(&held));
}

static void a_waiter_stays_queued_in_a_deadlock_that_a_cancellation_breaks(void)
{
    OK(pthread_mutex_init(&mutex, NULL));
    wait_in_a_deadlock(deadlock_with_mutex, (struct lock){&mutex, take_mutex, release_mutex});
    wait_in_a_deadlock(deadlock_with_once, (struct lock){(void *)&once, take_once, check_once});
}

static void *join_for_a_while(void *thread)
{
    struct timespec deadline = *soon();
    deadline.tv_sec++;
    int error = pthread_timedjoin_np((pthread_t)thread, NULL, &deadline);
    /* On a slow host this join may come second, and is then the one that can never succeed. */
    TRUE(error == ETIMEDOUT || error == EDEADLK);
    return NULL;
}

static void joining_a_thread_whose_own_join_is_timed_is_no_deadlock(void)
{
    finish(start_at(1, join_for_a_while, (void *)pthread_self()));
}

void cycle_cases(void)
{
    RUN(a_waiter_stays_queued_in_a_cycle_that_a_timeout_breaks);
    RUN(a_waiter_stays_queued_in_a_deadlock_that_a_cancellation_breaks);
    RUN(joining_a_thread_whose_own_join_is_timed_is_no_deadlock);
}
