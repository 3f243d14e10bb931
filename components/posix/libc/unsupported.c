/* Calls that threaded programs often mention, and that can only fail here. docs/posix.md lists them,
 * and so does include/sys/_stubs.h. */
#define _GNU_SOURCE
#include "glue.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/times.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>
#include <utime.h>

#define FAILS { return __mfutex_fail(ENOSYS); }
#define FAILS_WITH(result) { return errno = ENOSYS, result; }

/* Files */
REPLACEABLE int access(const char *path, int mode) FAILS
REPLACEABLE int fchmod(int file, mode_t mode) FAILS
REPLACEABLE int fchown(int file, uid_t owner, gid_t group) FAILS
REPLACEABLE int fcntl(int file, int command, ...) FAILS
REPLACEABLE int fsync(int file) FAILS
REPLACEABLE int ftruncate(int file, off_t length) FAILS
REPLACEABLE int getentropy(void *bytes, size_t length) FAILS
REPLACEABLE int ioctl(int file, unsigned long request, ...) FAILS
REPLACEABLE int lstat(const char *restrict path, struct stat *restrict status) FAILS
REPLACEABLE int mkdir(const char *path, mode_t mode) FAILS
REPLACEABLE int open(const char *path, int flags, ...) FAILS
REPLACEABLE ssize_t readlink(const char *restrict path, char *restrict target, size_t size) FAILS
REPLACEABLE int rmdir(const char *path) FAILS
REPLACEABLE int stat(const char *restrict path, struct stat *restrict status) FAILS
REPLACEABLE int unlink(const char *path) FAILS
REPLACEABLE int utime(const char *path, const struct utimbuf *times) FAILS
REPLACEABLE int utimes(const char *path, const struct timeval times[2]) FAILS
REPLACEABLE char *getcwd(char *path, size_t size) FAILS_WITH(NULL)

/* Directories */
REPLACEABLE int closedir(DIR *directory) FAILS
REPLACEABLE DIR *opendir(const char *path) FAILS_WITH(NULL)
REPLACEABLE struct dirent *readdir(DIR *directory) FAILS_WITH(NULL)

/* Terminals. The console has no modes. */
REPLACEABLE int tcgetattr(int file, struct termios *modes) FAILS
REPLACEABLE int tcsetattr(int file, int when, const struct termios *modes) FAILS

/* A PD cannot change its mappings. */
REPLACEABLE int mprotect(void *address, size_t length, int protection) FAILS

/* Processes */
REPLACEABLE pid_t fork(void) FAILS
REPLACEABLE pid_t waitpid(pid_t process, int *status, int options) FAILS
REPLACEABLE int pthread_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void))
{
    return ENOSYS;
}

/* Signals, other than those that a thread raises in itself. */
REPLACEABLE int kill(pid_t process, int number) FAILS
REPLACEABLE int sigaction(int number, const struct sigaction *action, struct sigaction *old) FAILS
REPLACEABLE int pthread_kill(pthread_t thread, int number) { return ENOSYS; }
REPLACEABLE int timer_create(clockid_t clock, struct sigevent *event, timer_t *timer) FAILS

/* Named semaphores */
REPLACEABLE sem_t *sem_open(const char *name, int flags, ...) FAILS_WITH(SEM_FAILED)
REPLACEABLE int sem_close(sem_t *semaphore) FAILS
REPLACEABLE int sem_unlink(const char *name) FAILS

/* CPU time, which only a scheduling context's holder can ask the kernel about. */
REPLACEABLE clock_t times(struct tms *usage) FAILS
REPLACEABLE int clock_getcpuclockid(pid_t process, clockid_t *clock) { return ENOSYS; }
REPLACEABLE int pthread_getcpuclockid(pthread_t thread, clockid_t *clock) { return ENOSYS; }
REPLACEABLE int sched_rr_get_interval(pid_t process, struct timespec *interval) FAILS
