/* Four PDs make a million increments of one counter: first without a lock, and then with one. */

#include <microkit.h>
#include <microkit_futex.h>

#define WORKERS 4
#define INCREMENTS 1000000

/* The region starts zeroed, which is a valid mutex and a valid barrier. */
struct counters {
    mfutex_barrier_t everybody;
    mfutex_mutex_t mutex;
    uint32_t guarded;
    uint32_t times_blocked;
    volatile uint32_t unguarded;
};

static void fail(const char *why)
{
    microkit_dbg_puts("FAIL: ");
    microkit_dbg_puts(why);
    microkit_dbg_puts("\n");
    mfutex_exit(1);
}

static void must(int result)
{
    if (result != 0) {
        fail(mfutex_strerror(result));
    }
}

/* Takes long enough between a read and its write for a time slice to end there. */
static void increment(volatile uint32_t *counter)
{
    uint32_t value = *counter;
    for (volatile int step = 0; step < 10; step++) {
    }
    *counter = value + 1;
}

static void show(const char *before, uint32_t number)
{
    microkit_dbg_puts(before);
    microkit_dbg_put32(number);
}

static void report(const struct counters *counters)
{
    show("without the lock: ", counters->unguarded);
    show(" of ", INCREMENTS);
    show(" increments\nwith the lock:    ", counters->guarded);
    show(" of ", INCREMENTS);
    show(" increments, blocked ", counters->times_blocked);
    microkit_dbg_puts(" times\n");

    if (counters->guarded != INCREMENTS) {
        fail("the lock lost updates");
    }
    if (counters->unguarded == INCREMENTS || counters->times_blocked == 0) {
        fail("the workers never met, so this proves nothing");
    }
    microkit_dbg_puts("PASS\n");
}

void init(void)
{
    struct counters *counters = mfutex_region("locks", sizeof *counters);
    if (counters == NULL) {
        fail("no region called locks");
    }

    must(mfutex_barrier_wait(&counters->everybody, WORKERS, NULL));
    for (int done = 0; done < INCREMENTS / WORKERS; done++) {
        increment(&counters->unguarded);
    }

    must(mfutex_barrier_wait(&counters->everybody, WORKERS, NULL));
    uint32_t blocked_before = mfutex_times_blocked();
    for (int done = 0; done < INCREMENTS / WORKERS; done++) {
        must(mfutex_mutex_lock(&counters->mutex));
        increment(&counters->guarded);
        must(mfutex_mutex_unlock(&counters->mutex));
    }
    uint32_t times_blocked = mfutex_times_blocked() - blocked_before;

    must(mfutex_mutex_lock(&counters->mutex));
    counters->times_blocked += times_blocked;
    must(mfutex_mutex_unlock(&counters->mutex));

    bool is_last;
    must(mfutex_barrier_wait(&counters->everybody, WORKERS, &is_last));
    if (is_last) {
        report(counters);
    }
}

void notified(microkit_channel channel)
{
    (void)channel;
}
