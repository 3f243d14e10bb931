/* What the cases share. None depends on how long anything takes, or on how many cores there are. */
#pragma once

#define _GNU_SOURCE
#include <errno.h>
#include <microkit_futex.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#include "../check.h"

/* How many threads calls.system gives the program, besides its first. */
#define THREADS 6

typedef void *routine(void *);

pthread_t start(routine *run, void *argument);

/* Starts a real-time thread on the caller's core, so that priorities decide which of them runs. */
pthread_t start_at(int priority, routine *run, void *argument);

intptr_t finish(pthread_t thread);

/* Runs a routine in another thread, to its end. */
intptr_t elsewhere(routine *run, void *argument);

/* Returns when `count` threads are asleep on a lock's first word. */
void await_sleepers(const void *lock, unsigned count);

/* A deadline that is milliseconds away. */
struct timespec *soon(void);

void init_mutex(pthread_mutex_t *mutex, int type, int protocol, int robustness);

/* Routines that return what the call did. */
routine lock_mutex, try_mutex, unlock_mutex, lock_mutex_briefly;

/* The caller's priority, with what it inherits, as POSIX counts it. */
int effective_priority(void);

void thread_cases(void);
void mutex_cases(void);
void waiting_cases(void);
void cancel_cases(void);
void cycle_cases(void);
void heap_cases(void);
void stream_cases(void);
void libc_cases(void);
void system_cases(void);
void c11_cases(void);
