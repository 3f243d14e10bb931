/* The SDK's microkit.h, for a threaded program. A thread does not own the channels that it shares,
 * so what the SDK's functions would refuse is passed to the relay that does. */
#pragma once

#define microkit_notify microkit_futex_own_notify
#define microkit_irq_ack microkit_futex_own_irq_ack
#define microkit_deferred_notify microkit_futex_own_deferred_notify
#define microkit_deferred_irq_ack microkit_futex_own_deferred_irq_ack
#define microkit_ppcall microkit_futex_own_ppcall
#include_next <microkit.h>
#undef microkit_notify
#undef microkit_irq_ack
#undef microkit_deferred_notify
#undef microkit_deferred_irq_ack
#undef microkit_ppcall

#ifdef __cplusplus
extern "C" {
#endif

/* These are weak so that an object can also be linked into a PD that has no threads. The first two
 * return zero if the channel is not shared. The last then says why, if it knows. */
__attribute__((weak)) int microkit_futex_shared_notify(microkit_channel channel);
__attribute__((weak)) int microkit_futex_shared_irq_ack(microkit_channel channel);
__attribute__((weak)) void microkit_futex_explain_refusal(void);

#ifdef __cplusplus
}
#endif

static inline int microkit_futex_lacks(seL4_Word channels, microkit_channel channel)
{
    return channel > MICROKIT_MAX_CHANNEL_ID || (channels >> channel & 1) == 0;
}

/* Returns whether the SDK's function is to be called, which either sends or prints its error. */
static inline int microkit_futex_is_left(seL4_Word own, microkit_channel channel,
                                         int (*shared)(microkit_channel))
{
    if (!shared || !microkit_futex_lacks(own, channel))
        return 1;
    if (shared(channel))
        return 0;
    microkit_futex_explain_refusal();
    return 1;
}

static inline void microkit_notify(microkit_channel ch)
{
    if (microkit_futex_is_left(microkit_notifications, ch, microkit_futex_shared_notify))
        microkit_futex_own_notify(ch);
}

static inline void microkit_irq_ack(microkit_channel ch)
{
    if (microkit_futex_is_left(microkit_irqs, ch, microkit_futex_shared_irq_ack))
        microkit_futex_own_irq_ack(ch);
}

/* On a shared channel these two send at once, since the thread may never enter an event loop. */

static inline void microkit_deferred_notify(microkit_channel ch)
{
    if (microkit_futex_is_left(microkit_notifications, ch, microkit_futex_shared_notify))
        microkit_futex_own_deferred_notify(ch);
}

static inline void microkit_deferred_irq_ack(microkit_channel ch)
{
    if (microkit_futex_is_left(microkit_irqs, ch, microkit_futex_shared_irq_ack))
        microkit_futex_own_deferred_irq_ack(ch);
}

/* Each thread has a channel of its own, with the same id, to the relay of a shared one. */
static inline microkit_msginfo microkit_ppcall(microkit_channel ch, microkit_msginfo msginfo)
{
    if (microkit_futex_lacks(microkit_pps, ch) && microkit_futex_explain_refusal)
        microkit_futex_explain_refusal();
    return microkit_futex_own_ppcall(ch, msginfo);
}
