/* What picolibc expects of an operating system, and what the Rust half needs C for. */
#define _GNU_SOURCE
#include "glue.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/utsname.h>
#include <unistd.h>

/* Stable Rust cannot declare thread-local storage. src/local.rs asserts that this is enough. */
void *__mfutex_local_storage(void)
{
    static _Thread_local size_t storage[384] __attribute__((section(".tbss.microkit_futex_kept")));
    return storage;
}

int __mfutex_fail(int error)
{
    errno = error;
    return -1;
}

/* picolibc gives each thread its own state for these, and so for rand. The generator is the same linear
 * congruential one, with Knuth's multiplier, so a program of one thread gets the numbers that it did. */

static _Atomic uint64_t random_state = 1;

REPLACEABLE void srandom(unsigned seed) { random_state = seed; }

REPLACEABLE long random(void)
{
    uint64_t old = random_state, new;
    do
        new = old * 6364136223846793005u + 1;
    while (!atomic_compare_exchange_weak(&random_state, &old, new));
    return new >> 32 & INT32_MAX;
}

#ifdef __x86_64__
/* The compiler calls these in strtold and scanf, and Rust's helpers have no x87 type. Each half
 * converts exactly, so only the sum is rounded. */

REPLACEABLE long double __floattixf(__int128 value)
{
    return (long)(value >> 64) * 0x1p64L + (unsigned long)value;
}

REPLACEABLE long double __floatuntixf(unsigned __int128 value)
{
    return (unsigned long)(value >> 64) * 0x1p64L + (unsigned long)value;
}
#endif

/* Memory */

REPLACEABLE void *sbrk(ptrdiff_t increment)
{
    void *old = __mfutex_move_break(increment);
    return old ? old : (void *)(ptrdiff_t)__mfutex_fail(ENOMEM);
}

/* The only files: standard output and error are the console, and standard input is empty. */

static bool is_standard(int file) { return file >= STDIN_FILENO && file <= STDERR_FILENO; }

REPLACEABLE ssize_t write(int file, const void *bytes, size_t length)
{
    if (file != STDOUT_FILENO && file != STDERR_FILENO)
        return __mfutex_fail(EBADF);
    __mfutex_write_console(file == STDERR_FILENO, bytes, length);
    return length;
}

REPLACEABLE ssize_t read(int file, void *bytes, size_t length)
{
    return file == STDIN_FILENO ? 0 : __mfutex_fail(EBADF);
}

REPLACEABLE off_t lseek(int file, off_t offset, int whence)
{
    return __mfutex_fail(is_standard(file) ? ESPIPE : EBADF);
}

REPLACEABLE int close(int file) { return is_standard(file) ? 0 : __mfutex_fail(EBADF); }

REPLACEABLE int fstat(int file, struct stat *status)
{
    if (!is_standard(file))
        return __mfutex_fail(EBADF);
    *status = (struct stat){.st_mode = S_IFCHR};
    return 0;
}

REPLACEABLE int isatty(int file)
{
    if (!is_standard(file))
        errno = EBADF;
    return is_standard(file);
}

/* Time, by way of clock_gettime and nanosleep. */

REPLACEABLE int gettimeofday(struct timeval *restrict time, void *restrict zone)
{
    struct timespec now;
    if (clock_gettime(CLOCK_REALTIME, &now) != 0)
        return -1;
    if (time)
        *time = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return 0;
}

REPLACEABLE int timespec_get(struct timespec *time, int base)
{
    return base == TIME_UTC && clock_gettime(CLOCK_REALTIME, time) == 0 ? base : 0;
}

REPLACEABLE int usleep(useconds_t span)
{
    return nanosleep(&(struct timespec){span / 1000000, span % 1000000 * 1000}, NULL);
}

REPLACEABLE unsigned sleep(unsigned seconds)
{
    return nanosleep(&(struct timespec){seconds, 0}, NULL) == 0 ? 0 : seconds;
}

/* No signal ever comes, so only cancellation ends this. */
REPLACEABLE int pause(void)
{
    while (sleep(UINT_MAX) == 0) {
    }
    return -1;
}

/* The process */

static void set_environment(int count, char **arguments, char **environment) { environ = environment; }

/* This table runs before the constructors, which may call getenv. */
__attribute__((used, section(".preinit_array"))) static void (*const first)(int, char **, char **) =
    set_environment;

REPLACEABLE int uname(struct utsname *names)
{
    *names = (struct utsname){
        .sysname = "seL4",
        .nodename = "localhost",
        .version = "microkit-futex",
#if defined(__aarch64__)
        .machine = "aarch64",
#elif defined(__x86_64__)
        .machine = "x86_64",
#else
        .machine = "riscv64",
#endif
    };
    strlcpy(names->release, __mfutex_release(), sizeof names->release);
    return 0;
}

REPLACEABLE pid_t getpid(void) { return 1; }
REPLACEABLE uid_t getuid(void) { return 0; }
REPLACEABLE uid_t geteuid(void) { return 0; }

REPLACEABLE long sysconf(int name)
{
    switch (name) {
    case _SC_BARRIERS:
    case _SC_CLOCK_SELECTION:
    case _SC_MEMLOCK:
    case _SC_MEMLOCK_RANGE:
    case _SC_MONOTONIC_CLOCK:
    case _SC_PRIORITY_SCHEDULING:
    case _SC_READER_WRITER_LOCKS:
    case _SC_SEMAPHORES:
    case _SC_SPIN_LOCKS:
    case _SC_THREADS:
    case _SC_THREAD_ATTR_STACKADDR:
    case _SC_THREAD_ATTR_STACKSIZE:
    case _SC_THREAD_PRIORITY_SCHEDULING:
    case _SC_THREAD_PRIO_INHERIT:
    case _SC_THREAD_PRIO_PROTECT:
    case _SC_THREAD_PROCESS_SHARED:
    case _SC_THREAD_ROBUST_PRIO_INHERIT:
    case _SC_THREAD_ROBUST_PRIO_PROTECT:
    case _SC_THREAD_SAFE_FUNCTIONS:
    case _SC_TIMEOUTS:
        return _POSIX_THREADS;
    case _SC_ATEXIT_MAX: return ATEXIT_MAX;
    case _SC_NPROCESSORS_CONF:
    case _SC_NPROCESSORS_ONLN: return __mfutex_core_count();
    case _SC_PAGESIZE: return PAGE;
    case _SC_SEM_VALUE_MAX: return SEM_VALUE_MAX;
    case _SC_THREAD_DESTRUCTOR_ITERATIONS: return PTHREAD_DESTRUCTOR_ITERATIONS;
    case _SC_THREAD_KEYS_MAX: return PTHREAD_KEYS_MAX;
    case _SC_THREAD_STACK_MIN: return PTHREAD_STACK_MIN;
    case _SC_THREAD_THREADS_MAX: return __mfutex_thread_capacity();
    default:
        /* Any other name that picolibc knows is a missing option, or a quantity with no limit. */
        return name >= 0 && name <= _SC_POSIX_26_VERSION ? -1 : __mfutex_fail(EINVAL);
    }
}
