#include "sum.h"

#include <pthread.h>
#include <stdatomic.h>

enum { THREADS = 3 };

static atomic_int next;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static long sum;

static void *add(void *unused)
{
    for (int number; (number = next--) > 0;) {
        pthread_mutex_lock(&lock);
        sum += number;
        pthread_mutex_unlock(&lock);
    }
    return unused;
}

long sum_in_threads(int last)
{
    pthread_t threads[THREADS];
    next = last;
    for (int index = 0; index < THREADS; index++)
        if (pthread_create(&threads[index], NULL, add, NULL) != 0)
            return -1;
    for (int index = 0; index < THREADS; index++)
        pthread_join(threads[index], NULL);
    return sum;
}
