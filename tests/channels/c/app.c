/* `--share-channels` from C. A case that loses a notification or is held up never ends. */
#include <microkit.h>
#include <microkit_futex_thread.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <unistd.h>

#include "../../posix/check.h"
#include "gate.h"
#include "interrupt.h"

#undef RUN
#define RUN(name) (name(), printf("ok channels::c::%s\n", #name))
#define BIT_OF(id) (1ull << (id))

/* LEFT and RIGHT share a bit of the futex mask. */
enum { LEFT = 1, RIGHT = 33, SLOW = 7, CALLER = 9, ID_IN_DRIVER = 17, THREADS = 4, ROUNDS = 20 };
uintptr_t driver, interrupt;

static pthread_t start(void *(*routine)(void *), uintptr_t argument, int priority)
{
    pthread_t thread;
    pthread_attr_t attributes;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED));
    OK(pthread_attr_setschedpolicy(&attributes, SCHED_FIFO));
    int lowest = sched_get_priority_min(SCHED_FIFO);
    OK(pthread_attr_setschedparam(&attributes, &(struct sched_param){lowest + priority}));
    OK(pthread_create(&thread, &attributes, routine, (void *)argument));
    return thread;
}

static void join(pthread_t thread) { OK(pthread_join(thread, NULL)); }
static int poll_channel(unsigned channel) { return mfutex_channel_wait(channel, mfutex_after(0)); }

static void *echo(void *channel)
{
    microkit_notify((uintptr_t)channel);
    OK(mfutex_channel_wait((uintptr_t)channel, mfutex_forever()));
    return NULL;
}

static void *call_with_every_length(void *number)
{
    static const unsigned counts[] = {0, 1, 4, 5, 10, seL4_MsgMaxLength};
    seL4_Word label = BIT_OF(51) | (uintptr_t)number << 8;
    for (size_t at = 0; at < sizeof counts / sizeof *counts; at++) {
        for (unsigned index = 0; index < counts[at]; index++)
            microkit_mr_set(index, ~(label + index));
        microkit_msginfo reply = microkit_ppcall(driver, microkit_msginfo_new(label, counts[at]));
        EQUAL(microkit_msginfo_get_label(reply), label + ID_IN_DRIVER);
        EQUAL(microkit_msginfo_get_count(reply), counts[at]);
        for (unsigned index = 0; index < counts[at]; index++)
            EQUAL(microkit_mr_get(counts[at] - 1 - index), ~(label + index));
    }
    return NULL;
}

static void every_thread_calls_with_whole_messages_on_the_one_channel(void)
{
    pthread_t threads[THREADS];
    for (int number = 0; number < THREADS; number++)
        threads[number] = start(call_with_every_length, number + 1, 0);
    call_with_every_length(0);
    for (int number = 0; number < THREADS; number++)
        join(threads[number]);
}

static void *echo_often(void *channel)
{
    for (int round = 0; round < ROUNDS; round++)
        echo(channel);
    return NULL;
}

static void threads_notify_and_wait_at_once_and_each_gets_its_own(void)
{
    pthread_t left = start(echo_often, LEFT, 0), right = start(echo_often, RIGHT, 0);
    echo_often((void *)driver);
    join(left);
    join(right);
}

static void an_early_notification_is_kept_and_is_taken_once(void)
{
    /* The driver answers on its lowest id first, so the wait for RIGHT shows that LEFT has come. */
    microkit_deferred_notify(LEFT);
    echo((void *)RIGHT);
    OK(poll_channel(LEFT));
    EQUAL(poll_channel(LEFT), MFUTEX_ETIMEDOUT);
}

static void a_wait_on_several_takes_all_of_those_that_came_and_no_other(void)
{
    uint64_t came = 0, wanted = BIT_OF(LEFT) | BIT_OF(SLOW) | BIT_OF(driver);
    EQUAL(mfutex_channel_wait_any(wanted, mfutex_after(1000000), &came), MFUTEX_ETIMEDOUT);
    microkit_notify(RIGHT);
    microkit_notify(driver);
    OK(mfutex_channel_wait_any(wanted, mfutex_forever(), &came));
    EQUAL(came, BIT_OF(driver));
    OK(mfutex_channel_wait(RIGHT, mfutex_forever()));

    microkit_notify(LEFT);
    microkit_notify(RIGHT);
    for (uint64_t left = BIT_OF(LEFT) | BIT_OF(RIGHT); left != 0; left ^= came) {
        OK(mfutex_channel_wait_any(left, mfutex_forever(), &came));
        TRUE(came != 0 && (came & ~left) == 0);
    }
    EQUAL(poll_channel(2), MFUTEX_EINVAL);
    EQUAL(poll_channel(64 + LEFT), MFUTEX_EINVAL);
    EQUAL(poll_channel(256 + LEFT), MFUTEX_EINVAL);
    EQUAL(mfutex_channel_wait_any(0, mfutex_forever(), NULL), MFUTEX_EINVAL);
}

static atomic_bool is_done;

static void *wait_in_vain(void *unused)
{
    uint64_t before, after;
    OK(mfutex_now(&before));
    EQUAL(mfutex_channel_wait(LEFT, mfutex_after(100000000)), MFUTEX_ETIMEDOUT);
    OK(mfutex_now(&after));
    TRUE(after - before >= 100000000);
    is_done = true;
    return NULL;
}

static void another_channel_s_traffic_neither_ends_nor_prolongs_a_wait(void)
{
    is_done = false;
    pthread_t waiter = start(wait_in_vain, 0, 10);
    while (!is_done)
        echo((void *)RIGHT);
    join(waiter);
}

static void a_notification_leaves_a_half_written_message_alone(void)
{
    for (int index = 0; index < 10; index++)
        microkit_mr_set(index, 100 + index);
    echo((void *)LEFT);
    for (int index = 0; index < 10; index++)
        EQUAL(microkit_mr_get(index), 100 + index);
}

static void *call_slow(void *unused)
{
    EQUAL(microkit_msginfo_get_label(microkit_ppcall(SLOW, microkit_msginfo_new(4, 0))), 4);
    return NULL;
}

static void *use_the_driver(void *unused)
{
    OK(mfutex_sem_wait(&GATE->entered));
    call_with_every_length(0);
    echo((void *)driver);
    echo((void *)LEFT);
    is_done = true;
    return NULL;
}

static void neither_a_busy_first_thread_nor_a_lower_one_in_a_call_holds_up_a_higher(void)
{
    is_done = false;
    pthread_t high = start(use_the_driver, 0, 10), low = start(call_slow, 0, 0);
    while (!is_done)
        sched_yield();
    OK(mfutex_sem_post(&GATE->opened, 1));
    join(high);
    join(low);
}

static void *call_with_the_lock(void *unused)
{
    microkit_msginfo message = microkit_msginfo_new(TAKE_LOCK, 0);
    OK(mfutex_mutex_lock(&GATE->lock));
    OK(mfutex_ppcall(SLOW, &message));
    EQUAL(microkit_msginfo_get_label(message), MFUTEX_EDEADLK);
    OK(mfutex_mutex_unlock(&GATE->lock));
    return NULL;
}

static void a_deadlock_through_a_relay_is_reported(void) { join(start(call_with_the_lock, 0, 0)); }

static sem_t came, is_off, acknowledged;

static void *handle_interrupts(void *unused)
{
    for (int round = 0; round < 3; round++) {
        OK(mfutex_channel_wait(interrupt, mfutex_forever()));
        OK(sem_post(&came));
        OK(sem_wait(&is_off));
        round == 1 ? microkit_deferred_irq_ack(interrupt) : microkit_irq_ack(interrupt);
        /* The same relay passes this on, so the acknowledgement has then been made. A controller may
         * have latched the interrupt again before it was turned off. */
        for (echo((void *)LEFT); poll_channel(interrupt) == 0; echo((void *)LEFT))
            microkit_irq_ack(interrupt);
        OK(sem_post(&acknowledged));
    }
    return NULL;
}

static void any_thread_waits_for_an_interrupt_and_acknowledges_it(void)
{
    OK(sem_init(&came, 0, 0) || sem_init(&is_off, 0, 0) || sem_init(&acknowledged, 0, 0));
    pthread_t handler = start(handle_interrupts, 0, 10);
    for (int round = 0; round < 3; round++) {
        set_interrupt(true);
        OK(sem_wait(&came));
        set_interrupt(false);
        OK(sem_post(&is_off));
        OK(sem_wait(&acknowledged));
    }
    join(handler);
}

static pthread_t first;
static _Atomic uint64_t heard;

void notified(microkit_channel channel)
{
    TRUE(pthread_equal(pthread_self(), first));
    heard |= BIT_OF(channel);
}

microkit_msginfo protected(microkit_channel channel, microkit_msginfo request)
{
    TRUE(channel == CALLER && pthread_equal(pthread_self(), first));
    return microkit_msginfo_new(microkit_msginfo_get_label(request) + 1, 0);
}

static void the_first_thread_runs_protected_and_notified_and_waits_lose_nothing(void)
{
    /* The event loop starts with all that has come so far. */
    uint64_t earlier = BIT_OF(LEFT) | BIT_OF(RIGHT) | BIT_OF(driver) | BIT_OF(interrupt);
    while (heard != earlier)
        usleep(1000);
    heard = 0;
    echo((void *)CALLER);
    echo((void *)RIGHT);
    while (heard != (BIT_OF(CALLER) | BIT_OF(RIGHT)))
        usleep(1000);
}

static void *finish(void *unused)
{
    RUN(the_first_thread_runs_protected_and_notified_and_waits_lose_nothing);
    exit(0);
}

int main(void)
{
    TRUE(driver == 5 && interrupt == 3);
    RUN(every_thread_calls_with_whole_messages_on_the_one_channel);
    RUN(threads_notify_and_wait_at_once_and_each_gets_its_own);
    RUN(an_early_notification_is_kept_and_is_taken_once);
    RUN(a_wait_on_several_takes_all_of_those_that_came_and_no_other);
    RUN(another_channel_s_traffic_neither_ends_nor_prolongs_a_wait);
    RUN(a_notification_leaves_a_half_written_message_alone);
    RUN(neither_a_busy_first_thread_nor_a_lower_one_in_a_call_holds_up_a_higher);
    RUN(a_deadlock_through_a_relay_is_reported);
    RUN(any_thread_waits_for_an_interrupt_and_acknowledges_it);
    first = pthread_self();
    start(finish, 0, 0);
    mfutex_serve();
}
