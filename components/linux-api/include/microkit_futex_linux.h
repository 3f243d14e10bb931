/*
 * Microkit channels and regions, for a Linux executable that is a PD's program.
 *
 * Each function is one system call that Linux does not have, so there is nothing to link. Each returns
 * 0 or an error number, and leaves errno alone:
 *
 *   ENOSYS     The program is running on Linux itself.
 *   EPERM      The PD was not wired with --share-channels.
 *   EINVAL     The system description does not allow that on this id.
 *
 * Any thread may call any of them.
 */
#ifndef MICROKIT_FUTEX_LINUX_H
#define MICROKIT_FUTEX_LINUX_H

#include <errno.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#ifndef __cplusplus
/* <unistd.h> hides it from a strictly conforming program. */
long syscall(long number, ...);
#endif

/* Returns the call's result, or minus an error number. */
static inline long mfutex_syscall_(long call, long a, long b, long c, long d, long e, long f)
{
    int saved = errno;
    long result = syscall(0x6d6600 + call, a, b, c, d, e, f);
    result = result < 0 ? -errno : result;
    errno = saved;
    return result;
}

/* microkit_notify. */
static inline int mfutex_channel_notify(unsigned channel)
{
    return (int)-mfutex_syscall_(0, channel, 0, 0, 0, 0, 0);
}

/* microkit_irq_ack. */
static inline int mfutex_channel_irq_ack(unsigned channel)
{
    return (int)-mfutex_syscall_(1, channel, 0, 0, 0, 0, 0);
}

/* A protected call's request or reply. */
typedef struct {
    uint64_t label;
    size_t length;
    uint64_t words[120];
} mfutex_message_t;

/* microkit_ppcall. The reply replaces the request. */
static inline int mfutex_channel_call(unsigned channel, mfutex_message_t *message)
{
    long words = (long)message->words, room = sizeof message->words / sizeof *message->words;
    long length = mfutex_syscall_(2, channel, (long)&message->label, words, (long)message->length, words, room);
    if (length < 0) {
        return (int)-length;
    }
    message->length = (size_t)length;
    return 0;
}

/*
 * Blocks until any of `channels`, which has a bit for each id, has notified the program. It takes all
 * of them that have, and puts those in `*taken` unless that is NULL. A notification that came before
 * the wait counts.
 *
 * `deadline` is a time on CLOCK_MONOTONIC, or NULL for no limit. Also gives ETIMEDOUT, and EINTR after
 * a signal's handler without SA_RESTART.
 */
static inline int mfutex_channel_wait_any(uint64_t channels, const struct timespec *deadline, uint64_t *taken)
{
    return (int)-mfutex_syscall_(3, (long)channels, (long)deadline, 1, (long)taken, 0, 0);
}

/* The same for one channel or interrupt. */
static inline int mfutex_channel_wait(unsigned channel, const struct timespec *deadline)
{
    return mfutex_channel_wait_any(channel < 64 ? (uint64_t)1 << channel : 0, deadline, NULL);
}

/* Finds the futex region called `name`, or gives ENOENT. `size` may be NULL. */
static inline int mfutex_region(const char *name, void **address, size_t *size)
{
    long found = mfutex_syscall_(4, (long)name, (long)strlen(name), (long)size, 0, 0, 0);
    if (found < 0) {
        return (int)-found;
    }
    *address = (void *)found;
    return 0;
}

/* Prints the state and the backtrace of every thread, and goes on. */
static inline int mfutex_print_threads(void)
{
    return (int)-mfutex_syscall_(5, 0, 0, 0, 0, 0, 0);
}

#endif
