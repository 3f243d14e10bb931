/* Waiting: the C library's locks, and what the layer adds to the translation of futex(2). */
#include "check.h"

enum { WORKERS = 4, ROUNDS = 200, SYS_WAITV = 449 };

static pthread_mutex_t mutex;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static pthread_barrier_t barrier;
static long turn;

static void *take_turns(void *number)
{
    for (int round = 0; round < ROUNDS; round++) {
        OK(pthread_mutex_lock(&mutex));
        while (turn % WORKERS != (long)number) {
            OK(pthread_cond_wait(&changed, &mutex));
        }
        turn++;
        OK(pthread_cond_broadcast(&changed));
        OK(pthread_mutex_unlock(&mutex));
        if (round % 16 == 0) {
            pthread_barrier_wait(&barrier);
        }
    }
    return NULL;
}

static void no_wake_is_lost_with_either_kind_of_mutex(void)
{
    OK(pthread_barrier_init(&barrier, NULL, WORKERS));
    for (int inherits = 0; inherits < 2; inherits++) {
        make_mutex(&mutex, inherits ? PTHREAD_PRIO_INHERIT : PTHREAD_PRIO_NONE, PTHREAD_MUTEX_STALLED);
        pthread_t threads[WORKERS];
        turn = 0;
        for (long number = 0; number < 2 * WORKERS; number++) {
            number < WORKERS ? (void)(threads[number] = start(take_turns, (void *)number)) : (void)join(threads[number - WORKERS]);
        }
        EQUAL(turn, WORKERS * ROUNDS);
    }
}

static void *lock_briefly(void *unused)
{
    struct timespec deadline = after(CLOCK_REALTIME, 2000000);
    EQUAL(pthread_mutex_timedlock(&mutex, &deadline), ETIMEDOUT);
    TRUE(has_passed(CLOCK_REALTIME, deadline));
    return NULL;
}

static void a_timeout_is_never_early_on_either_clock(void)
{
    unsigned word = 0;
    TRUE(time(NULL) > 1700000000);
    for (int is_wall = 0; is_wall < 2; is_wall++) {
        clockid_t clock = is_wall ? CLOCK_REALTIME : CLOCK_MONOTONIC;
        struct timespec deadline = after(clock, 2000000);
        FAILS(futex(&word, WAIT_BITSET | is_wall * WALL_CLOCK, 0, (long)&deadline, NULL, ~0u), ETIMEDOUT);
        TRUE(has_passed(clock, deadline));
        deadline = after(clock, 2000000);
        OK(clock_nanosleep(clock, TIMER_ABSTIME, &deadline, NULL));
        TRUE(has_passed(clock, deadline));
    }
    struct timespec deadline = after(CLOCK_MONOTONIC, 2000000);
    FAILS(futex(&word, WAIT, 0, (long)&(struct timespec){0, 2000000}, NULL, 0), ETIMEDOUT);
    TRUE(has_passed(CLOCK_MONOTONIC, deadline));
    FAILS(futex(&word, WAIT, 0, (long)&(struct timespec){0, 1000000000}, NULL, 0), EINVAL);
    OK(pthread_mutex_lock(&mutex));
    join(start(lock_briefly, NULL));
    OK(pthread_mutex_unlock(&mutex));
}

static struct {
    uint64_t value, address;
    uint32_t flags, reserved;
} list[128];
static unsigned words[128];

static void *wait_on_list(void *count) { return (void *)syscall(SYS_WAITV, list, (long)count, 0, NULL, 0); }

static void futex_waitv_takes_up_to_128_words_and_says_which_was_woken(void)
{
    for (int index = 0; index < 128; index++) {
        list[index].address = (uintptr_t)&words[index];
        list[index].flags = 128 | 2;
    }
    for (long count = 2; count <= 128; count *= 4) {
        pthread_t waiter = start(wait_on_list, (void *)count);
        AWAIT(futex(&words[count - 1], WAKE, 1, 0, NULL, 0) == 1);
        EQUAL(join(waiter), count - 1);
        EQUAL(futex(&words[0], WAKE, 1, 0, NULL, 0), 0);

        struct timespec deadline = after(CLOCK_MONOTONIC, 1000000);
        FAILS(syscall(SYS_WAITV, list, count, 0, &deadline, CLOCK_MONOTONIC), ETIMEDOUT);
        list[count - 1].value = 1;
        FAILS((long)wait_on_list((void *)count), EAGAIN);
        list[count - 1].value = 0;
    }
    FAILS((long)wait_on_list((void *)129), EINVAL);
}

static unsigned condition, lock;
static atomic_bool has_returned;

static void *wait_then_lock(void *deadline)
{
    long error = futex(&condition, WAIT_REQUEUE_PI, 0, (long)deadline, &lock, 0) == 0 ? 0 : errno;
    has_returned = true;
    return (void *)error;
}

static void do_nothing(int signal) {}

static void a_waiter_that_was_moved_to_a_lock_still_heeds_its_deadline_and_signals(void)
{
    OK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL));
    OK(futex(&lock, LOCK_PI, 0, 0, NULL, 0));
    struct timespec deadline = after(CLOCK_MONOTONIC, 100000000);
    pthread_t waiter = start(wait_then_lock, &deadline);
    AWAIT(has_returned || futex(&condition, CMP_REQUEUE_PI, 1, 0, &lock, 0) == 1);
    EQUAL(join(waiter), ETIMEDOUT);

    waiter = start(wait_then_lock, NULL);
    /* Before the move, a signal only restarts the wait. */
    usleep(2000);
    OK(pthread_kill(waiter, SIGUSR1));
    usleep(2000);
    AWAIT(futex(&condition, CMP_REQUEUE_PI, 1, 0, &lock, 0) == 1);
    has_returned = false;
    AWAIT(has_returned || pthread_kill(waiter, SIGUSR1) != 0);
    EQUAL(join(waiter), EAGAIN);
    OK(futex(&lock, UNLOCK_PI, 0, 0, NULL, 0));
}

void run_futexes(void)
{
    RUN(no_wake_is_lost_with_either_kind_of_mutex);
    RUN(a_timeout_is_never_early_on_either_clock);
    RUN(futex_waitv_takes_up_to_128_words_and_says_which_was_woken);
    RUN(a_waiter_that_was_moved_to_a_lock_still_heeds_its_deadline_and_signals);
}
