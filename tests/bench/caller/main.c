/* The row `shared-call`: ten words each way, from a thread that is not the first. */
#include <microkit.h>
#include <pthread.h>

#include "../../posix/check.h"
#include "../../posix/clock.h"

enum { DRIVER = 0, WORDS = 10, ROUNDS = 2000 };

static void *call(void *unused)
{
    OK(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){10}));
    long start = now();
    for (int round = 0; round < ROUNDS; round++) {
        for (int index = 0; index < WORDS; index++)
            microkit_mr_set(index, round + index);
        microkit_ppcall(DRIVER, microkit_msginfo_new(0, WORDS));
        for (int index = 0; index < WORDS; index++)
            EQUAL(microkit_mr_get(index), round + index + 1);
    }
    return (void *)(now() - start);
}

int main(void)
{
    pthread_t thread;
    void *instructions;
    OK(pthread_create(&thread, NULL, call, NULL));
    OK(pthread_join(thread, &instructions));
    printf("figure shared-call 1 %ld %d 0\nPASS\n", (long)instructions, ROUNDS);
    return 0;
}
