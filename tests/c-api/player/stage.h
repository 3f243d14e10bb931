/*
 * The director plays every case. The helpers run the same image, so an order to one is a function.
 * They are above the director on its core: when `order` returns, the helper has finished or blocked.
 */
#pragma once

#include "../report.h"

#define HELPERS 3
#define DIRECTOR_PRIORITY 10
#define HELPER_PRIORITY(helper) (20 + (helper))

#define MILLISECOND 1000000
/* For a wait that is meant to time out, and for one that is not. */
#define SOON mfutex_after(2 * MILLISECOND)
#define LATE mfutex_after(100000ull * MILLISECOND)

/* Zeroed before each case. */
struct props {
    uint32_t word, other;
    uint8_t byte;
    uint16_t half;
    uint64_t wide;
    mfutex_mutex_t mutex, second;
    mfutex_recursive_t recursive;
    mfutex_plain_t plain;
    mfutex_rwlock_t rwlock;
    mfutex_cond_t cond;
    mfutex_sem_t sem;
    mfutex_barrier_t barrier;
    mfutex_once_t once;
};

extern struct props *props;
/* A word that the server cannot read. */
extern uint32_t *unmapped;

/* What `outcome` gives for a helper that has not finished its order. */
#define BLOCKED 9999

void order(int helper, long (*task)(void));
long outcome(int helper);
/* `order`, then `outcome`. */
long ask(int helper, long (*task)(void));
mfutex_peer_t peer_of(int helper);
/* Restarts a dead helper. */
void replace(int helper);
uint32_t waiters(const volatile void *word);
uint64_t now(void);

/* Orders that several files give. */
long lock_mutex(void);
long unlock_mutex(void);
long wait_on_word(void);
long exit_with_3(void);

/* Defines an order that is one expression. */
#define TASK(name, call) static long name(void) { return (call); }

struct test_case {
    const char *name;
    void (*play)(void);
    struct test_case *next;
};
void enlist(struct test_case *test_case);

/* Defines a case. libmicrokit runs the constructors before `init`. */
#define CASE(name)                                                 \
    static void name(void);                                        \
    __attribute__((constructor)) static void enlist_##name(void)   \
    {                                                              \
        static struct test_case entry = { #name, name };           \
        enlist(&entry);                                            \
    }                                                              \
    static void name(void)
