/* The calls between the C files here and the Rust half. src/hooks.rs, src/heap.rs and src/libc.rs
 * describe them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/lock.h>

/* A program may replace a call that has this, say to give itself files. */
#define REPLACEABLE __attribute__((weak))

#define PAGE 4096

/* A recursive mutex, which is unlocked when zeroed. */
struct __lock {
    uint32_t words[2];
};

void *__mfutex_local_storage(void);
int __mfutex_fail(int error);

bool __mfutex_try_libc_lock(_LOCK_T lock);
bool __mfutex_holds_libc_lock(_LOCK_T lock);
void __mfutex_release_libc_lock(_LOCK_T lock);
void __mfutex_write_console(bool is_error, const void *bytes, size_t length);
size_t __mfutex_thread_capacity(void);
unsigned __mfutex_core_count(void);
_Atomic uint32_t *__mfutex_blocked_signals(void);
const char *__mfutex_release(void);

void *__mfutex_allocate(size_t size, size_t alignment);
void __mfutex_free(void *block);
void *__mfutex_resize(void *block, size_t size, size_t alignment);
size_t __mfutex_block_size(void *block);
void __mfutex_heap_usage(size_t *taken, size_t *in_use);
void *__mfutex_move_break(ptrdiff_t increment);
