/* A mock driver that knows nothing of threads. It answers a notification with one on the same channel.
 * It answers a call with the words reversed and the label increased by the id of the channel. */
#include <microkit.h>

void init(void) {}

void notified(microkit_channel channel) { microkit_notify(channel); }

microkit_msginfo protected(microkit_channel channel, microkit_msginfo request)
{
    seL4_Word count = microkit_msginfo_get_count(request);
    for (seL4_Word index = 0; index < count / 2; index++) {
        seL4_Word word = microkit_mr_get(index);
        microkit_mr_set(index, microkit_mr_get(count - 1 - index));
        microkit_mr_set(count - 1 - index, word);
    }
    return microkit_msginfo_new(microkit_msginfo_get_label(request) + channel, count);
}
