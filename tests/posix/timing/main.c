/* The clock, and threads with budgets of their own. */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <unistd.h>

#include "../clock.h"

/* The budgets of timing.system, in microseconds. No refill of the first comes during the run. */
#define ONCE 20000000, 1000000000
#define A_TENTH 1000, 10000
/* How many threads have neither. */
#define ORDINARY 4

static pthread_t start(void *(*run)(void *), unsigned budget, unsigned period)
{
    pthread_attr_t attributes;
    pthread_t thread;
    OK(pthread_attr_init(&attributes));
    if (budget)
        OK(pthread_attr_setbudget_np(&attributes, budget, period));
    OK(pthread_create(&thread, &attributes, run, NULL));
    return thread;
}

static atomic_long latest;

static void *read_after_the_others(void *unused)
{
    for (int round = 0; round < 3000; round++) {
        long seen = latest, time = now();
        TRUE(time >= seen);
        atomic_compare_exchange_strong(&latest, &seen, time);
    }
    /* The server decides when a sleep is over, by the counter of its own core. */
    for (long span = 0; span < 50000; span += 7001)
        TRUE(lateness_of_sleep(span) >= 0);
    return NULL;
}

static void the_clock_never_runs_backwards_across_cores(void)
{
    pthread_t threads[ORDINARY];
    for (int i = 0; i < ORDINARY; i++)
        threads[i] = start(read_after_the_others, 0, 0);
    for (int i = 0; i < ORDINARY; i++)
        OK(pthread_join(threads[i], NULL));
}

static void *nothing(void *unused) { return NULL; }

static void only_a_thread_that_asks_gets_a_budget(void)
{
    pthread_attr_t attributes;
    pthread_t threads[ORDINARY], budgeted;
    unsigned budget, period;
    for (int i = 0; i < ORDINARY; i++)
        threads[i] = start(nothing, 0, 0);
    EQUAL(pthread_create(&budgeted, NULL, nothing, NULL), EAGAIN);

    budgeted = start(nothing, A_TENTH);
    OK(pthread_getattr_np(budgeted, &attributes));
    OK(pthread_attr_getbudget_np(&attributes, &budget, &period));
    TRUE(budget == 1000 && period == 10000);
    EQUAL(pthread_attr_setbudget_np(&attributes, 1000, 20000), EINVAL);
    for (int i = 0; i < ORDINARY; i++)
        OK(pthread_join(threads[i], NULL));
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setbudget_np(&attributes, A_TENTH));
    EQUAL(pthread_create(&threads[0], &attributes, nothing, NULL), EAGAIN);
    OK(pthread_join(budgeted, NULL));
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool is_over;
/* The nanoseconds that the logger has run for, and that it ran for while the control thread waited. */
static atomic_long ran, borrowed;

#define SECTION 300000

/* Counts the steps of the clock that are too short for anything else to have run in them. */
static void run_for(long span)
{
    for (long last = now(), end = ran + span; ran < end;) {
        long time = now();
        ran += time - last < 1000 ? time - last : 0;
        last = time;
    }
}

static void *log_for_ever(void *unused)
{
    while (!is_over) {
        OK(pthread_mutex_lock(&mutex));
        run_for(SECTION);
        OK(pthread_mutex_unlock(&mutex));
    }
    return NULL;
}

static void a_logger_gets_its_tenth_and_delays_only_by_its_section(void)
{
    pthread_t logger = start(log_for_ever, A_TENTH);
    OK(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){5}));
    long begun = now();
    OK(usleep(200000));
    TRUE(ran > (now() - begun) / 12 && ran <= (now() - begun) / 10 + 1000000);

    begun = now();
    long before = ran, longest = 0;
    for (int cycle = 0; cycle < 200; cycle++) {
        OK(usleep(1000));
        long asked = now(), had = ran;
        OK(pthread_mutex_lock(&mutex));
        longest = now() - asked > longest ? now() - asked : longest;
        borrowed += ran - had;
        OK(pthread_mutex_unlock(&mutex));
    }
    /* Without a loan the wait would last until the logger's next refill, which is up to 9 ms away. */
    TRUE(borrowed > 0 && longest < 2 * SECTION);
    TRUE(ran - before - borrowed <= (now() - begun) / 10 + 1000000);
    is_over = true;
    OK(pthread_join(logger, NULL));
}

static atomic_int progress;

static void *spend_the_budget_in_a_section(void *unused)
{
    OK(pthread_mutex_lock(&mutex));
    progress = 1;
    sched_yield();
    progress = 2;
    OK(pthread_mutex_unlock(&mutex));
    progress = 3;
    return NULL;
}

static void a_thread_with_no_budget_left_runs_only_for_its_waiter(void)
{
    start(spend_the_budget_in_a_section, ONCE);
    while (progress == 0)
        OK(usleep(1000));
    /* It has to give up its own budget, and not the one that it is about to borrow. */
    OK(usleep(500000));
    EQUAL(progress, 1);
    OK(pthread_mutex_lock(&mutex));
    OK(usleep(20000));
    EQUAL(progress, 2);
}

int main(void)
{
    RUN(the_clock_never_runs_backwards_across_cores);
    RUN(only_a_thread_that_asks_gets_a_budget);
#ifdef __x86_64__
    bool has_icount = false;
#else
    bool has_icount = sysconf(_SC_NPROCESSORS_ONLN) == 1;
#endif
    if (has_icount)
        RUN(a_logger_gets_its_tenth_and_delays_only_by_its_section);
    else
        puts("skip threads::c::a_logger_gets_its_tenth_and_delays_only_by_its_section: needs icount");
    RUN(a_thread_with_no_budget_left_runs_only_for_its_waiter);
}
