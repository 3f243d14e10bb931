/* Cancellation and clean-up handlers. */
#include "stage.h"

static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static sem_t ready, never;
static char events[8];

static void cancel(pthread_t thread)
{
    OK(pthread_cancel(thread));
    EQUAL(finish(thread), PTHREAD_CANCELED);
}

static void note(void *event) { strcat(events, event); }

static void expect_events(const char *expected)
{
    OK(strcmp(events, expected));
    events[0] = '\0';
}

static void unlock_own_mutex(void *unused)
{
    OK(pthread_mutex_unlock(&mutex));
    note("u");
}

static void *wait_on_condition(void *unused)
{
    OK(pthread_mutex_lock(&mutex));
    pthread_cleanup_push(unlock_own_mutex, NULL);
    for (;;)
        OK(pthread_cond_wait(&condition, &mutex));
    pthread_cleanup_pop(0);
}

static void clean_up_after_a_condition_wait_has_the_mutex(void)
{
    pthread_t thread = start(wait_on_condition, NULL);
    await_sleepers(&condition, 1);
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_cancel(thread));
    await_sleepers(&mutex, 1);
    expect_events("");
    OK(pthread_mutex_unlock(&mutex));
    EQUAL(finish(thread), PTHREAD_CANCELED);
    expect_events("u");
}

static void *wait_on_semaphore(void *unused) { return (void *)(intptr_t)sem_wait(&never); }
static void *sleep_for_long(void *unused) { return (void *)(intptr_t)sleep(100000); }
static void *join(void *thread) { return (void *)finish((pthread_t)thread); }

/* A higher thread is asleep before its creator goes on. An equal one may be anywhere. */
static void every_cancellation_point_is_one_whenever_the_request_comes(void)
{
    routine *points[] = {wait_on_semaphore, sleep_for_long, join, wait_on_condition};
    pthread_t joined = start(wait_on_semaphore, NULL);
    for (int i = 0; i < 24; i++) {
        routine *point = points[i % 4];
        cancel(i < 4 ? start_at(1, point, (void *)joined) : start(point, (void *)joined));
        expect_events(point == wait_on_condition ? "u" : "");
    }
    cancel(joined);
}

static pthread_key_t key;

static void *hold_off(void *gate)
{
    OK(pthread_setspecific(key, "k"));
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
    pthread_cleanup_push(note, "1");
    pthread_cleanup_push(note, "2");
    pthread_cleanup_push(note, "p");
    OK(sem_wait(gate));
    OK(usleep(100));
    OK(pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL));
    pthread_cleanup_pop(1);
    pthread_testcancel();
    pthread_cleanup_pop(0);
    pthread_cleanup_pop(0);
    return NULL;
}

static void a_request_waits_until_enabled_and_handlers_precede_destructors(void)
{
    sem_t gate;
    OK(sem_init(&gate, 0, 0));
    OK(pthread_key_create(&key, note));
    pthread_t thread = start(hold_off, &gate);
    await_sleepers(&gate, 1);
    OK(pthread_cancel(thread));
    OK(sem_post(&gate));
    EQUAL(finish(thread), PTHREAD_CANCELED);
    expect_events("p21k");
    OK(pthread_key_delete(key));
}

static void *compute(void *with_malloc)
{
    char event[] = "c";
    OK(pthread_mutex_lock(&mutex));
    pthread_cleanup_push(note, event);
    pthread_cleanup_push(unlock_own_mutex, NULL);
    OK(sem_post(&ready));
    OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
    for (void *volatile block = NULL;; free(block))
        block = with_malloc ? malloc(100) : NULL;
    pthread_cleanup_pop(0);
    pthread_cleanup_pop(0);
}

static void *lock_asynchronously(void *unused)
{
    OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
    return lock_mutex(&mutex);
}

static void asynchronous_cancellation_stops_a_loop_or_a_wait_for_a_mutex(void)
{
    for (intptr_t i = 0; i < 8; i++) {
        pthread_t thread = start(compute, (void *)(i % 2));
        OK(sem_wait(&ready));
        OK(usleep(100 * i));
        cancel(thread);
        expect_events("uc");
    }
    OK(pthread_mutex_lock(&mutex));
    pthread_t thread = start(lock_asynchronously, NULL);
    await_sleepers(&mutex, 1);
    cancel(thread);
    OK(pthread_mutex_unlock(&mutex));
    OK(elsewhere(lock_mutex_briefly, &mutex));
}

static pthread_once_t once = PTHREAD_ONCE_INIT;

static void never_finish(void) { sem_wait(&never); }
static void note_once(void) { note("o"); }
static void *begin_once(void *unused) { return (void *)(intptr_t)pthread_once(&once, never_finish); }

static void a_cancelled_initialiser_has_not_run(void)
{
    cancel(start(begin_once, NULL));
    OK(pthread_once(&once, note_once));
    OK(pthread_once(&once, note_once));
    expect_events("o");
}

static pthread_once_t unfinished = PTHREAD_ONCE_INIT;

static void finish_initialising(void) { note("i"); }
static void initialise_again(void *unused) { OK(pthread_once(&unfinished, finish_initialising)); }

static void be_cancelled(void)
{
    OK(pthread_cancel(pthread_self()));
    pthread_testcancel();
}

static void *initialise_under_a_handler(void *unused)
{
    pthread_cleanup_push(initialise_again, NULL);
    pthread_once(&unfinished, be_cancelled);
    pthread_cleanup_pop(0);
    return NULL;
}

static void a_handler_can_finish_what_its_thread_was_initialising(void)
{
    EQUAL(elsewhere(initialise_under_a_handler, NULL), PTHREAD_CANCELED);
    expect_events("i");
    initialise_again(NULL);
    expect_events("");
}

void cancel_cases(void)
{
    OK(sem_init(&ready, 0, 0));
    OK(sem_init(&never, 0, 0));
    RUN(clean_up_after_a_condition_wait_has_the_mutex);
    RUN(every_cancellation_point_is_one_whenever_the_request_comes);
    RUN(a_request_waits_until_enabled_and_handlers_precede_destructors);
    RUN(asynchronous_cancellation_stops_a_loop_or_a_wait_for_a_mutex);
    RUN(a_cancelled_initialiser_has_not_run);
    RUN(a_handler_can_finish_what_its_thread_was_initialising);
}
