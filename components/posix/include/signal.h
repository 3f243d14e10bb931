/* Adds the calls of threads to picolibc's header. A thread can raise a signal only in itself. */
#ifndef _MFUTEX_SIGNAL_H
#define _MFUTEX_SIGNAL_H

#include_next <signal.h>
#include <sys/types.h>

#if __POSIX_VISIBLE
_BEGIN_STD_C
int pthread_kill(pthread_t, int);
int pthread_sigmask(int, const sigset_t *__restrict, sigset_t *__restrict);
_END_STD_C
#endif

#endif
