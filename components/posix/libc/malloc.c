/* malloc and its relatives, in place of picolibc's, whose free walks a list. picolibc builds
 * posix_memalign, valloc and the rest from these. */
#define _GNU_SOURCE
#include "glue.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#define ALIGNMENT _Alignof(max_align_t)

static void *checked(void *block)
{
    if (!block)
        errno = ENOMEM;
    return block;
}

REPLACEABLE void *malloc(size_t size) { return checked(__mfutex_allocate(size, ALIGNMENT)); }

REPLACEABLE void free(void *block)
{
    if (block)
        __mfutex_free(block);
}

REPLACEABLE void cfree(void *block) { free(block); }

REPLACEABLE void *calloc(size_t count, size_t size)
{
    size_t total;
    void *block = __builtin_mul_overflow(count, size, &total) ? checked(NULL) : malloc(total);
    /* Without this the compiler would turn the two steps back into a call of calloc. */
    __asm__("" : "+r"(block));
    return block ? memset(block, 0, total) : NULL;
}

REPLACEABLE void *realloc(void *block, size_t size)
{
    if (!block)
        return malloc(size);
    if (size == 0)
        return free(block), NULL;
    return checked(__mfutex_resize(block, size, ALIGNMENT));
}

REPLACEABLE void *memalign(size_t alignment, size_t size)
{
    if (alignment & (alignment - 1))
        return errno = EINVAL, NULL;
    return checked(__mfutex_allocate(size, alignment < ALIGNMENT ? ALIGNMENT : alignment));
}

REPLACEABLE void *aligned_alloc(size_t alignment, size_t size) { return memalign(alignment, size); }

REPLACEABLE size_t malloc_usable_size(void *block) { return block ? __mfutex_block_size(block) : 0; }

REPLACEABLE struct mallinfo mallinfo(void)
{
    struct mallinfo info = {0};
    __mfutex_heap_usage(&info.arena, &info.uordblks);
    info.fordblks = info.arena - info.uordblks;
    return info;
}
