/* The blocking locks, between C PDs. */

#include "stage.h"

CASE(a_mutex_excludes_and_its_holder_inherits)
{
    OK(ask(0, lock_mutex));
    EQUAL(mfutex_mutex_trylock(&props->mutex), MFUTEX_EBUSY);
    EQUAL(mfutex_mutex_timedlock(&props->mutex, mfutex_at(now())), MFUTEX_ETIMEDOUT);
    EQUAL(unlock_mutex(), MFUTEX_EPERM);
    TRUE(!mfutex_mutex_is_mine(&props->mutex));
    OK(ask(0, unlock_mutex));

    OK(mfutex_mutex_trylock(&props->mutex));
    TRUE(mfutex_mutex_is_mine(&props->mutex));
    EQUAL(ask(2, lock_mutex), BLOCKED);
    EQUAL(mfutex_effective_priority(), HELPER_PRIORITY(2));
    OK(unlock_mutex());
    OK(outcome(2));
}

TASK(lock_second, mfutex_mutex_lock(&props->second))

CASE(a_deadlock_is_refused_and_its_cycle_named)
{
    OK(lock_mutex());
    OK(ask(1, lock_second));
    order(1, lock_mutex);
    EQUAL(lock_second(), MFUTEX_EDEADLK);
    mfutex_peer_t members[2] = { 0, MFUTEX_NO_PEER };
    EQUAL(mfutex_deadlock_cycle(members, 1), 2);
    EQUAL(members[1], MFUTEX_NO_PEER);
    EQUAL(mfutex_deadlock_cycle(members, 2), 2);
    TRUE(members[0] == mfutex_self() && members[1] == peer_of(1));
    OK(unlock_mutex());
}

static long die_holding_everything(void)
{
    OK(lock_mutex());
    OK(lock_second());
    OK(mfutex_recursive_lock(&props->recursive));
    OK(mfutex_rwlock_wrlock(&props->rwlock));
    __builtin_trap();
}

CASE(the_locks_of_a_pd_that_faults_are_recovered_or_sealed)
{
    order(0, die_holding_everything);
    mfutex_ending_t ending;
    OK(mfutex_join(peer_of(0), &ending));
    EQUAL(ending.how, MFUTEX_FAULTED);
    replace(0);

    EQUAL(mfutex_mutex_consistent(&props->mutex), MFUTEX_EPERM);
    EQUAL(lock_mutex(), MFUTEX_EOWNERDEAD);
    OK(mfutex_mutex_consistent(&props->mutex));
    OK(unlock_mutex());
    OK(lock_mutex());

    EQUAL(lock_second(), MFUTEX_EOWNERDEAD);
    OK(mfutex_mutex_unlock(&props->second));
    EQUAL(lock_second(), MFUTEX_ENOTRECOVERABLE);

    EQUAL(mfutex_recursive_consistent(&props->recursive), MFUTEX_EPERM);
    EQUAL(mfutex_recursive_lock(&props->recursive), MFUTEX_EOWNERDEAD);
    OK(mfutex_recursive_consistent(&props->recursive));
    OK(mfutex_recursive_unlock(&props->recursive));
    OK(mfutex_recursive_lock(&props->recursive));

    EQUAL(mfutex_rwlock_rdlock(&props->rwlock), MFUTEX_EOWNERDEAD);
    EQUAL(mfutex_rwlock_consistent(&props->rwlock), MFUTEX_EPERM);
    EQUAL(mfutex_rwlock_wrlock(&props->rwlock), MFUTEX_EOWNERDEAD);
    OK(mfutex_rwlock_consistent(&props->rwlock));
    OK(mfutex_rwlock_wrunlock(&props->rwlock));
    OK(mfutex_rwlock_rdlock(&props->rwlock));
}

CASE(a_ceiling_raises_its_holder_and_nobody_who_fails)
{
    EQUAL(mfutex_ceiling_lock(&props->mutex, 41), MFUTEX_EPERM);
    OK(mfutex_ceiling_lock(&props->mutex, 30));
    EQUAL(mfutex_effective_priority(), 30);
    OK(mfutex_ceiling_unlock(&props->mutex, 30));
    OK(ask(0, lock_mutex));
    EQUAL(mfutex_ceiling_trylock(&props->mutex, 30), MFUTEX_EBUSY);
    EQUAL(mfutex_ceiling_timedlock(&props->mutex, 30, SOON), MFUTEX_ETIMEDOUT);
}

TASK(try_recursive, mfutex_recursive_trylock(&props->recursive))

CASE(a_recursive_mutex_is_held_until_its_last_unlock)
{
    OK(mfutex_recursive_lock(&props->recursive));
    OK(try_recursive());
    OK(mfutex_recursive_unlock(&props->recursive));
    EQUAL(ask(0, try_recursive), MFUTEX_EBUSY);
    OK(mfutex_recursive_unlock(&props->recursive));
    OK(ask(0, try_recursive));
    EQUAL(mfutex_recursive_timedlock(&props->recursive, SOON), MFUTEX_ETIMEDOUT);
}

TASK(lock_plain, mfutex_plain_lock(&props->plain))

CASE(a_plain_mutex_excludes_without_inheritance)
{
    EQUAL(mfutex_plain_unlock(&props->plain), MFUTEX_EPERM);
    OK(lock_plain());
    EQUAL(ask(0, lock_plain), BLOCKED);
    EQUAL(mfutex_effective_priority(), DIRECTOR_PRIORITY);
    OK(mfutex_plain_unlock(&props->plain));
    EQUAL(mfutex_plain_trylock(&props->plain), MFUTEX_EBUSY);
    EQUAL(mfutex_plain_timedlock(&props->plain, SOON), MFUTEX_ETIMEDOUT);
}

TASK(begin_reading, mfutex_rwlock_rdlock(&props->rwlock))
TASK(end_reading, mfutex_rwlock_rdunlock(&props->rwlock))
TASK(begin_writing, mfutex_rwlock_wrlock(&props->rwlock))

CASE(readers_share_and_a_writer_is_alone)
{
    OK(begin_writing());
    EQUAL(ask(0, begin_reading), BLOCKED);
    OK(mfutex_rwlock_downgrade(&props->rwlock));
    OK(outcome(0));
    OK(end_reading());
    EQUAL(mfutex_rwlock_trywrlock(&props->rwlock), MFUTEX_EBUSY);
    EQUAL(mfutex_rwlock_timedwrlock(&props->rwlock, SOON), MFUTEX_ETIMEDOUT);
    OK(mfutex_rwlock_tryrdlock(&props->rwlock));
    OK(end_reading());
    EQUAL(ask(1, begin_writing), BLOCKED);
    OK(ask(0, end_reading));
    EQUAL(mfutex_rwlock_tryrdlock(&props->rwlock), MFUTEX_EBUSY);
    EQUAL(mfutex_rwlock_timedrdlock(&props->rwlock, SOON), MFUTEX_ETIMEDOUT);
}

static long await_signal(void)
{
    OK(lock_mutex());
    OK(mfutex_cond_wait(&props->cond, &props->mutex));
    return unlock_mutex();
}

CASE(a_signal_wakes_one_and_a_broadcast_the_rest)
{
    for (int helper = 0; helper < HELPERS; helper++) {
        order(helper, await_signal);
    }
    mfutex_cond_signal(&props->cond);
    TRUE(outcome(2) == 0 && outcome(1) == BLOCKED);
    mfutex_cond_broadcast(&props->cond);
    TRUE(outcome(1) == 0 && outcome(0) == 0);
}

CASE(a_condition_wait_that_times_out_holds_the_mutex)
{
    EQUAL(mfutex_cond_wait(&props->cond, &props->mutex), MFUTEX_EPERM);
    OK(lock_mutex());
    EQUAL(mfutex_cond_timedwait(&props->cond, &props->mutex, SOON), MFUTEX_ETIMEDOUT);
    OK(unlock_mutex());
}

CASE(a_semaphore_counts_its_permits)
{
    EQUAL(mfutex_sem_trywait(&props->sem), MFUTEX_EBUSY);
    EQUAL(mfutex_sem_timedwait(&props->sem, SOON), MFUTEX_ETIMEDOUT);
    OK(mfutex_sem_post(&props->sem, 3));
    OK(mfutex_sem_trywait(&props->sem));
    EQUAL(mfutex_sem_post(&props->sem, UINT32_MAX), MFUTEX_EOVERFLOW);
    EQUAL(mfutex_sem_value(&props->sem), 2);
}

static long leads_the_barrier(void)
{
    bool is_leader;
    OK(mfutex_barrier_wait(&props->barrier, 2, &is_leader));
    return is_leader;
}

CASE(the_last_at_a_barrier_leads)
{
    EQUAL(mfutex_barrier_wait(&props->barrier, 0, NULL), MFUTEX_EINVAL);
    EQUAL(mfutex_barrier_wait(&props->barrier, 257, NULL), MFUTEX_EINVAL);
    EQUAL(mfutex_barrier_timedwait(&props->barrier, 2, NULL, SOON), MFUTEX_ETIMEDOUT);
    EQUAL(ask(0, leads_the_barrier), BLOCKED);
    EQUAL(leads_the_barrier(), true);
    EQUAL(outcome(0), false);
}

static void stall_then_exit(void *argument, bool takes_over)
{
    TRUE(!takes_over);
    wait_on_word();
    exit_with_3();
}

static void count_takeovers(void *count, bool takes_over)
{
    *(int *)count += takes_over;
}

TASK(begin_initialising, mfutex_once(&props->once, stall_then_exit, NULL))

CASE(a_once_is_taken_over_from_a_dead_initialiser)
{
    int count = 0;
    order(0, begin_initialising);
    EQUAL(mfutex_once_try(&props->once, count_takeovers, &count), MFUTEX_EBUSY);
    EQUAL(mfutex_once_timed(&props->once, count_takeovers, &count, SOON), MFUTEX_ETIMEDOUT);
    OK(mfutex_wake(&props->word, 1, NULL));
    TRUE(!mfutex_once_is_done(&props->once));
    OK(mfutex_once(&props->once, count_takeovers, &count));
    EQUAL(count, 1);
    replace(0);
    OK(ask(0, begin_initialising));
}
