/* Anonymous memory, from the heap. A PD cannot change its mappings, so every page is readable, writable
 * and resident from boot. */
#define _GNU_SOURCE
#include "glue.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define HARMLESS_FLAGS (MAP_NORESERVE | MAP_POPULATE | MAP_LOCKED | MAP_STACK)

/* It follows its pages, in one block of the heap. The block is freed when none of them is mapped. */
struct mapping {
    struct mapping *next;
    size_t pages, mapped_pages;
    bool is_unmapped[];
};

static struct mapping *mappings;
static struct __lock lock;

static size_t pages_in(size_t length) { return length / PAGE + (length % PAGE != 0); }

static void *refuse(int error) { return errno = error, MAP_FAILED; }

REPLACEABLE void *mmap(void *hint, size_t length, int protection, int flags, int file, off_t offset)
{
    /* There is no fork, so a shared mapping is the same as a private one. */
    int kind = flags & ~(HARMLESS_FLAGS | MAP_ANONYMOUS | MAP_FIXED);
    if (length == 0 || (kind != MAP_PRIVATE && kind != MAP_SHARED))
        return refuse(EINVAL);
    if (!(flags & MAP_ANONYMOUS))
        return refuse(ENODEV);
    if (flags & MAP_FIXED || protection != (PROT_READ | PROT_WRITE))
        return refuse(ENOTSUP);
    if (length > PTRDIFF_MAX)
        return refuse(ENOMEM);

    size_t pages = pages_in(length), size = pages * PAGE + sizeof(struct mapping) + pages;
    char *block = memalign(PAGE, size);
    if (!block)
        return refuse(ENOMEM);
    memset(block, 0, size);
    struct mapping *mapping = (struct mapping *)(block + pages * PAGE);
    mapping->pages = mapping->mapped_pages = pages;
    __retarget_lock_acquire_recursive(&lock);
    mapping->next = mappings;
    mappings = mapping;
    __mfutex_release_libc_lock(&lock);
    return block;
}

REPLACEABLE int munmap(void *address, size_t length)
{
    if ((uintptr_t)address % PAGE != 0 || length == 0 || length > UINTPTR_MAX - (uintptr_t)address)
        return __mfutex_fail(EINVAL);
    /* These count pages from address zero. */
    size_t first = (uintptr_t)address / PAGE, end = first + pages_in(length);
    __retarget_lock_acquire_recursive(&lock);
    for (struct mapping **link = &mappings, *mapping; (mapping = *link);) {
        size_t top = (uintptr_t)mapping / PAGE, bottom = top - mapping->pages;
        for (size_t page = first > bottom ? first : bottom; page < end && page < top; page++) {
            mapping->mapped_pages -= !mapping->is_unmapped[page - bottom];
            mapping->is_unmapped[page - bottom] = true;
        }
        if (mapping->mapped_pages == 0) {
            *link = mapping->next;
            free((void *)(bottom * PAGE));
        } else {
            link = &mapping->next;
        }
    }
    __mfutex_release_libc_lock(&lock);
    return 0;
}

REPLACEABLE int mlockall(int flags)
{
    return flags != 0 && !(flags & ~(MCL_CURRENT | MCL_FUTURE)) ? 0 : __mfutex_fail(EINVAL);
}

REPLACEABLE int munlockall(void) { return 0; }
REPLACEABLE int mlock(const void *address, size_t length) { return 0; }
REPLACEABLE int munlock(const void *address, size_t length) { return 0; }
