/* The timer that needs no device. QEMU counts instructions here, so every time is exact. */
#include <microkit.h>
#include <pthread.h>
#include <time.h>

#include "../check.h"
#include "../clock.h"

#define TICK 5000000L
/* The kernel, the tick, the timer and the server together, with room for a debug kernel. */
#define OWN_COST 100000L

#define CASE(name) (name(), printf("ok timeout::tick::%s\n", #name))

static void a_sleep_is_never_early_and_at_most_a_tick_late(void)
{
    long worst = 0;
    for (long span = 1; span < 40 * TICK; span = span * 5 / 4 + 997) {
        /* So that the sleeps start at every point between two ticks. */
        for (long start = now(); now() < start + span % TICK / 8;) {
        }
        long late = lateness_of_sleep(span);
        TRUE(late >= 0);
        TRUE(late <= TICK + OWN_COST);
        worst = late > worst ? late : worst;
    }
    /* A device would never be this late, so the tick is what was measured. */
    TRUE(worst > TICK / 2);
}

/* Microseconds since the last call. */
static long time_of_tick(void)
{
    seL4_SchedContext_Consumed_t result = seL4_SchedContext_Consumed(microkit_cspace_root_slot_to_cptr(1));
    OK(result.error);
    return result.consumed;
}

static void the_tick_takes_no_time_while_no_timeout_is_pending(void)
{
    time_of_tick();
    lateness_of_sleep(20 * TICK);
    TRUE(time_of_tick() > 0);

    /* The tick learns at its next turn that nothing is left. */
    for (long start = now(); now() < start + 2 * TICK;) {
    }
    time_of_tick();
    for (long start = now(); now() < start + 20 * TICK;) {
    }
    EQUAL(time_of_tick(), 0);
    TRUE(lateness_of_sleep(TICK / 2) <= TICK + OWN_COST);
}

int main(void)
{
    CASE(a_sleep_is_never_early_and_at_most_a_tick_late);
    CASE(the_tick_takes_no_time_while_no_timeout_is_pending);
}
