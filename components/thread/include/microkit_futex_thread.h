/* The Microkit's events in a threaded program. Only the first thread has the PD's channels, unless
 * the program is wired with --share-channels. */
#pragma once

#include <microkit_futex.h>
#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Blocks until the channel or interrupt has notified the program, and takes that notification. One that
 * came before the wait counts. Returns 0 or MFUTEX_ETIMEDOUT; MFUTEX_EINVAL for an id that the program
 * lacks, MFUTEX_ENODEV for a limit with no timer, and MFUTEX_EPERM without --share-channels. */
int mfutex_channel_wait(unsigned channel, mfutex_timeout_t timeout);

/* The same for any of `channels`, which has a bit for each id. It takes all of them that have notified,
 * and stores their bits in `taken` unless that is null. */
int mfutex_channel_wait_any(uint64_t channels, mfutex_timeout_t timeout, uint64_t *taken);

/* Runs `notified`, `protected` and `fault` for ever. Only the first thread may call it. A program
 * without a `main` does so after its `init`. */
__attribute__((noreturn)) void mfutex_serve(void);

/* `microkit_notify` for any thread. If the first thread owns the channel and is not the caller, the
 * notification goes out when that thread is next in its event loop. Returns false if the PD cannot
 * notify the channel. */
bool mfutex_notify(unsigned channel);

/* Has the first thread run `notified(mfutex_wake_channel())`. Several wakes may be merged into one.
 * Returns false if the program has neither channels nor a `notified`. */
bool mfutex_wake_first(void);

/* The channel on which those wakes arrive, or -1. */
int mfutex_wake_channel(void);

/* Prints every thread on the console: its name, state and priority, what it waits for, and its
 * backtrace. The program goes on. The call needs 6 KiB of stack. */
void mfutex_print_threads(void);

#ifdef __cplusplus
}
#endif
