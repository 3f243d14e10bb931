/* Two PDs: `slow` is called, and `caller` answers a notification by calling the program. */
#include <microkit.h>

#include "gate.h"

void init(void) {}

microkit_msginfo protected(microkit_channel channel, microkit_msginfo request)
{
    mfutex_sem_post(&GATE->entered, 1);
    mfutex_sem_wait(&GATE->opened);
    return request;
}

void notified(microkit_channel channel)
{
    if (microkit_msginfo_get_label(microkit_ppcall(channel, microkit_msginfo_new(20, 0))) == 21)
        microkit_notify(channel);
}
