/* Must compile as C11 and as C++11, with no warning. */

#include <microkit_futex.h>

struct shared {
    mfutex_mutex_t mutex;
    volatile uint16_t word;
    mfutex_mcs_t spin;
};

MFUTEX_STATIC_ASSERT(offsetof(struct shared, spin) == 64, "a queue lock starts a cache line");

int wait_under_lock(struct shared *shared, int seen)
{
    return mfutex_mutex_lock(&shared->mutex) + mfutex_wait(MFUTEX_WATCH(&shared->word, seen));
}
