/* Creating and ending threads, and their attributes, keys and scheduling. */
#include "stage.h"

static void *echo(void *argument) { return argument; }
static void *take_permit(void *semaphore) { return (void *)(intptr_t)sem_wait(semaphore); }

static void a_joined_thread_makes_room_for_exactly_one(void)
{
    sem_t gates[THREADS];
    pthread_t threads[THREADS], spare;
    for (int i = 0; i < THREADS; i++) {
        OK(sem_init(&gates[i], 0, 0));
        threads[i] = start(take_permit, &gates[i]);
    }
    for (int i = 0; i < THREADS; i++) {
        EQUAL(pthread_create(&spare, NULL, echo, NULL), EAGAIN);
        OK(sem_post(&gates[i]));
        OK(finish(threads[i]));
        threads[i] = start(take_permit, &gates[i]);
    }
    for (int i = 0; i < THREADS; i++) {
        OK(sem_post(&gates[i]));
        OK(finish(threads[i]));
    }
}

static void join_and_detach_report_misuse(void)
{
    sem_t gate;
    OK(sem_init(&gate, 0, 0));
    EQUAL(pthread_join(pthread_self(), NULL), EDEADLK);
    pthread_t thread = start(take_permit, &gate);
    TRUE(!pthread_equal(thread, pthread_self()));
    EQUAL(pthread_tryjoin_np(thread, NULL), EBUSY);
    EQUAL(pthread_timedjoin_np(thread, NULL, soon()), ETIMEDOUT);
    OK(pthread_detach(thread));
    EQUAL(pthread_detach(thread), EINVAL);
    EQUAL(pthread_join(thread, NULL), EINVAL);
    OK(sem_post(&gate));
    while (pthread_setname_np(thread, "detached") != ESRCH)
        OK(usleep(500));
    EQUAL(pthread_join(thread, NULL), EINVAL);
    EQUAL(pthread_cancel(thread), ESRCH);
}

static pthread_key_t key;
static _Thread_local int initialised = 5, zeroed;
static pthread_mutex_t left_locked;

static void *leave_a_mess(void *unused)
{
    EQUAL(initialised++, 5);
    EQUAL(zeroed++, 0);
    EQUAL(errno, 0);
    EQUAL(pthread_getspecific(key), NULL);
    EQUAL(effective_priority(), 0);
    EQUAL(pthread_mutex_unlock(&left_locked), EPERM);
    int state;
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state));
    EQUAL(state, PTHREAD_CANCEL_ENABLE);
    OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &state));
    EQUAL(state, PTHREAD_CANCEL_DEFERRED);
    static pthread_rwlock_t left_read = PTHREAD_RWLOCK_INITIALIZER;
    EQUAL(pthread_rwlock_unlock(&left_read), EPERM);

    OK(pthread_rwlock_rdlock(&left_read));
    errno = EIO;
    OK(pthread_cancel(pthread_self()));
    OK(pthread_setspecific(key, &key));
    OK(pthread_setschedparam(pthread_self(), SCHED_RR, &(struct sched_param){9}));
    pthread_mutex_trylock(&left_locked);
    return NULL;
}

static void *sleep_briefly(void *unused) { return (void *)(intptr_t)usleep(100); }

static void a_thread_finds_nothing_of_the_last_in_its_pd(void)
{
    OK(pthread_key_create(&key, NULL));
    for (int i = 0; i <= THREADS; i++)
        OK(elsewhere(leave_a_mess, NULL));
    for (int i = 0; i <= THREADS; i++)
        OK(elsewhere(sleep_briefly, NULL));
    OK(pthread_key_delete(key));
}

static int destructions;

static void set_again(void *value)
{
    EQUAL(pthread_getspecific(key), NULL);
    destructions++;
    OK(pthread_setspecific(key, value));
}

static void *set_key(void *value) { return (void *)(intptr_t)pthread_setspecific(key, value); }

static void keys_have_destructors_and_start_out_null(void)
{
    OK(pthread_key_create(&key, set_again));
    OK(elsewhere(set_key, &key));
    EQUAL(destructions, PTHREAD_DESTRUCTOR_ITERATIONS);
    OK(set_key(&key));
    OK(pthread_key_delete(key));
    EQUAL(set_key(&key), EINVAL);

    pthread_key_t keys[PTHREAD_KEYS_MAX];
    for (int i = 0; i < PTHREAD_KEYS_MAX; i++) {
        OK(pthread_key_create(&keys[i], NULL));
        EQUAL(pthread_getspecific(keys[i]), NULL);
    }
    EQUAL(pthread_key_create(&key, NULL), EAGAIN);
    for (int i = 0; i < PTHREAD_KEYS_MAX; i++)
        OK(pthread_key_delete(keys[i]));
}

/* Returns the size of its stack, once it has seen that it runs there. */
static void *measure_stack(void *expected_base)
{
    pthread_attr_t attributes;
    void *base;
    size_t size;
    OK(pthread_getattr_np(pthread_self(), &attributes));
    OK(pthread_attr_getstack(&attributes, &base, &size));
    TRUE((uintptr_t)&attributes - (uintptr_t)base < size);
    TRUE(!expected_base || base == expected_base);
    return (void *)size;
}

static void a_stack_may_be_larger_or_the_programs_own(void)
{
    static _Alignas(16) char own[PTHREAD_STACK_MIN];
    pthread_attr_t attributes;
    pthread_t thread;
    size_t usual;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_getstacksize(&attributes, &usual));
    EQUAL(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN - 1), EINVAL);
    OK(pthread_attr_setstacksize(&attributes, 2 * usual));
    OK(pthread_create(&thread, &attributes, measure_stack, NULL));
    EQUAL(finish(thread), 2 * usual);
    OK(pthread_attr_setstacksize(&attributes, (size_t)1 << 40));
    EQUAL(pthread_create(&thread, &attributes, echo, NULL), EAGAIN);
    OK(pthread_attr_setstack(&attributes, own, sizeof own));
    OK(pthread_create(&thread, &attributes, measure_stack, own));
    EQUAL(finish(thread), sizeof own);
}

static void *raise_flag(void *flag) { return (void *)(intptr_t)atomic_exchange((atomic_int *)flag, 1); }

static void priorities_decide_who_runs(void)
{
    atomic_int ran = 0;
    int policy;
    struct sched_param found;
    EQUAL(sched_get_priority_max(SCHED_FIFO), 50);
    FAILS(sched_get_priority_min(99), EINVAL);
    EQUAL(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){51}), EINVAL);
    OK(sched_setscheduler(0, SCHED_RR, &(struct sched_param){10}));

    pthread_t thread = start_at(5, raise_flag, &ran);
    OK(sched_yield());
    EQUAL(ran, 0);
    OK(pthread_setschedprio(thread, 11));
    EQUAL(ran, 1);
    finish(thread);

    OK(pthread_getschedparam(pthread_self(), &policy, &found));
    EQUAL(policy, SCHED_RR);
    EQUAL(found.sched_priority, 10);
    OK(pthread_setschedparam(pthread_self(), SCHED_OTHER, &(struct sched_param){0}));
}

static void *own_core(void *unused) { return (void *)(intptr_t)sched_getcpu(); }

static void a_thread_starts_on_the_core_that_it_is_given(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    cpu_set_t all, one;
    OK(sched_getaffinity(0, sizeof all, &all));
    EQUAL(CPU_COUNT(&all), sysconf(_SC_NPROCESSORS_ONLN));
    OK(pthread_attr_init(&attributes));
    for (int core = 0; core < 5; core++) {
        CPU_ZERO(&one);
        CPU_SET(core, &one);
        OK(pthread_attr_setaffinity_np(&attributes, sizeof one, &one));
        EQUAL(pthread_create(&thread, &attributes, own_core, NULL), CPU_ISSET(core, &all) ? 0 : EINVAL);
        if (CPU_ISSET(core, &all))
            EQUAL(finish(thread), core);
    }
    EQUAL(pthread_setaffinity_np(pthread_self(), sizeof one, &one), EINVAL);
}

static void a_thread_has_a_name(void)
{
    char name[16];
    pthread_t thread = start(echo, NULL);
    OK(pthread_setname_np(thread, "parser"));
    EQUAL(pthread_getname_np(thread, name, 6), ERANGE);
    OK(pthread_getname_np(thread, name, 7));
    OK(strcmp(name, "parser"));
    finish(thread);
}

static void *sleep_and_return(void *result) { return usleep(2000), result; }

static void a_timed_join_without_a_deadline_waits(void)
{
    void *result;
    OK(pthread_timedjoin_np(start(sleep_and_return, &result), &result, NULL));
    EQUAL(result, &result);
}

static atomic_bool stop_setting;
static sem_t asked, answered;
static int true_priority;

static void *answer_with_priority(void *unused)
{
    for (;;) {
        OK(sem_wait(&asked));
        true_priority = mfutex_base_priority() - 100;
        OK(sem_post(&answered));
    }
}

static void *keep_setting(void *target)
{
    while (!stop_setting)
        OK(pthread_setschedparam((pthread_t)target, SCHED_FIFO, &(struct sched_param){30}));
    return NULL;
}

/* The main thread wakes at any point in the lower thread's call, makes its own, and lets the other end. */
static void of_two_calls_on_one_thread_one_wins_whole(void)
{
    pthread_t target = start(answer_with_priority, NULL);
    OK(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){20}));
    for (int round = 0; round < 60; round++) {
        int policy;
        struct sched_param reported;
        stop_setting = false;
        pthread_t rival = start_at(2, keep_setting, (void *)target);
        OK(usleep(1000 + 7 * round));
        stop_setting = true;
        OK(pthread_setschedparam(target, SCHED_OTHER, &(struct sched_param){0}));
        finish(rival);
        OK(pthread_getschedparam(target, &policy, &reported));
        OK(sem_post(&asked));
        OK(sem_wait(&answered));
        EQUAL(reported.sched_priority, policy == SCHED_FIFO ? 30 : 0);
        EQUAL(true_priority, reported.sched_priority);
    }
    OK(pthread_setschedparam(pthread_self(), SCHED_OTHER, &(struct sched_param){0}));
    OK(pthread_cancel(target));
    finish(target);
}

void thread_cases(void)
{
    RUN(a_joined_thread_makes_room_for_exactly_one);
    RUN(join_and_detach_report_misuse);
    RUN(a_thread_finds_nothing_of_the_last_in_its_pd);
    RUN(keys_have_destructors_and_start_out_null);
    RUN(a_stack_may_be_larger_or_the_programs_own);
    RUN(priorities_decide_who_runs);
    RUN(a_thread_starts_on_the_core_that_it_is_given);
    RUN(a_thread_has_a_name);
    RUN(a_timed_join_without_a_deadline_waits);
    RUN(of_two_calls_on_one_thread_one_wins_whole);
}
