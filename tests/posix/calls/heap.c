/* The heap, and the memory that threads take from it. calls.system gives the program 2 MiB. */
#include "stage.h"

#include <malloc.h>

#define KIB 1024

/* The compiler may otherwise take an allocation away, or assume that it succeeds. */
static void *seen(void *block)
{
    __asm__ volatile("" : "+r"(block) : : "memory");
    return block;
}

static size_t in_use(void) { return mallinfo().uordblks; }

static void *nothing(void *unused) { return NULL; }

static void *spin_until_cancelled(void *has_begun)
{
    OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
    *(atomic_bool *)has_begun = true;
    for (;;)
        sched_yield();
}

static pthread_t start_large(int detach_state, routine *run, void *argument)
{
    pthread_attr_t attributes;
    pthread_t thread;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setstacksize(&attributes, 1024 * KIB));
    OK(pthread_attr_setdetachstate(&attributes, detach_state));
    OK(pthread_create(&thread, &attributes, run, argument));
    return thread;
}

static void await_use(size_t expected)
{
    while (in_use() != expected)
        OK(usleep(500));
}

static void all_that_a_thread_took_is_free_when_its_join_returns(void)
{
    size_t before = in_use();
    pthread_t small = start(nothing, NULL), large = start_large(PTHREAD_CREATE_JOINABLE, nothing, NULL);
    finish(small);
    finish(large);
    EQUAL(in_use(), before);
    void *most = seen(malloc(1600 * KIB));
    TRUE(most);
    free(most);

    atomic_bool has_begun = false;
    pthread_t cancelled = start_large(PTHREAD_CREATE_JOINABLE, spin_until_cancelled, &has_begun);
    while (!has_begun)
        OK(usleep(500));
    OK(pthread_cancel(cancelled));
    finish(cancelled);
    EQUAL(in_use(), before);
}

static void a_detached_thread_frees_its_own_stack(void)
{
    size_t before = in_use();
    start_large(PTHREAD_CREATE_DETACHED, nothing, NULL);
    await_use(before);
    /* One is detached before it has run, unless it has a core of its own, and one most likely after. */
    for (int pause = 0; pause <= 20000; pause += 20000) {
        pthread_t thread = start_large(PTHREAD_CREATE_JOINABLE, nothing, NULL);
        OK(usleep(pause));
        OK(pthread_detach(thread));
        await_use(before);
    }
}

/* Each block is filled with its own number, which is checked whenever it moves or is freed. */
static void *churn(void *seed)
{
    unsigned state = (uintptr_t)seed;
    struct { unsigned char *bytes; size_t size; } blocks[16] = {0};
    for (int step = 0; step < 1500; step++) {
        int index = rand_r(&state) % 16, mark = (uintptr_t)seed * 16 + index;
        size_t size = 1 + rand_r(&state) % (rand_r(&state) % 4 ? 100 : 3000);
        size_t kept = blocks[index].size < size ? blocks[index].size : size;
        unsigned char *bytes = blocks[index].bytes;
        size_t alignment = _Alignof(max_align_t);
        if (rand_r(&state) % 2) {
            bytes = realloc(bytes, size);
        } else {
            free(bytes);
            alignment = (size_t)1 << rand_r(&state) % 10;
            bytes = aligned_alloc(alignment, size);
            kept = 0;
        }
        TRUE(bytes && (uintptr_t)seen(bytes) % alignment == 0 && malloc_usable_size(bytes) >= size);
        TRUE(kept == 0 || (bytes[0] == mark && memcmp(bytes, bytes + 1, kept - 1) == 0));
        blocks[index].bytes = memset(bytes, mark, size);
        blocks[index].size = size;
    }
    for (int index = 0; index < 16; index++)
        free(blocks[index].bytes);
    return NULL;
}

static void threads_never_share_a_block(void)
{
    size_t before = in_use();
    pthread_t one = start(churn, (void *)1), other = start(churn, (void *)2);
    churn((void *)3);
    finish(one);
    finish(other);
    EQUAL(in_use(), before);
}

static void a_block_grows_in_place_where_a_copy_would_not_fit(void)
{
    char *block = seen(malloc(1000 * KIB));
    block[999 * KIB] = 7;
    block = seen(realloc(block, 1600 * KIB));
    TRUE(block && block[999 * KIB] == 7);
    TRUE(!seen(realloc(block, 4096 * KIB)));
    EQUAL(*(volatile int *)&errno, ENOMEM);
    free(block);
}

static void calloc_clears_and_the_rest_check_their_sizes(void)
{
    free(seen(memset(malloc(5000), 1, 5000)));
    char *block = seen(calloc(50, 100));
    TRUE(block[0] == 0 && memcmp(block, block + 1, 4999) == 0);
    free(block);
    volatile size_t huge = SIZE_MAX / 2 + 2;
    TRUE(!seen(calloc(huge, 2)) && !seen(malloc(huge)) && !seen(malloc(huge - 4096)));
    void *page;
    OK(posix_memalign(&page, 4096, 1));
    EQUAL((uintptr_t)seen(page) % 4096, 0);
    free(page);
}

static atomic_bool is_done;

static void *copy_and_clear(void *unused)
{
    while (!is_done) {
        char *block = seen(calloc(300, KIB)), *fence = seen(malloc(300 * KIB));
        free(seen(realloc(block, 400 * KIB)));
        free(fence);
    }
    return NULL;
}

/* The lower thread spends nearly all its time copying and clearing. If it held the heap's lock for
 * either, the higher one would often have to block. */
static void *allocate_above(void *unused)
{
    pthread_t lower = start_at(1, copy_and_clear, NULL);
    intptr_t blocked = 0;
    for (int round = 0; round < 100; round++) {
        OK(usleep(1000 + 37 * round));
        uint32_t before = mfutex_times_blocked();
        free(seen(malloc(16)));
        blocked += mfutex_times_blocked() != before;
    }
    is_done = true;
    finish(lower);
    return (void *)blocked;
}

static void a_long_copy_does_not_hold_the_heap(void)
{
    OK(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){2}));
    TRUE((intptr_t)allocate_above(NULL) < 15);
    OK(pthread_setschedparam(pthread_self(), SCHED_OTHER, &(struct sched_param){0}));
}

void heap_cases(void)
{
    RUN(all_that_a_thread_took_is_free_when_its_join_returns);
    RUN(a_detached_thread_frees_its_own_stack);
    RUN(threads_never_share_a_block);
    RUN(a_block_grows_in_place_where_a_copy_would_not_fit);
    RUN(calloc_clears_and_the_rest_check_their_sizes);
    RUN(a_long_copy_does_not_hold_the_heap);
}
