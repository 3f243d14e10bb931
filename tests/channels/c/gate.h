/* What holds the PD `slow` inside a call for as long as the program likes. */
#pragma once

#include <microkit_futex.h>

struct gate {
    mfutex_sem_t entered, opened;
    mfutex_mutex_t lock;
};
/* The label of a call that takes `lock` instead, and replies with the result. */
enum { TAKE_LOCK = 1 };
#define GATE ((struct gate *)0x30000000)
