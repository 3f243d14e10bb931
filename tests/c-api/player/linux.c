/* futex(2). The numbers here are Linux's, written out so as not to take the header's word. */

#include "stage.h"

enum { WAIT, WAKE, FD, REQUEUE, CMP_REQUEUE, WAKE_OP, LOCK_PI, UNLOCK_PI, TRYLOCK_PI, WAIT_BITSET,
       WAKE_BITSET, WAIT_REQUEUE_PI, CMP_REQUEUE_PI, LOCK_PI2, PRIVATE = 128, REALTIME = 256 };
enum { EPERM = 1, ESRCH = 3, EAGAIN = 11, EFAULT = 14, EINVAL = 22, EDEADLK = 35, ENOSYS = 38,
       ETIMEDOUT = 110 };
enum { SET, ADD, OR, ANDN, XOR, SHIFT = 8 };
enum { EQ, NE, LT, LE, GT, GE };
#define WAITERS 0x80000000u
#define OWNER_DIED 0x40000000u
#define OP(change, operand, compare, comparand) \
    ((uint32_t)(change) << 28 | (compare) << 24 | ((operand) & 0xfff) << 12 | ((comparand) & 0xfff))

#define futex mfutex_linux
#define WORD (&props->word)
#define OTHER (&props->other)
#define TIMESPEC(seconds, nanoseconds) ((size_t)(int64_t[]){ seconds, nanoseconds })
#define TIME(nanoseconds) TIMESPEC((nanoseconds) / 1000000000, (nanoseconds) % 1000000000)

TASK(wait, futex(WORD, WAIT, 0, 0, NULL, 0))
TASK(wait_on_other, futex(OTHER, WAIT | PRIVATE, *OTHER, TIMESPEC(INT64_MAX, 999999999), NULL, 0))
TASK(wait_unmapped, futex(unmapped, WAIT, 0, 0, NULL, 0))
TASK(wait_for_bit_2, futex(WORD, WAIT_BITSET, 0, 0, NULL, 4))
TASK(lock_pi, futex(OTHER, LOCK_PI, 0, 0, NULL, 0))
TASK(trylock_pi, futex(OTHER, TRYLOCK_PI, 0, 0, NULL, 0))
TASK(unlock_pi, futex(OTHER, UNLOCK_PI, 0, 0, NULL, 0))
TASK(wait_requeue_pi, futex(WORD, WAIT_REQUEUE_PI, 0, 0, OTHER, 0))
TASK(tid, mfutex_owner_id())

static void order_all(long (*task)(void))
{
    for (int helper = 0; helper < HELPERS; helper++) {
        EQUAL(ask(helper, task), BLOCKED);
    }
}

CASE(linux_wait_and_wake_meet_and_a_count_below_one_wakes_one)
{
    EQUAL(futex(WORD, WAIT, 1, 0, NULL, 0), -EAGAIN);
    order_all(wait);
    EQUAL(futex(WORD, WAKE, 0, 0, NULL, 0), 1);
    EQUAL(futex(WORD, WAKE | PRIVATE, -1, 0, NULL, 0), 1);
    EQUAL(futex(WORD, WAKE, INT32_MAX, 0, NULL, 0), 1);
    OK(outcome(0));
    EQUAL(ask(0, wait_unmapped), BLOCKED);
    EQUAL(futex(unmapped, WAKE, 1, 0, NULL, 0), 1);
}

CASE(linux_wait_takes_a_span_and_the_others_a_time)
{
    uint64_t deadline = now() + 3 * MILLISECOND;
    EQUAL(futex(WORD, WAIT, 0, TIMESPEC(0, 3 * MILLISECOND), NULL, 0), -ETIMEDOUT);
    TRUE(now() >= deadline);

    OK(ask(0, lock_pi));
    int operations[] = { WAIT_BITSET, WAIT_BITSET | REALTIME, WAIT_REQUEUE_PI | REALTIME,
                         LOCK_PI, LOCK_PI2, LOCK_PI2 | REALTIME };
    for (int index = 0; index < 6; index++) {
        uint32_t *word = index < 3 ? WORD : OTHER;
        deadline = now() + 3 * MILLISECOND;
        EQUAL(futex(word, operations[index], 0, TIME(deadline), OTHER, ~0u), -ETIMEDOUT);
        TRUE(now() >= deadline);
        /* A time that has passed does not block. As a span it would. */
        uint32_t times_blocked = mfutex_times_blocked();
        EQUAL(futex(word, operations[index], 0, TIME(deadline), OTHER, ~0u), -ETIMEDOUT);
        EQUAL(mfutex_times_blocked(), times_blocked);
    }
}

CASE(linux_refuses_bad_arguments)
{
    uint32_t private = 0, *read_only = mfutex_region("read_only", 4);
    EQUAL(futex(WORD, FD, 0, 0, NULL, 0), -ENOSYS);
    EQUAL(futex(WORD, 14, 0, 0, NULL, 0), -ENOSYS);
    EQUAL(futex(WORD, WAKE | REALTIME, 1, 0, NULL, 0), -ENOSYS);
    EQUAL(futex(WORD, WAKE_OP, 1, 1, OTHER, OP(5, 1, EQ, 0)), -ENOSYS);
    EQUAL(futex(WORD, WAKE_OP, 1, 1, OTHER, OP(SET, 1, 6, 0)), -ENOSYS);
    EQUAL(futex((uint32_t *)((char *)WORD + 1), WAKE, 1, 0, NULL, 0), -EINVAL);
    EQUAL(futex(WORD, WAIT, 0, TIMESPEC(0, 1000000000), NULL, 0), -EINVAL);
    EQUAL(futex(WORD, WAIT, 0, TIMESPEC(0, -1), NULL, 0), -EINVAL);
    EQUAL(futex(WORD, WAIT, 0, TIMESPEC(-1, 0), NULL, 0), -EINVAL);
    EQUAL(futex(WORD, WAIT_BITSET, 0, 0, NULL, 0), -EINVAL);
    EQUAL(futex(WORD, WAKE_BITSET, 1, 0, NULL, 0), -EINVAL);
    EQUAL(futex(WORD, REQUEUE, -1, 1, OTHER, 0), -EINVAL);
    EQUAL(futex(WORD, CMP_REQUEUE, 1, -1, OTHER, 0), -EINVAL);
    EQUAL(futex(WORD, CMP_REQUEUE_PI, 2, 1, OTHER, 0), -EINVAL);
    EQUAL(futex(WORD, WAIT_REQUEUE_PI, 0, 0, WORD, 0), -EINVAL);
    EQUAL(futex(NULL, WAIT | PRIVATE, 0, 0, NULL, 0), -EFAULT);
    EQUAL(futex(&private, WAKE, 1, 0, NULL, 0), -EFAULT);
    EQUAL(futex(read_only, LOCK_PI, 0, 0, NULL, 0), -EFAULT);
    EQUAL(futex(WORD, WAKE_OP, 1, 1, read_only, OP(SET, 1, EQ, 0)), -EFAULT);
    EQUAL(futex(read_only, WAIT, 0, TIMESPEC(0, 1), NULL, 0), -ETIMEDOUT);
    TRUE(*WORD == 0 && *OTHER == 0);
}

CASE(linux_bitsets_select_waiters)
{
    order(0, wait_for_bit_2);
    EQUAL(futex(WORD, WAKE_BITSET, 1, 0, NULL, 3), 0);
    EQUAL(futex(WORD, WAKE_BITSET, 1, 0, NULL, 6), 1);
}

CASE(linux_requeues_count_the_woken_and_the_moved)
{
    order_all(wait);
    EQUAL(futex(WORD, CMP_REQUEUE, 1, 1, OTHER, 5), -EAGAIN);
    EQUAL(futex(WORD, CMP_REQUEUE, 1, 1, OTHER, 0), 2);
    *WORD = 9;
    EQUAL(futex(WORD, REQUEUE, 0, INT32_MAX, OTHER, 5), 1);
    EQUAL(futex(OTHER, WAKE, 3, 0, NULL, 0), 2);
}

CASE(linux_wake_op_changes_compares_and_wakes)
{
    static const struct { int32_t before; uint32_t op; int32_t after; bool wakes; } rows[] = {
        { 5, OP(SET, 7, EQ, 5), 7, true },           { 5, OP(SET, -1, EQ, 7), -1, false },
        { 5, OP(ADD, -6, NE, 5), -1, false },        { 5, OP(ADD, 2047, NE, 4), 2052, true },
        { -2, OP(OR, 3, LT, -1), -1, true },         { 5, OP(OR, 3, LT, 5), 7, false },
        { 5, OP(ANDN, 6, LE, 5), 1, true },          { 5, OP(ANDN, 0, LE, -5), 5, false },
        { 5, OP(XOR, 6, GT, 5), 3, false },          { 0, OP(XOR, 0, GT, -2048), 0, true },
        { 5, OP(SHIFT | OR, 4, GE, 5), 21, true },   { -1, OP(SHIFT | SET, 33, GE, 0), 2, false },
    };
    for (size_t row = 0; row < sizeof rows / sizeof *rows; row++) {
        *OTHER = rows[row].before;
        order(0, wait);
        order(1, wait_on_other);
        EQUAL(futex(WORD, WAKE_OP, 1, 1, OTHER, rows[row].op), 1 + rows[row].wakes);
        EQUAL((int32_t)*OTHER, rows[row].after);
        EQUAL(futex(OTHER, WAKE, 1, 0, NULL, 0), !rows[row].wakes);
    }
}

CASE(linux_pi_words_hold_the_tid_and_their_owner_inherits)
{
    long helpers_tid = ask(1, tid);
    *OTHER = tid(); /* A libc's fast path. */
    EQUAL(lock_pi(), -EDEADLK);
    EQUAL(trylock_pi(), -EDEADLK);
    EQUAL(ask(1, trylock_pi), -EAGAIN);
    EQUAL(ask(1, unlock_pi), -EPERM);
    EQUAL(ask(1, lock_pi), BLOCKED);
    EQUAL(*OTHER, tid() | WAITERS);
    EQUAL(mfutex_effective_priority(), HELPER_PRIORITY(1));
    EQUAL(futex(OTHER, WAKE, 1, 0, NULL, 0), -EINVAL);
    OK(unlock_pi());
    OK(outcome(1));
    EQUAL(*OTHER & ~WAITERS, helpers_tid);
    OK(ask(1, unlock_pi));
    EQUAL(*OTHER, 0);
    OK(trylock_pi());
    EQUAL(*OTHER, tid());
    *OTHER = 55;
    EQUAL(lock_pi(), -ESRCH);
}

CASE(linux_unlock_pi_leaves_zero_after_its_waiter_has_given_up)
{
    OK(ask(0, lock_pi));
    uint64_t deadline = now() + MILLISECOND;
    EQUAL(futex(OTHER, LOCK_PI, 0, TIME(deadline), NULL, 0), -ETIMEDOUT);
    TRUE(*OTHER & WAITERS);
    OK(ask(0, unlock_pi));
    EQUAL(*OTHER, 0);
}

CASE(linux_unlock_pi_does_not_seal_a_dead_owners_word)
{
    OK(ask(0, lock_pi));
    order(0, exit_with_3);
    replace(0);
    OK(lock_pi());
    EQUAL(*OTHER & ~WAITERS, tid() | OWNER_DIED);
    EQUAL(ask(1, unlock_pi), -EPERM);
    EQUAL(ask(1, lock_pi), BLOCKED);
    OK(unlock_pi());
    OK(outcome(1));
    EQUAL(*OTHER & OWNER_DIED, 0);
    OK(ask(1, unlock_pi));

    *OTHER = OWNER_DIED; /* As a libc leaves it when it walks its own robust list. */
    OK(trylock_pi());
    EQUAL(*OTHER, tid() | OWNER_DIED);
    OK(unlock_pi());
    EQUAL(*OTHER, 0);
}

CASE(linux_requeue_pi_hands_the_lock_down_its_waiters)
{
    order_all(wait_requeue_pi);
    EQUAL(futex(WORD, CMP_REQUEUE_PI, 1, 0, OTHER, 1), -EAGAIN);
    EQUAL(futex(WORD, CMP_REQUEUE_PI, 1, 0, OTHER, 0), 1);
    OK(ask(2, unlock_pi));

    OK(lock_pi());
    EQUAL(futex(WORD, CMP_REQUEUE_PI, 1, INT32_MAX, OTHER, 0), 2);
    EQUAL(mfutex_effective_priority(), HELPER_PRIORITY(1));
    OK(unlock_pi());
    TRUE(outcome(1) == 0 && outcome(0) == BLOCKED);
    OK(ask(1, unlock_pi));
    OK(outcome(0));
    OK(ask(0, unlock_pi));
    EQUAL(*OTHER, 0);
}

static uint32_t mine, mine_too;
TASK(wait_alone, futex(&mine, WAIT | PRIVATE, 0, 0, NULL, 0))

CASE(linux_private_words_outside_regions_act_as_with_one_thread)
{
    uint64_t deadline = now() + 2 * MILLISECOND;
    EQUAL(futex(&mine, WAIT | PRIVATE, 1, 0, NULL, 0), -EAGAIN);
    EQUAL(futex(&mine, WAIT | PRIVATE, 0, TIMESPEC(0, 2 * MILLISECOND), NULL, 0), -ETIMEDOUT);
    TRUE(now() >= deadline);
    EQUAL(futex(&mine, WAIT_BITSET | PRIVATE, 0, TIME(deadline), NULL, 1), -ETIMEDOUT);
    EQUAL(futex(&mine, WAIT_REQUEUE_PI | PRIVATE, 0, TIME(deadline), &mine_too, 0), -ETIMEDOUT);
    EQUAL(futex(&mine, WAKE | PRIVATE, 1, 0, NULL, 0), 0);
    EQUAL(futex(&mine, REQUEUE | PRIVATE, 1, 1, &mine_too, 1), 0);
    EQUAL(futex(&mine, CMP_REQUEUE | PRIVATE, 1, 1, &mine_too, 1), -EAGAIN);
    EQUAL(futex(&mine, CMP_REQUEUE_PI | PRIVATE, 1, 1, &mine_too, 0), 0);

    order(0, wait);
    EQUAL(futex(WORD, WAKE_OP | PRIVATE, 1, 1, &mine_too, OP(ADD, 55, EQ, 0)), 1);
    EQUAL(mine_too, 55);
    EQUAL(futex(&mine_too, LOCK_PI | PRIVATE, 0, 0, NULL, 0), -ESRCH);

    OK(futex(&mine, LOCK_PI | PRIVATE, 0, 0, NULL, 0));
    EQUAL(mine, tid());
    EQUAL(futex(&mine, TRYLOCK_PI | PRIVATE, 0, 0, NULL, 0), -EDEADLK);
    OK(futex(&mine, UNLOCK_PI | PRIVATE, 0, 0, NULL, 0));
    EQUAL(futex(&mine, UNLOCK_PI | PRIVATE, 0, 0, NULL, 0), -EPERM);

    /* That the director runs again shows that the helper sleeps. */
    EQUAL(ask(2, wait_alone), BLOCKED);
    OK(mfutex_stop(peer_of(2), (mfutex_ending_t){ MFUTEX_STOPPED }));
    replace(2);
}
