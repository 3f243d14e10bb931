/* Adds to picolibc's header the POSIX options that microkit-futex supplies. */
#ifndef _MFUTEX_SYS_FEATURES_H
#define _MFUTEX_SYS_FEATURES_H

#include_next <sys/features.h>
#include <sys/_stubs.h>

#define _POSIX_BARRIERS 200809L
#define _POSIX_CLOCK_SELECTION 200809L
#define _POSIX_MEMLOCK 200809L
#define _POSIX_MEMLOCK_RANGE 200809L
#define _POSIX_MONOTONIC_CLOCK 200809L
#define _POSIX_PRIORITY_SCHEDULING 200809L
#define _POSIX_READER_WRITER_LOCKS 200809L
#define _POSIX_SEMAPHORES 200809L
#define _POSIX_SPIN_LOCKS 200809L
#define _POSIX_THREADS 200809L
#define _POSIX_THREAD_ATTR_STACKADDR 200809L
#define _POSIX_THREAD_ATTR_STACKSIZE 200809L
#define _POSIX_THREAD_PRIORITY_SCHEDULING 200809L
#define _POSIX_THREAD_PRIO_INHERIT 200809L
#define _POSIX_THREAD_PRIO_PROTECT 200809L
#define _POSIX_THREAD_PROCESS_SHARED 200809L
#define _POSIX_THREAD_ROBUST_PRIO_INHERIT 200809L
#define _POSIX_THREAD_ROBUST_PRIO_PROTECT 200809L
#define _POSIX_THREAD_SAFE_FUNCTIONS 200809L
#define _POSIX_TIMEOUTS 200809L
/* Programs test this to learn whether there is a clock_gettime. timer_create returns an error. */
#define _POSIX_TIMERS 200809L

/* picolibc declares the CPU-time clocks if these have any value. Reading one returns an error. In
 * strict ISO C its <time.h> lacks the types that those declarations need. */
#if __POSIX_VISIBLE
#define _POSIX_CPUTIME (-1)
#define _POSIX_THREAD_CPUTIME (-1)
#endif

#endif
