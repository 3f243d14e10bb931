/* Locks that C and Rust share. src/partner.rs is the other half. */

#include "stage.h"

#define ROUNDS 10
enum { SIGNAL = 100, INITIALISE, DIE_HOLDING };

/* Rust's `Lock<R, u32>` and `SpinLock<R, u32>`. */
#define GUARDED(kind) struct { mfutex_##kind##_t lock; volatile uint32_t count; }

struct shared {
    mfutex_sem_t go;
    uint32_t order;
    mfutex_barrier_t both;
    mfutex_once_t once;
    mfutex_cond_t changed;
    GUARDED(mutex) mutex;
    GUARDED(recursive) recursive;
    GUARDED(plain) plain;
    GUARDED(rwlock) rwlock;
    GUARDED(mutex) unpreempted;
    GUARDED(running) running;
    GUARDED(tas) tas;
    GUARDED(cas) cas;
    GUARDED(ttas) ttas;
    GUARDED(backoff) backoff;
    GUARDED(ticket) ticket;
    GUARDED(bounded) bounded;
    GUARDED(peterson) peterson;
    GUARDED(anderson) anderson;
    GUARDED(clh) clh;
    GUARDED(mcs) mcs;
    GUARDED(hemlock) hemlock;
    GUARDED(published) published;
};

_Static_assert(offsetof(struct shared, mutex) == 28 && offsetof(struct shared, tas) == 344, "as in Rust");
_Static_assert(offsetof(struct shared, anderson) == 448 && sizeof(struct shared) == 4224, "as in Rust");

#define pair ((struct shared *)mfutex_region("pair", sizeof(struct shared)))

static void meet(void)
{
    OK(mfutex_barrier_wait(&pair->both, 2, NULL));
}

static void begin(uint32_t order)
{
    pair->order = order;
    OK(mfutex_sem_post(&pair->go, 1));
    meet();
}

/* Loses an update unless it is excluded from the partner's. */
static void increment(volatile uint32_t *count)
{
    uint32_t value = *count;
    seL4_Yield();
    *count = value + 1;
}

/* Both sides increment under the lock. `prefix` starts the names of its calls. */
#define CONTEND(order, field, prefix, ...)                          \
    begin(order);                                                   \
    for (int round = 0; round < ROUNDS; round++) {                  \
        OK(prefix##lock(&pair->field.lock, ##__VA_ARGS__));         \
        increment(&pair->field.count);                              \
        OK(prefix##unlock(&pair->field.lock, ##__VA_ARGS__));       \
    }                                                               \
    meet();                                                         \
    EQUAL(pair->field.count, 2 * ROUNDS)

#define SHARED(order, kind, ...)                                                        \
    CASE(c_and_rust_exclude_each_other_with_##kind)                                     \
    {                                                                                   \
        CONTEND(order, kind, mfutex_##kind##_, ##__VA_ARGS__);                          \
        OK(mfutex_##kind##_trylock(&pair->kind.lock, ##__VA_ARGS__));                   \
        EQUAL(mfutex_##kind##_trylock(&pair->kind.lock, ##__VA_ARGS__), MFUTEX_EBUSY);  \
        OK(mfutex_##kind##_unlock(&pair->kind.lock, ##__VA_ARGS__));                    \
    }

static int clock_reads;

/* In floating point, which on x86-64 the library's own code never uses. */
static uint64_t stopped_clock(void)
{
    volatile double ticks = 0.25;
    clock_reads++;
    return ticks * 2;
}

static const mfutex_timed_contender_t timed = { .me = 0, .clock = stopped_clock, .patience = 1 };

SHARED(0, mutex)
SHARED(2, plain)
SHARED(4, unpreempted)
SHARED(5, running)
SHARED(6, tas)
SHARED(7, cas)
SHARED(8, ttas)
SHARED(9, backoff)
SHARED(10, ticket)
SHARED(11, bounded, 0)
SHARED(12, peterson, 0)
SHARED(13, anderson)
SHARED(14, clh, 0)
SHARED(15, mcs, 0)
SHARED(16, hemlock, 0)
SHARED(17, published, &timed)

CASE(c_and_rust_exclude_each_other_with_recursive)
{
    CONTEND(1, recursive, mfutex_recursive_);
}

CASE(c_and_rust_exclude_each_other_with_rwlock)
{
    CONTEND(3, rwlock, mfutex_rwlock_wr);
}

/* A libc's inheriting mutex: compare-and-swap, and futex(2) if that fails. */
static long libc_step(void *word, uint32_t from, uint32_t to, int operation)
{
    bool swapped = __sync_bool_compare_and_swap((uint32_t *)word, from, to);
    return swapped ? 0 : mfutex_linux(word, operation, 0, 0, NULL, 0);
}
#define libc_lock(word) libc_step(word, 0, mfutex_owner_id(), MFUTEX_LOCK_PI)
#define libc_unlock(word) libc_step(word, mfutex_owner_id(), 0, MFUTEX_UNLOCK_PI)

CASE(linux_pi_and_a_rust_mutex_exclude_each_other_on_one_word)
{
    pair->mutex.count = 0;
    CONTEND(0, mutex, libc_);
}

CASE(a_time_published_lock_reads_the_callers_clock)
{
    OK(mfutex_published_lock(&pair->published.lock, &timed));
    clock_reads = 0;
    begin(17);
    /* The first word is the queue's tail, which moves when the partner joins. */
    while (*(volatile uint32_t *)&pair->published.lock == 1 + timed.me) {
        seL4_Yield();
    }
    OK(mfutex_published_unlock(&pair->published.lock, &timed));
    EQUAL(clock_reads, 1);
    meet();
}

CASE(a_contender_past_the_last_is_refused)
{
    static mfutex_mcs_t mcs;
    static mfutex_peterson_t peterson;
    EQUAL(mfutex_mcs_lock(&mcs, MFUTEX_SPIN_CONTENDERS), MFUTEX_EINVAL);
    EQUAL(mfutex_mcs_unlock(&mcs, -1), MFUTEX_EINVAL);
    EQUAL(mfutex_peterson_trylock(&peterson, 2), MFUTEX_EINVAL);
}

CASE(rust_signals_a_condition_that_c_awaits)
{
    OK(mfutex_mutex_lock(&pair->mutex.lock));
    begin(SIGNAL);
    while (pair->mutex.count != SIGNAL) {
        OK(mfutex_cond_wait(&pair->changed, &pair->mutex.lock));
    }
    OK(mfutex_mutex_unlock(&pair->mutex.lock));
    meet();
}

CASE(c_sees_a_once_that_rust_has_run)
{
    begin(INITIALISE);
    meet();
    TRUE(mfutex_once_is_done(&pair->once));
}

/* The partner ends here, so this case is the last that needs it. */
CASE(c_recovers_a_mutex_from_a_dead_rust_owner)
{
    begin(DIE_HOLDING);
    mfutex_ending_t ending;
    OK(mfutex_join(mfutex_peer_named("partner"), &ending));
    TRUE(ending.how == MFUTEX_EXITED && ending.value == -7);
    EQUAL(mfutex_mutex_lock(&pair->mutex.lock), MFUTEX_EOWNERDEAD);
}
