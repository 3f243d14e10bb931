/* Replies with each word of the call increased by one. */
#include <microkit.h>

void init(void) {}
void notified(microkit_channel channel) {}

microkit_msginfo protected(microkit_channel channel, microkit_msginfo request)
{
    for (seL4_Word index = 0; index < microkit_msginfo_get_count(request); index++)
        microkit_mr_set(index, microkit_mr_get(index) + 1);
    return request;
}
