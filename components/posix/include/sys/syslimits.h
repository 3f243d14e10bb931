/* Adds the limits of threads, and one that it lacks, to picolibc's <limits.h>. */
#ifndef _MFUTEX_SYS_SYSLIMITS_H
#define _MFUTEX_SYS_SYSLIMITS_H

#include_next <sys/syslimits.h>

#define PTHREAD_DESTRUCTOR_ITERATIONS 4
#define PTHREAD_KEYS_MAX 128
#define PTHREAD_STACK_MIN 16384
#define SEM_VALUE_MAX 2147483647
#define SSIZE_MAX __LONG_MAX__

#endif
