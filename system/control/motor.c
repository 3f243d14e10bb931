/* An ordinary driver PD, for a motor that it only imagines. It knows nothing of threads. */
#include <microkit.h>

#include "motor.h"

static long position, steps;

void init(void) {}
void notified(microkit_channel channel) {}

microkit_msginfo protected(microkit_channel channel, microkit_msginfo request)
{
    if (microkit_msginfo_get_label(request) == MOTOR_STEP) {
        position += microkit_mr_get(0);
        if (++steps % 100 == 0)
            microkit_notify(channel);
    }
    microkit_mr_set(0, position);
    microkit_mr_set(1, steps);
    return microkit_msginfo_new(0, 2);
}
