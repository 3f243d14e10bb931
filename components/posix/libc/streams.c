/* The standard streams, and the locks of all streams.
 *
 * picolibc makes a stream unbuffered by giving it a buffer of one byte, which is a write for each byte.
 * Here an unbuffered standard stream collects what one call prints, and writes that when the call
 * releases the stream's lock. The locks of these streams are static, so that closing one frees nothing
 * that exit will use. */
#define _GNU_SOURCE
#include "glue.h"

#include <errno.h>
#include <stdio-bufio.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The most that is written in one piece. */
#define BUFFER_SIZE 4096

struct standard {
    struct __file_bufio file;
    struct __lock lock;
    bool is_unbuffered;
};

static struct standard standards[3];
static char buffers[3][BUFFER_SIZE];

static FILE *stream_of(struct standard *standard) { return &standard->file.xfile.cfile.file; }

static int put(char byte, FILE *stream)
{
    struct standard *standard = (struct standard *)stream;
    struct __file_bufio *file = &standard->file;
    if (!standard->is_unbuffered)
        return __bufio_put(byte, stream);
    if (__bufio_setdir_locked(stream, __SWR) < 0)
        return _FDEV_ERR;
    file->buf[file->len++] = byte;
    /* The _unlocked calls may be made without the lock, and then no release will follow. */
    bool must_write = file->len == file->size || !__mfutex_holds_libc_lock(&standard->lock);
    return must_write && __bufio_flush_locked(stream) < 0 ? _FDEV_ERR : (unsigned char)byte;
}

static int set_buffering(FILE *stream, char *buffer, int mode, size_t size)
{
    struct standard *standard = (struct standard *)stream;
    bool is_unbuffered = mode == _IONBF && standard != &standards[STDIN_FILENO];
    if (is_unbuffered || (!buffer && mode != _IONBF)) {
        buffer = buffers[standard - standards];
        size = BUFFER_SIZE;
    }
    /* fwrite goes around put unless the stream is line-buffered. */
    int result = __bufio_setvbuf(stream, buffer, is_unbuffered ? _IOLBF : mode, size);
    if (result == 0)
        standard->is_unbuffered = is_unbuffered;
    return result;
}

#define STANDARD(number, access, buffering, unbuffered)                                            \
    [number] = {                                                                                   \
        .file = {                                                                                  \
            .xfile.cfile.file = {.flags = access | __SBUF | __SEXT | __SCLOSE, .put = put,         \
                                 .get = __bufio_get, .flush = __bufio_flush,                       \
                                 .lock = &standards[number].lock},                                 \
            .xfile.cfile.close = __bufio_close_nf,                                                 \
            .xfile.seek = __bufio_seek,                                                            \
            .xfile.setvbuf = set_buffering,                                                        \
            .ptr = (void *)number, .bflags = buffering, .buf = buffers[number], .size = BUFFER_SIZE, \
            .read_int = read, .write_int = write, .lseek_int = lseek, .close_int = close,          \
        },                                                                                         \
        .is_unbuffered = unbuffered,                                                               \
    }

static struct standard standards[3] = {
    STANDARD(STDIN_FILENO, __SRD, 0, false),
    STANDARD(STDOUT_FILENO, __SWR, __BLBF, false),
    STANDARD(STDERR_FILENO, __SWR, __BLBF, true),
};

REPLACEABLE FILE *const stdin = &standards[STDIN_FILENO].file.xfile.cfile.file;
REPLACEABLE FILE *const stdout = &standards[STDOUT_FILENO].file.xfile.cfile.file;
REPLACEABLE FILE *const stderr = &standards[STDERR_FILENO].file.xfile.cfile.file;

/* This is the last destructor to run. A stream that has been closed is empty. */
__attribute__((destructor(101))) static void flush_at_exit(void)
{
    for (int number = STDOUT_FILENO; number <= STDERR_FILENO; number++)
        if (standards[number].file.len != 0)
            fflush(stream_of(&standards[number]));
}

/* picolibc keeps no list of streams, so a null one stands for the standard ones. The name differs
 * here because its header tells the compiler that the argument is never null. */
int flush(FILE *stream) __asm__("fflush");
int flush(FILE *stream)
{
    extern int __picolibc_fflush(FILE *);
    return stream ? __picolibc_fflush(stream) : __picolibc_fflush(stdout) | __picolibc_fflush(stderr);
}

/* picolibc's prints its line in two pieces. */
REPLACEABLE void perror(const char *prefix)
{
    bool has_prefix = prefix && *prefix;
    fprintf(stderr, "%s%s%s\n", has_prefix ? prefix : "", has_prefix ? ": " : "", strerror(errno));
}

/* Locks */

/* Shared by the streams for whose own lock there was no memory, since picolibc allows no failure. */
static struct __lock spare_lock;

static struct standard *standard_with(_LOCK_T lock)
{
    uintptr_t offset = (uintptr_t)lock - (uintptr_t)standards;
    return offset < sizeof standards ? &standards[offset / sizeof *standards] : NULL;
}

void __retarget_lock_init_recursive(_LOCK_T *lock)
{
    /* picolibc reads a stream's pointer without a lock, so the contents must be there first. */
    __atomic_store_n(lock, calloc(1, sizeof **lock) ?: &spare_lock, __ATOMIC_RELEASE);
}

void __retarget_lock_close_recursive(_LOCK_T lock)
{
    if (lock != &spare_lock && !standard_with(lock))
        free(lock);
}

void __retarget_lock_release_recursive(_LOCK_T lock)
{
    struct standard *standard = standard_with(lock);
    if (standard && standard->is_unbuffered && __mfutex_holds_libc_lock(lock) &&
        __bufio_flush_locked(stream_of(standard)) < 0)
        stream_of(standard)->flags |= __SERR;
    __mfutex_release_libc_lock(lock);
}

/* One that is recursive serves where picolibc asks for one that is not. */
void __retarget_lock_init(_LOCK_T *lock) { __retarget_lock_init_recursive(lock); }
void __retarget_lock_close(_LOCK_T lock) { __retarget_lock_close_recursive(lock); }
void __retarget_lock_acquire(_LOCK_T lock) { __retarget_lock_acquire_recursive(lock); }
void __retarget_lock_release(_LOCK_T lock) { __retarget_lock_release_recursive(lock); }

/* picolibc's own waits, and takes a lock other than the one that funlockfile releases. */
int ftrylockfile(FILE *stream)
{
    extern void __flockfile_init(FILE *);
    if (!stream->lock)
        __flockfile_init(stream);
    return !__mfutex_try_libc_lock(stream->lock);
}
