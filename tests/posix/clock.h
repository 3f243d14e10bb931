/* The clock in nanoseconds, for the programs that test timers. */
#pragma once

#include <time.h>

#include "check.h"

#define SECOND 1000000000L

static inline long now(void)
{
    struct timespec time;
    OK(clock_gettime(CLOCK_MONOTONIC, &time));
    return time.tv_sec * SECOND + time.tv_nsec;
}

static inline long lateness_of_sleep(long span)
{
    long start = now();
    OK(nanosleep(&(struct timespec){ span / SECOND, span % SECOND }, NULL));
    return now() - start - span;
}
