#include "stage.h"

static struct order {
    mfutex_sem_t go;
    long (*task)(void);
    volatile long outcome;
} *orders;

struct props *props;
uint32_t *unmapped;

static const char *const names[HELPERS] = { "helper0", "helper1", "helper2" };
static struct test_case *cases, **end_of_cases = &cases;

void enlist(struct test_case *test_case)
{
    *end_of_cases = test_case;
    end_of_cases = &test_case->next;
}

void order(int helper, long (*task)(void))
{
    TRUE(outcome(helper) != BLOCKED);
    orders[helper].task = task;
    orders[helper].outcome = BLOCKED;
    OK(mfutex_sem_post(&orders[helper].go, 1));
}

long outcome(int helper)
{
    return orders[helper].outcome;
}

long ask(int helper, long (*task)(void))
{
    order(helper, task);
    return outcome(helper);
}

mfutex_peer_t peer_of(int helper)
{
    return mfutex_peer_named(names[helper]);
}

void replace(int helper)
{
    orders[helper] = (struct order){ 0 };
    OK(mfutex_restart(peer_of(helper), MFUTEX_LIBMICROKIT_ENTRY));
}

uint32_t waiters(const volatile void *word)
{
    uint32_t count;
    OK(mfutex_waiters(word, &count));
    return count;
}

uint64_t now(void)
{
    uint64_t time;
    OK(mfutex_now(&time));
    return time;
}

long lock_mutex(void) { return mfutex_mutex_lock(&props->mutex); }
long unlock_mutex(void) { return mfutex_mutex_unlock(&props->mutex); }
long wait_on_word(void) { return mfutex_wait(MFUTEX_WATCH(&props->word, 0)); }
long exit_with_3(void) { mfutex_exit(3); }

static void serve(struct order *mine)
{
    for (;;) {
        OK(mfutex_sem_wait(&mine->go));
        mine->outcome = mine->task();
    }
}

static void clear_stage(void)
{
    for (int helper = 0; helper < HELPERS; helper++) {
        TRUE(outcome(helper) != BLOCKED);
    }
    EQUAL(mfutex_effective_priority(), DIRECTOR_PRIORITY);
    *props = (struct props){ 0 };
    *unmapped = 0;
}

/* This case ends in `notified`, so it comes last. */
static const char last_case[] = "an_asynchronous_lock_arrives_through_notified";
static mfutex_async_t locking;

static long hold_for_a_while(void)
{
    OK(lock_mutex());
    while (waiters(&props->mutex) == 0) {
        OK(mfutex_sleep(SOON));
    }
    OK(mfutex_sleep(SOON));
    return unlock_mutex();
}

void init(void)
{
    orders = mfutex_region("stage", HELPERS * sizeof *orders);
    props = mfutex_region("props", sizeof *props);
    unmapped = mfutex_region("unmapped", sizeof *unmapped);
    for (int helper = 0; helper < HELPERS; helper++) {
        if (mfutex_self() == peer_of(helper)) {
            serve(&orders[helper]);
        }
    }

    for (struct test_case *each = cases; each != NULL; each = each->next) {
        if (report_wants(each->name)) {
            each->play();
            clear_stage();
            report_ok(each->name);
        }
    }
    if (!report_wants(last_case)) {
        report_pass();
        return;
    }
    order(0, hold_for_a_while);
    EQUAL(mfutex_mutex_lock_async(&locking, &props->mutex, mfutex_forever()), MFUTEX_EINPROGRESS);
}

void notified(microkit_channel channel)
{
    TRUE(mfutex_notified(channel));
    TRUE(!mfutex_notified(channel - 1) && !mfutex_notified(channel + 256));
    int result = mfutex_async_check(&locking);
    if (result != MFUTEX_EINPROGRESS && report_wants(last_case)) {
        OK(result);
        OK(unlock_mutex());
        report_ok(last_case);
        report_pass();
    }
}
