/* Channels and a region that are shared with the native PDs that ../src/lib.rs describes. */
#include "check.h"

#include <microkit_futex_linux.h>

enum { DRIVER = 5, COUNTER = 6, ROUNDS = 200 };

uintptr_t shared_address;

static void *use_driver(void *unused)
{
    mfutex_message_t message = {.label = 40, .length = 120};
    for (int index = 0; index < 120; index++) {
        message.words[index] = index;
    }
    OK(mfutex_channel_call(DRIVER, &message));
    TRUE(message.label == 41 && message.length == 120 && message.words[0] == 119 && message.words[119] == 0);
    struct timespec deadline = after(CLOCK_MONOTONIC, 1000000);
    EQUAL(mfutex_channel_wait(DRIVER, &deadline), ETIMEDOUT);
    TRUE(has_passed(CLOCK_MONOTONIC, deadline));
    uint64_t taken;
    OK(mfutex_channel_notify(DRIVER));
    OK(mfutex_channel_wait_any(1 << DRIVER | 1 << COUNTER, NULL, &taken));
    EQUAL(taken, 1 << DRIVER);
    EQUAL(mfutex_channel_notify(20), EINVAL);
    EQUAL(mfutex_channel_irq_ack(DRIVER), EINVAL);
    return NULL;
}

static void any_thread_can_call_notify_and_wait(void) { join(start(use_driver, NULL)); }

static void a_pthread_mutex_in_a_region_excludes_a_native_pd(void)
{
    struct {
        pthread_mutex_t mutex;
        _Alignas(64) volatile uint32_t count;
    } *shared;
    size_t size;
    EQUAL(mfutex_region("unknown", (void **)&shared, NULL), ENOENT);
    OK(mfutex_region("shared", (void **)&shared, &size));
    TRUE((uintptr_t)shared == shared_address && size == 4096);
    make_mutex(&shared->mutex, PTHREAD_PRIO_INHERIT, PTHREAD_MUTEX_STALLED);
    OK(mfutex_channel_notify(COUNTER));
    for (int round = 0; round < ROUNDS; round++) {
        OK(pthread_mutex_lock(&shared->mutex));
        uint32_t count = shared->count;
        usleep(50);
        shared->count = count + 1;
        OK(pthread_mutex_unlock(&shared->mutex));
    }
    OK(mfutex_channel_wait(COUNTER, NULL));
    EQUAL(shared->count, 2 * ROUNDS);
}

void run_neighbours(void)
{
    RUN(any_thread_can_call_notify_and_wait);
    RUN(a_pthread_mutex_in_a_region_excludes_a_native_pd);
}
