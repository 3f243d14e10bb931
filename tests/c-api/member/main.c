/* The first member to run holds a hint across the end of its slice. The other counts. */

#include "../report.h"

struct shared {
    uint32_t arrivals;
    volatile uint32_t others_steps;
    mfutex_mutex_t mutex;
    mfutex_running_t running;
};

static struct shared *shared;

static int enter(void) { mfutex_preempt_enter(); return 0; }
static int leave(void) { mfutex_preempt_leave(); return 0; }
static int lock_mutex(void) { return mfutex_unpreempted_lock(&shared->mutex); }
static int try_mutex(void) { return mfutex_unpreempted_trylock(&shared->mutex); }
static int lock_timed(void) { return mfutex_unpreempted_timedlock(&shared->mutex, mfutex_after(1)); }
static int unlock_mutex(void) { return mfutex_unpreempted_unlock(&shared->mutex); }
static int lock_running(void) { return mfutex_running_lock(&shared->running); }
static int try_running(void) { return mfutex_running_trylock(&shared->running); }
static int unlock_running(void) { return mfutex_running_unlock(&shared->running); }

static void extends_a_slice(const char *name, int (*begin)(void), int (*end)(void))
{
    if (!report_wants(name)) {
        return;
    }
    OK(mfutex_yield_slice());
    OK(begin());
    uint32_t steps = shared->others_steps;
    while (!mfutex_preempt_is_wanted() && shared->others_steps == steps) {
    }
    EQUAL(shared->others_steps, steps);
    OK(end());
    TRUE(shared->others_steps != steps);
    TRUE(!mfutex_preempt_is_wanted());
    report_ok(name);
}

void init(void)
{
    shared = mfutex_region("shared", sizeof *shared);
    OK(mfutex_mutex_lock(&shared->mutex));
    bool is_first = shared->arrivals++ == 0;
    OK(mfutex_mutex_unlock(&shared->mutex));
    while (!is_first) {
        shared->others_steps++;
    }
    extends_a_slice("a_section_extends_a_slice_and_its_end_yields", enter, leave);
    extends_a_slice("an_unpreempted_mutex_is_such_a_section", lock_mutex, unlock_mutex);
    extends_a_slice("a_tried_unpreempted_mutex_is_such_a_section", try_mutex, unlock_mutex);
    extends_a_slice("a_timed_unpreempted_mutex_is_such_a_section", lock_timed, unlock_mutex);
    extends_a_slice("a_running_queue_is_such_a_section", lock_running, unlock_running);
    extends_a_slice("a_tried_running_queue_is_such_a_section", try_running, unlock_running);
    report_pass();
}

void notified(microkit_channel channel) {}
