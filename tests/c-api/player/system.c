/* Regions, time, priorities, peers, and the asynchronous forms. */

#include "stage.h"

CASE(a_region_is_found_by_name_if_it_is_large_enough)
{
    TRUE(mfutex_region("props", 0x2000) == (void *)0x10100000);
    TRUE(mfutex_region("props", 0x2001) == NULL);
    TRUE(mfutex_region("prop", 0) == NULL && mfutex_region("\xff", 0) == NULL);
    EQUAL(mfutex_region_size("props"), 0x2000);
    EQUAL(mfutex_region_size(""), 0);
}

CASE(a_sleep_is_never_short)
{
    uint64_t start = now();
    OK(mfutex_sleep(SOON));
    TRUE(now() >= start + 2 * MILLISECOND);
    uint64_t deadline = now() + MILLISECOND;
    OK(mfutex_sleep(mfutex_at(deadline)));
    TRUE(now() >= deadline);
    EQUAL(mfutex_sleep(mfutex_forever()), MFUTEX_EINVAL);
}

CASE(a_base_priority_can_be_set_up_to_its_limit)
{
    EQUAL(mfutex_set_base_priority(41), MFUTEX_EPERM);
    OK(mfutex_set_base_priority(40));
    TRUE(mfutex_base_priority() == 40 && mfutex_effective_priority() == 40);
    OK(mfutex_set_base_priority(DIRECTOR_PRIORITY));
    EQUAL(mfutex_yield_slice(), MFUTEX_EPERM);
}

CASE(peers_have_names_and_numbers)
{
    char name[9] = "????????";
    EQUAL(mfutex_peer_name(peer_of(2), name, 7), MFUTEX_ERANGE);
    EQUAL(name[0], '?');
    OK(mfutex_peer_name(peer_of(2), name, 8));
    EQUAL(mfutex_peer_named(name), peer_of(2));
    EQUAL(mfutex_peer_named("director"), mfutex_self());
    EQUAL(mfutex_peer_named("nobody"), MFUTEX_NO_PEER);
    EQUAL(mfutex_peers(), 0x1f);
    EQUAL(mfutex_join(MFUTEX_NO_PEER, NULL), MFUTEX_ESRCH);
}

CASE(a_supervisor_stops_joins_and_restarts)
{
    mfutex_ending_t ending = { 0 };
    EQUAL(mfutex_timedjoin(peer_of(1), NULL, SOON), MFUTEX_ETIMEDOUT);
    EQUAL(mfutex_revive(peer_of(1)), MFUTEX_EBUSY);
    EQUAL(mfutex_stop(peer_of(1), ending), MFUTEX_EINVAL);
    OK(mfutex_stop(peer_of(1), (mfutex_ending_t){ MFUTEX_FAULTED, 6 }));
    OK(mfutex_join(peer_of(1), &ending));
    TRUE(ending.how == MFUTEX_FAULTED && ending.value == 6);

    OK(mfutex_revive(peer_of(1)));
    OK(mfutex_stop(peer_of(1), (mfutex_ending_t){ MFUTEX_STOPPED }));
    OK(mfutex_join(peer_of(1), &ending));
    EQUAL(ending.how, MFUTEX_STOPPED);
    replace(1);
    OK(ask(1, lock_mutex));
}

CASE(asynchronous_operations_have_a_handle_and_a_slot_each)
{
    mfutex_async_t waiting = { 0 }, joining = { 0 }, third = { 0 };
    mfutex_ending_t ending;
    EQUAL(mfutex_async_check(&waiting), MFUTEX_EINVAL);
    EQUAL(mfutex_wait_async(&waiting, MFUTEX_WATCH(&props->word, 1), NULL), MFUTEX_EAGAIN);
    EQUAL(mfutex_wait_async(&waiting, MFUTEX_WATCH(&props->word, 0), NULL), MFUTEX_EINPROGRESS);
    EQUAL(mfutex_sleep_async(&waiting, SOON), MFUTEX_EBUSY);
    EQUAL(mfutex_join_async(&joining, peer_of(0), &ending, LATE), MFUTEX_EINPROGRESS);
    EQUAL(mfutex_sleep_async(&third, SOON), MFUTEX_ENOSPC);

    EQUAL(mfutex_async_check(&waiting), MFUTEX_EINPROGRESS);
    OK(mfutex_wake(&props->word, 1, NULL));
    OK(mfutex_async_check(&waiting));
    EQUAL(mfutex_async_check(&waiting), MFUTEX_EINVAL);

    order(0, exit_with_3);
    OK(mfutex_async_check(&joining));
    TRUE(ending.how == MFUTEX_EXITED && ending.value == 3);
    replace(0);

    uint64_t deadline = now() + 2 * MILLISECOND;
    int result = mfutex_sleep_async(&third, mfutex_at(deadline));
    while (result == MFUTEX_EINPROGRESS) {
        result = mfutex_async_check(&third);
    }
    TRUE(result == 0 && now() >= deadline);
}

CASE(a_cancelled_lock_passes_on)
{
    mfutex_async_t locking = { 0 };
    OK(ask(0, lock_mutex));
    EQUAL(mfutex_mutex_lock_async(&locking, &props->mutex, LATE), MFUTEX_EINPROGRESS);
    OK(ask(0, unlock_mutex));
    EQUAL(ask(1, lock_mutex), BLOCKED);
    mfutex_async_cancel(&locking);
    OK(outcome(1));
    mfutex_async_cancel(&locking);
    OK(ask(1, unlock_mutex));
    OK(mfutex_mutex_lock_async(&locking, &props->mutex, LATE));
}

static mfutex_async_t outlives_its_pd;
TASK(begin_waiting, mfutex_wait_async(&outlives_its_pd, MFUTEX_WATCH(&props->word, 0), NULL))
TASK(check_waiting, mfutex_async_check(&outlives_its_pd))

CASE(a_restart_frees_a_static_handle)
{
    EQUAL(ask(0, begin_waiting), MFUTEX_EINPROGRESS);
    order(0, exit_with_3);
    replace(0);
    EQUAL(ask(0, begin_waiting), MFUTEX_EINPROGRESS);
    OK(mfutex_wake(&props->word, 1, NULL));
    OK(ask(0, check_waiting));
}

CASE(a_result_has_a_description)
{
    EQUAL(mfutex_strerror(MFUTEX_ETIMEDOUT)[0], 't');
    EQUAL(mfutex_strerror(-1)[0], 'u');
}
