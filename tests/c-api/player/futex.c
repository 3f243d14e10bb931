/* The futex calls. */

#include "stage.h"

static uint32_t wake(const volatile void *word, uint32_t count)
{
    uint32_t woken;
    OK(mfutex_wake(word, count, &woken));
    return woken;
}

CASE(a_wake_takes_the_highest_waiters_and_counts_them)
{
    for (int helper = 0; helper < HELPERS; helper++) {
        EQUAL(ask(helper, wait_on_word), BLOCKED);
    }
    EQUAL(wake(&props->word, 0), 0);
    EQUAL(wake(&props->word, 1), 1);
    TRUE(outcome(2) == 0 && outcome(1) == BLOCKED);
    EQUAL(wake(&props->word, UINT32_MAX), 2);
}

CASE(a_wait_compares_the_whole_of_a_word_of_any_width)
{
    props->byte = 0x80, props->half = 0x8000, props->word = 1u << 31, props->wide = 1ull << 63;
    mfutex_watch_t watches[] = {
        MFUTEX_WATCH(&props->byte, props->byte), MFUTEX_WATCH(&props->half, props->half),
        MFUTEX_WATCH(&props->word, props->word), MFUTEX_WATCH(&props->wide, props->wide),
    };
    for (int index = 0; index < 4; index++) {
        uint64_t start = now();
        EQUAL(mfutex_timedwait(watches[index], SOON), MFUTEX_ETIMEDOUT);
        TRUE(now() - start >= 2 * MILLISECOND);
        watches[index].expected = 0;
        EQUAL(mfutex_wait(watches[index]), MFUTEX_EAGAIN);
    }
    EQUAL(mfutex_timedwait(MFUTEX_WATCH((int8_t *)&props->byte, -128), SOON), MFUTEX_ETIMEDOUT);
}

CASE(a_bad_word_is_refused)
{
    uint32_t private = 0;
    EQUAL(mfutex_wait(MFUTEX_WATCH(&private, 0)), MFUTEX_EFAULT);
    EQUAL(mfutex_wake(&private, 1, NULL), MFUTEX_EFAULT);
    EQUAL(mfutex_wait((mfutex_watch_t){ (char *)&props->word + 2, 4, 0 }), MFUTEX_EINVAL);
    EQUAL(mfutex_wait((mfutex_watch_t){ &props->word, 3, 0 }), MFUTEX_EINVAL);
    EQUAL(mfutex_wait_any(NULL, 0, NULL, SOON), MFUTEX_EINVAL);
    EQUAL(mfutex_wait_any(NULL, MFUTEX_MAX_WAIT_WORDS + 1, NULL, SOON), MFUTEX_EINVAL);
}

TASK(wait_for_mask_6,
     mfutex_wait_with(MFUTEX_WATCH(&props->word, 0), &(mfutex_wait_options_t){ .mask = 6 }))

CASE(a_masked_wait_ignores_other_bits)
{
    order(0, wait_for_mask_6);
    OK(mfutex_wake_masked(&props->word, 1, 9, NULL));
    EQUAL(outcome(0), BLOCKED);
    OK(mfutex_wake_masked(&props->word, 1, 4, NULL));
    OK(outcome(0));
}

TASK(wait_naming_the_owner, mfutex_wait_with(MFUTEX_WATCH(&props->word, 0),
                                             &(mfutex_wait_options_t){ .owner = props->other }))

CASE(a_named_owner_inherits_until_it_hands_off)
{
    props->other = mfutex_owner_id();
    order(1, wait_naming_the_owner);
    EQUAL(mfutex_effective_priority(), HELPER_PRIORITY(1));
    uint32_t woken;
    OK(mfutex_hand_off(&props->word, &woken));
    EQUAL(woken, 1);
}

CASE(a_wait_can_wake_another_word_first)
{
    order(0, wait_on_word);
    mfutex_wait_options_t options = { .wake_word = &props->word, .wake_count = 1 };
    EQUAL(mfutex_wait_with(MFUTEX_WATCH(&props->other, 1), &options), MFUTEX_EAGAIN);
    OK(outcome(0));
}

static long wait_on_three(void)
{
    mfutex_watch_t watches[] = {
        MFUTEX_WATCH(&props->byte, 0), MFUTEX_WATCH(&props->half, 0), MFUTEX_WATCH(&props->wide, 0),
    };
    size_t index;
    OK(mfutex_wait_any(watches, 3, &index, LATE));
    return index;
}

CASE(a_wait_on_several_words_tells_which_was_woken)
{
    order(0, wait_on_three);
    order(1, wait_on_word);
    uint32_t woken;
    OK(mfutex_wake_two(&props->word, 1, &props->wide, 1, &woken));
    EQUAL(woken, 2);
    EQUAL(outcome(0), 2);
}

CASE(a_requeue_wakes_some_and_moves_others)
{
    for (int helper = 0; helper < HELPERS; helper++) {
        order(helper, wait_on_word);
    }
    uint32_t woken, moved;
    EQUAL(mfutex_requeue(MFUTEX_WATCH(&props->word, 1), 1, &props->other, 2, NULL, NULL),
          MFUTEX_EAGAIN);
    OK(mfutex_requeue(MFUTEX_WATCH(&props->word, 0), 1, &props->other, 2, &woken, &moved));
    TRUE(woken == 1 && moved == 2);
    EQUAL(wake(&props->other, 3), 2);
}

TASK(wait_then_lock, mfutex_wait_then_lock(MFUTEX_WATCH(&props->word, 0), &props->mutex, LATE))

CASE(a_waiter_that_is_requeued_to_a_mutex_comes_back_holding_it)
{
    OK(lock_mutex());
    order(0, wait_then_lock);
    uint32_t moved;
    OK(mfutex_requeue_to_mutex(MFUTEX_WATCH(&props->word, 0), &props->mutex, 5, &moved));
    EQUAL(moved, 1);
    EQUAL(mfutex_effective_priority(), HELPER_PRIORITY(0));
    OK(unlock_mutex());
    OK(outcome(0));
    OK(ask(0, unlock_mutex));
}
