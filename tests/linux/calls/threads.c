/* Starting and ending threads. */
#include "check.h"

#include <fenv.h>
#include <sys/resource.h>

static __thread long own = 7;
static sem_t go;

static void *add(void *argument)
{
    own += (long)argument;
    TRUE(syscall(SYS_gettid) != getpid());
    return (void *)own;
}

static void each_thread_has_its_own_id_and_thread_locals(void)
{
    EQUAL(syscall(SYS_gettid), getpid());
    for (long round = 0; round < 100; round++) {
        pthread_t first = start(add, (void *)round), second = start(add, (void *)1000);
        EQUAL(join(first), 7 + round);
        EQUAL(join(second), 1007);
    }
    EQUAL(own, 7);
}

static void *wait_to_go(void *argument)
{
    OK(sem_wait(&go));
    return argument;
}

static void a_thread_that_has_been_joined_makes_room_for_the_next_at_once(void)
{
    struct rlimit limit = {.rlim_cur = 9};
    OK(is_on_sel4 ? getrlimit(RLIMIT_NPROC, &limit) : 0);
    pthread_t others[64], extra;
    size_t count = limit.rlim_cur - 2;
    for (size_t index = 0; index < count; index++) {
        others[index] = start(wait_to_go, NULL);
    }
    for (int round = 0; round < 200; round++) {
        join(start(add, NULL));
    }
    others[count++] = start(wait_to_go, NULL);
    if (is_on_sel4) {
        EQUAL(pthread_create(&extra, NULL, add, NULL), EAGAIN);
    }
    for (size_t index = 0; index < 2 * count; index++) {
        OK(index < count ? sem_post(&go) : join(others[index - count]));
    }
}

static void *post(void *argument)
{
    OK(pthread_detach(pthread_self()));
    OK(sem_post(&go));
    return argument;
}

/* Together the stacks are larger than the heap. */
static void a_detached_thread_gives_back_its_stack(void)
{
    pthread_attr_t attributes;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setstacksize(&attributes, 1 << 20));
    for (int round = 0; round < 80; round++) {
        pthread_t thread;
        int result;
        AWAIT((result = pthread_create(&thread, &attributes, post, NULL)) != EAGAIN);
        OK(result);
        OK(sem_wait(&go));
        usleep(100);
    }
}

static void a_thread_has_a_name(void)
{
    char name[16];
    pthread_t thread = start(wait_to_go, NULL);
    OK(pthread_setname_np(pthread_self(), "fifteen letters"));
    OK(pthread_setname_np(thread, "other"));
    OK(pthread_getname_np(thread, name, sizeof name));
    OK(strcmp(name, "other"));
    OK(pthread_getname_np(pthread_self(), name, sizeof name));
    OK(strcmp(name, "fifteen letters"));
    OK(sem_post(&go));
    join(thread);
}

static void *read_rounding(void *unused) { return (void *)(long)fegetround(); }

static void a_thread_starts_with_its_creator_s_rounding(void)
{
    OK(fesetround(FE_UPWARD));
    EQUAL(join(start(read_rounding, NULL)), FE_UPWARD);
    OK(fesetround(FE_TONEAREST));
}

static pthread_mutex_t mutex;
static atomic_bool is_held;

static void *end_holding(void *awaits_waiter)
{
    OK(pthread_mutex_lock(&mutex));
    is_held = true;
    usleep(awaits_waiter ? 20000 : 0);
    return NULL;
}

static void a_robust_mutex_reports_the_end_of_its_owner(void)
{
    for (long variant = 0; variant < 4; variant++) {
        long waits = variant & 1;
        make_mutex(&mutex, variant & 2 ? PTHREAD_PRIO_INHERIT : PTHREAD_PRIO_NONE, PTHREAD_MUTEX_ROBUST);
        is_held = false;
        pthread_t owner = start(end_holding, (void *)waits);
        AWAIT(is_held);
        EQUAL(waits ? pthread_mutex_lock(&mutex) : (join(owner), pthread_mutex_trylock(&mutex)), EOWNERDEAD);
        OK(pthread_mutex_consistent(&mutex));
        OK(pthread_mutex_unlock(&mutex));
        OK(pthread_mutex_trylock(&mutex));
        OK(pthread_mutex_unlock(&mutex));
        OK(waits ? join(owner) : 0);
    }
}

static void *read_core(void *unused) { return (void *)(long)sched_getcpu(); }

static void a_new_thread_keeps_to_its_creator_s_cores(void)
{
    cpu_set_t all, one;
    OK(sched_getaffinity(0, sizeof all, &all));
    int core = sched_getcpu();
    CPU_ZERO(&one);
    FAILS(sched_setaffinity(0, sizeof one, &one), EINVAL);
    CPU_SET(core, &one);
    OK(sched_setaffinity(0, sizeof one, &one));
    EQUAL(join(start(read_core, NULL)), core);
    OK(sched_setaffinity(0, sizeof all, &all));
}

void run_threads(void)
{
    OK(sem_init(&go, 0, 0));
    RUN(each_thread_has_its_own_id_and_thread_locals);
    RUN(a_thread_that_has_been_joined_makes_room_for_the_next_at_once);
    RUN(a_thread_has_a_name);
    RUN(a_thread_starts_with_its_creator_s_rounding);
    RUN(a_robust_mutex_reports_the_end_of_its_owner);
    RUN(a_new_thread_keeps_to_its_creator_s_cores);
    RUN(a_detached_thread_gives_back_its_stack);
}
