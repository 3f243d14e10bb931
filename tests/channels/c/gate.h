/* What holds the PD `slow` inside a call for as long as the program likes. */
#pragma once

#include <microkit_futex.h>

struct gate {
    mfutex_sem_t entered, opened;
};
#define GATE ((struct gate *)0x30000000)
