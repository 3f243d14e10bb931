/* mmap and its relatives. */
#include "check.h"

#include <sys/mman.h>
#include <sys/sysinfo.h>

enum { PAGE = 4096, SLOTS = 24 };

static unsigned char *map(size_t size) { return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0); }

/* Looks at both ends of each page. */
static bool holds(const unsigned char *memory, size_t size, int value)
{
    for (size_t at = 0; at < size; at += PAGE) {
        if (memory[at] != value || memory[at + PAGE - 1] != value) {
            return false;
        }
    }
    return true;
}

static void mark(unsigned char *memory, size_t size, int value)
{
    for (size_t at = 0; at < size; at += PAGE) {
        memory[at] = memory[at + PAGE - 1] = value;
    }
}

static void mappings_start_zeroed_never_overlap_and_all_come_back(void)
{
    struct sysinfo before, now;
    unsigned char *memory[SLOTS] = {0};
    size_t sizes[SLOTS] = {0};
    unsigned seed = 1;
    OK(sysinfo(&before));
    for (int step = 0; step < 400; step++) {
        int slot = rand_r(&seed) % SLOTS;
        size_t size = PAGE * (1 + rand_r(&seed) % 150), kept = 0;
        TRUE(holds(memory[slot], sizes[slot], slot + 1));
        if (memory[slot] && step % 2) {
            kept = size < sizes[slot] ? size : sizes[slot];
            memory[slot] = mremap(memory[slot], sizes[slot], size, MREMAP_MAYMOVE);
        } else {
            OK(memory[slot] ? munmap(memory[slot], sizes[slot]) : 0);
            memory[slot] = map(size);
        }
        TRUE(memory[slot] != MAP_FAILED && holds(memory[slot], kept, slot + 1));
        TRUE(holds(memory[slot] + kept, size - kept, 0));
        mark(memory[slot], sizes[slot] = size, slot + 1);
    }
    for (int slot = 0; slot < SLOTS; slot++) {
        OK(munmap(memory[slot], sizes[slot]));
    }
    OK(sysinfo(&now));
    TRUE(!is_on_sel4 || now.freeram == before.freeram);
}

static void part_of_a_mapping_can_be_cleared_replaced_or_given_back(void)
{
    unsigned char *memory = map(4 * PAGE);
    int flags = MAP_PRIVATE | MAP_ANONYMOUS;
    mark(memory, 4 * PAGE, 9);
    OK(madvise(memory, PAGE, MADV_DONTNEED));
    EQUAL(mmap(memory + PAGE, PAGE, PROT_READ, flags | MAP_FIXED, -1, 0), memory + PAGE);
    FAILS((long)mmap(memory + 2 * PAGE, PAGE, PROT_READ, flags | MAP_FIXED_NOREPLACE, -1, 0), EEXIST);
    OK(munmap(memory + 2 * PAGE, PAGE));
    EQUAL(mmap(memory + 2 * PAGE, PAGE, PROT_READ, flags | MAP_FIXED_NOREPLACE, -1, 0), memory + 2 * PAGE);
    TRUE(holds(memory, 3 * PAGE, 0) && holds(memory + 3 * PAGE, PAGE, 9));
    OK(munmap(memory, 4 * PAGE));
}

static void what_cannot_be_mapped_is_refused(void)
{
    FAILS((long)map(0), EINVAL);
    FAILS((long)map((size_t)1 << 60), ENOMEM);
    FAILS(munmap((void *)1, PAGE), EINVAL);
    if (is_on_sel4) {
        FAILS((long)mmap(NULL, PAGE, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), EACCES);
    }
}

void run_memory(void)
{
    RUN(mappings_start_zeroed_never_overlap_and_all_come_back);
    RUN(part_of_a_mapping_can_be_cleared_replaced_or_given_back);
    RUN(what_cannot_be_mapped_is_refused);
}
