/* Two PDs: `slow` is called, and `caller` answers a notification by calling the program. */
#include <microkit.h>

#include "gate.h"

void init(void) {}

microkit_msginfo protected(microkit_channel channel, microkit_msginfo request)
{
    if (microkit_msginfo_get_label(request) == TAKE_LOCK)
        return microkit_msginfo_new(mfutex_mutex_lock(&GATE->lock), 0);
    mfutex_sem_post(&GATE->entered, 1);
    mfutex_sem_wait(&GATE->opened);
    return request;
}

void notified(microkit_channel channel)
{
    if (microkit_msginfo_get_label(microkit_ppcall(channel, microkit_msginfo_new(20, 0))) == 21)
        microkit_notify(channel);
}
