#include "../clock.h"

int main(void)
{
    /* Short sleeps cross the first wrap, and one that is longer than the counter's range the second. */
    for (int round = 0; round <= 15; round++) {
        long late = lateness_of_sleep(round < 15 ? 3 * SECOND : 50 * SECOND);
        TRUE(late >= 0);
        TRUE(late < SECOND / 100);
    }
    puts("ok timeout::sleeps_are_on_time_past_the_wrap_of_a_32_bit_counter");
}
